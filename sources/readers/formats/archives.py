"""Folders, archives and pipes as plain files that can be read more than once."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.table import Source

MAX_FILES = 10_000
# Logger text packs some tenfold, and a file of zeros a few hundredfold.
MAX_GROWTH = 500
_ALWAYS_ALLOWED_BYTES = 64 * 2**20
_MAX_DEPTH = 3
_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_RECORDING = re.compile(
    r"\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|tdms|cfg|cff|zip|gz|bz2|xz|jsonl?|ndjson)$|"
    r"(^|/)min(\d{6}|_day)\.js$",
    re.I,
)
_SCRIPT = re.compile(r"(^|/)(?!min(\d{6}|_day)\.)[^/]*\.js\.\w+$", re.I)
SKIPPED = "Files that are no recordings, skipped"
_LITTER = re.compile(r"(^|/)(\.[^./]|~\$|__MACOSX/)")
_PAPERWORK = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$", re.I)


def is_workbook(path: Path) -> bool:
    magic = _magic(path)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
    return magic.startswith(b"\xd0\xcf\x11\xe0")


def unpack(path: Path, scratch: Path, notes: Notes) -> list[Source]:
    try:
        if path.is_dir():
            inside = [p.relative_to(path).as_posix() for p in path.rglob("*") if p.is_file()]
            files = [path / name for name in _recordings(str(path), inside, notes)]
            return [replace(one, member=True) for file in files for one in unpack(file, scratch, notes)]
        plain = path
        if not path.is_file():
            with path.open("rb") as pipe, (plain := _new_folder(scratch) / "piped").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        return list(_Unpacker(str(path), plain.stat().st_size, scratch, notes).expand(plain, str(path), 0))
    except FileNotFoundError:
        raise BadInput(f"{path} does not exist: check the path") from None
    except PermissionError:
        raise BadInput(f"{path} may not be read: check its permissions") from None
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise BadInput(
            f"{path} cannot be unpacked ({error}): unpack it yourself or export it again"
        ) from None


class _Unpacker:
    def __init__(self, name: str, size: int, scratch: Path, notes: Notes) -> None:
        self._name, self._scratch, self._notes = name, scratch, notes
        self._room = max(_ALWAYS_ALLOWED_BYTES, MAX_GROWTH * size)

    def expand(self, path: Path, name: str, depth: int) -> Iterator[Source]:
        magic = _magic(path)
        packer = next((packer for mark, packer in _PACKERS.items() if magic.startswith(mark)), None)
        zipped = magic.startswith(b"PK\x03\x04")
        if depth > _MAX_DEPTH:
            raise BadInput(f"{name} lies in more than {_MAX_DEPTH} archives: unpack it yourself")
        if packer:
            plain = _new_folder(self._scratch) / "unpacked"
            with packer(path) as packed:
                self._copy(packed, plain)
            yield from self.expand(plain, name, depth + 1)
            return
        if zipped:
            with zipfile.ZipFile(path) as archive:
                self._check(sum(member.file_size for member in archive.infolist()))
                if not is_workbook(path):
                    yield from self._members(archive, name, depth)
                    return
        file_name = re.sub(r"\.(gz|bz2|xz)$", "", Path(name).name, flags=re.I)
        yield Source(path, name, Path(file_name).stem)

    def _members(self, archive: zipfile.ZipFile, name: str, depth: int) -> Iterator[Source]:
        # Members get numbers for names, so none can land outside the folder. Companions share a number.
        folder, numbers, copies = _new_folder(self._scratch), dict[str, int](), {}
        for member in _recordings(
            name, [m.filename for m in archive.infolist() if not m.is_dir()], self._notes
        ):
            stem, _, suffix = member.rpartition(".")
            copies[member] = folder / f"{numbers.setdefault(stem, len(numbers))}.{suffix}"
            with archive.open(member) as packed:
                self._copy(packed, copies[member])
        for member, copy in copies.items():
            for source in self.expand(copy, f"{name}/{PurePosixPath(member)}", depth + 1):
                yield replace(source, member=True)

    def _copy(self, packed: IO[bytes], to: Path) -> None:
        with to.open("wb") as plain:
            while block := packed.read(2**20):
                self._check(len(block))
                self._room -= plain.write(block)

    def _check(self, size: int) -> None:
        if size > self._room:
            raise BadInput(f"{self._name} unpacks to over {MAX_GROWTH} times its size: unpack it yourself")


def _recordings(where: str, names: list[str], notes: Notes) -> list[str]:
    names = sorted(name for name in set(names) if not _LITTER.search(name))
    kept = [n for n in names if _RECORDING.search(n) and not (_PAPERWORK.search(n) or _SCRIPT.search(n))]
    if not 0 < len(kept) <= MAX_FILES:
        raise wrong_count(where, len(kept))
    if others := sorted(set(names) - set(kept)):
        notes.count(SKIPPED, len(others), f"{others[0]!r} in {where}")
    return kept


def wrong_count(where: str, count: int) -> BadInput:
    return BadInput(
        f"{where} holds {count:,} recordings (.csv, .txt, .dat, .xlsx, .json, .parquet and the like): "
        f"give 1 to {MAX_FILES:,}"
    )


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _new_folder(scratch: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=scratch))
