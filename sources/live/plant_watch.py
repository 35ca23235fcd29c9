"""Takes up a changed plant file while the service runs."""

import logging
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.plant_file.table import MAX_FILE_BYTES

log = logging.getLogger(__name__)
_LOOK_EVERY_S = 0.25
# Half a file can be valid TOML, so a change counts once it has stood for this long.
_SETTLE_S = 1.0
_ABSENT_S = 5.0  # an editor or a copy leaves a file missing or empty for a moment
_QUOTED_LINE = re.compile(
    r"(not valid TOML: .*?\(at line \d+, column \d+\)): .*?(\. Write key = [^']*|)$", re.S
)
_QUOTED_URL = re.compile(r"""(['"])(\w+://).*""", re.S)


def load_discreetly(path: Path) -> Plant:
    """As `load_plant`, but an error quotes no line and no URL of the file: either may hold a password."""
    try:
        return load_plant(path)
    except BadInput as error:
        raise BadInput(_QUOTED_URL.sub(r"\1\2...\1", _QUOTED_LINE.sub(r"\1\2", str(error)))) from None


class _Look(NamedTuple):
    content: bytes | None  # None if it cannot be read
    modified_ns: int = 0


class PlantWatch:
    """Inside a `with` block, calls `adopt` from a thread of its own with each new plant.

    The first call comes without a change, since the file may have changed after the caller read it.
    """

    def __init__(self, path: Path, adopt: Callable[[Plant], None]) -> None:
        self.refusal = ""  # why the file as it stands is not in use
        self._path, self._adopt = path, adopt
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="plant", daemon=True)

    def __enter__(self) -> Self:
        self._first = None if self._path.exists() and not self._path.is_file() else self._look()
        if self._first:  # a pipe can be read only once
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._first:
            self._thread.join()

    def _watch(self) -> None:
        seen, since = self._first, time.monotonic()
        tried: _Look | None = None
        while not self._done.wait(_LOOK_EVERY_S):
            if (look := self._look()) != seen:
                seen, since = look, time.monotonic()
            # Touching a refused file tries it again, as the cause may have lain in a file that it names.
            is_new = not tried or (look != tried if self.refusal else look.content != tried.content)
            has_stood = time.monotonic() - since >= (_SETTLE_S if look.content else _ABSENT_S)
            if is_new and has_stood and self._try(look, changed=bool(tried) or look != self._first):
                tried = look

    def _try(self, look: _Look, changed: bool) -> bool:
        """False if the file changed again as it was read."""
        try:
            if changed and look.content == b"":
                raise BadInput(
                    f"{self._path} is empty. For a plant with no settings, write version = 1 in it"
                )
            plant = load_discreetly(self._path)
            if self._look() != look:
                return False
            self._adopt(plant)
        except Exception as error:
            if self._look() != look:
                return False
            refusal = str(error) if isinstance(error, BadInput) else f"{type(error).__name__}: {error}"
            if refusal != self.refusal:
                log.error("The changed plant file is refused, and the last good one serves: %s", refusal)
            self.refusal = refusal
        else:
            if changed:
                log.info("The changed plant file %s is in use", self._path)
            self.refusal = ""
        return True

    def _look(self) -> _Look:
        """By name each time, which follows a rename and a swapped link."""
        try:
            with self._path.open("rb") as file:
                about = self._path.stat()
                return _Look(file.read(min(about.st_size, MAX_FILE_BYTES) + 1), about.st_mtime_ns)
        except OSError:
            return _Look(None)
