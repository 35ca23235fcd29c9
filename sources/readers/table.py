"""What every file format is turned into: named columns, read a chunk of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from stringwatch.schemas.times import MILLISECOND
from stringwatch.sources.readers.cells import Cells

HEAD_ROWS = 300
CHUNK_CELLS = 300_000
# Rows closer together than this are a waveform.
FAST_NS = 250 * MILLISECOND


@dataclass(frozen=True, slots=True)
class Source:
    """A plain file, and what the user calls it: for a member of an archive, the archive and the member."""

    path: Path
    name: str
    stem: str
    member: bool = False  # of a folder or archive, so nobody asked for it by name


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    head: Sequence[str]  # its first cells, as text
    unit: str = ""  # from a row of units, a legend, or beside the values
    repeat: int = 0  # its place among columns of one header, from 1; or 0 if the header is its alone


@dataclass(frozen=True, slots=True)
class Chunk:
    line: int  # of its first row, from 1
    cells: dict[int, Cells]  # by column


@dataclass(frozen=True, slots=True)
class Table:
    source: Source
    columns: Sequence[Column]
    chunks: Callable[[Sequence[int]], Iterator[Chunk]]  # of the columns asked for, from the top
    decimal: str | None = None  # where the format settles it
    station: str = ""  # the logger's name, where the format has one
    numbered: str = "line"  # what `Chunk.line` counts
    titles: Sequence[str] = ()  # the lines above the data
    labels: Sequence[int] = ()  # columns that are known to say whose row it is
    day: date | None = None  # of rows that have only a time of day
    day_note: str = ""  # where that day was found, or why none was

    def place(self, line: int, column: int) -> str:
        return f"{self.source.name}, {self.numbered} {line}, column {self.columns[column].name!r}"
