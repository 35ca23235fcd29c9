"""Model files: arrays and JSON in a numpy archive, never pickle."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from stringwatch.schemas import BadInput
from stringwatch.schemas.folders import cache_folder

FORMAT = 1
MAX_MODEL_BYTES = 2**30
_HEADER = "__header__"


@dataclass(frozen=True, eq=False)
class ModelFile:
    method: str
    meta: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    @cached_property
    def version(self) -> str:
        """A digest of the content, so equal models have equal versions."""
        digest = hashlib.sha256(json.dumps([self.method, self.meta], sort_keys=True).encode())
        for name, array in sorted(self.arrays.items()):
            digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
        return digest.hexdigest()[:12]

    def save(self, path: Path) -> None:
        """Replace `path` in one step, so that a running worker never reads half a file."""
        header = {"format": FORMAT, "method": self.method, "version": self.version, "meta": self.meta}
        arrays: dict[str, Any] = {
            _HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8),
            **self.arrays,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        with draft.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
        draft.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
                    raise ValueError(f"it unpacks to over {MAX_MODEL_BYTES} bytes")
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(arrays.pop(_HEADER).tobytes())
            if header["format"] != FORMAT:
                raise ValueError(f"its format is {header['format']} and this release reads {FORMAT}")
            model = cls(header["method"], header["meta"], arrays)
            if model.version != header["version"]:
                raise ValueError("its content does not match its checksum")
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise BadInput(f"{path} is not a usable model file ({error}). Train it again.") from None
        return model


class ModelStore:
    """Finds a model: the user's own `NAME.npz` in `folder`, else a default trained once and cached."""

    def __init__(self, folder: Path | None = None, trains: bool = True) -> None:
        self.folder = folder
        self.stamps: dict[str, tuple[int, int] | None] = {}  # of the user's files, as they were read
        self._trains = trains
        self._own: dict[str, ModelFile | None] = {}

    def path(self, method: str) -> Path | None:
        return self.folder / f"{method}.npz" if self.folder else None

    def stamp(self, method: str) -> tuple[int, int] | None:
        """It changes when the user's file does."""
        try:
            found = path.stat() if (path := self.path(method)) else None
        except OSError:
            return None
        return (found.st_mtime_ns, found.st_size) if found else None

    def own(self, method: str) -> ModelFile | None:
        """Read once, so that a file damaged later does not reach a method at work."""
        if method not in self._own:
            path, self.stamps[method] = self.path(method), self.stamp(method)
            model = ModelFile.load(path) if path and path.exists() else None
            if model and model.method != method:
                raise BadInput(f"{path} holds a model for {model.method}, not for {method}")
            self._own[method] = model
        return self._own[method]

    def get(self, method: str, recipe: str, train: Callable[[], ModelFile]) -> ModelFile:
        """`recipe` spells out all that the default depends on, such as the designs and a revision."""
        if own := self.own(method):
            return own
        path = cache_folder("models") / f"{method}-{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.npz"
        with FileLock(path.with_suffix(".lock")):
            try:
                return ModelFile.load(path)
            except BadInput:
                if not self._trains:
                    raise BadInput("its default model has yet to be trained, which takes a restart") from None
                train().save(path)
                return ModelFile.load(path)
