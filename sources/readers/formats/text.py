"""Delimited text, read a block at a time."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import pyarrow as pa
import pyarrow.csv as arrow_csv

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.cells import Cells, text_array
from stringwatch.sources.readers.formats.encoding import find_encoding
from stringwatch.sources.readers.formats.header import find_header
from stringwatch.sources.readers.formats.short_rows import ShortRows
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.table import HEAD_ROWS, Chunk, Source, Table

BLOCK_CHARS = 2 * 2**20
MAX_LINE_CHARS = 2**20
# The one in most lines wins, and in a tie the first: a comma may be the decimal mark, a space part of a time.
_DELIMITERS = "\t;|, "


def text_table(source: Source, options: ReadOptions, notes: Notes) -> Table:
    encoding = find_encoding(source, options.encoding, notes)
    _, head = next(_blocks(source, encoding, 0), (0, ""))
    lines = list(islice(io.StringIO(head), HEAD_ROWS))
    delimiter = _delimiter(lines)
    numbered = list(_rows(source, 1, "".join(lines), delimiter))
    header = find_header(source.name, [row for _, row in numbered])
    columns, first_rows = header.columns, [row for _, row in numbered[header.first_row :]]
    short = ShortRows(source, header, first_rows, notes)
    body = _Body(source, encoding, delimiter, numbered[header.first_row][0], len(columns), short)
    if any(0 < len(row) < len(columns) for row in first_rows):
        rows = body.head(len(first_rows))
        columns = [replace(column, head=[row[at] for row in rows]) for at, column in enumerate(columns)]
    decimal = "." if delimiter == "," and ('"' not in head or _has_bare_point(lines)) else None
    if declared := re.search(r"Decimalpoint (dot|comma)", head[:500]):
        decimal = "." if declared[1] == "dot" else ","
    return Table(source, columns, body.chunks, decimal, header.station, titles=header.titles)


def _has_bare_point(lines: list[str]) -> bool:
    """Between commas, a writer with a decimal comma would have quoted its numbers."""
    return any(re.search(r",-?\d+\.\d+(,|$)", re.sub(r'"[^"]*"', '""', line)) for line in lines)


def _delimiter(lines: list[str]) -> str:
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.I)) and declared[1] in _DELIMITERS:
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    agreeing: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        counts = [line.count(delimiter) for line in lines]
        usual = Counter(counts[len(counts) // 2 :][:-21:-1]).most_common(1)
        if usual and usual[0][0] and not (delimiter == " " and agreeing):
            agreeing[delimiter] = sum(map(bool, counts))
    return max(agreeing, key=agreeing.__getitem__, default=",")


def _blocks(source: Source, encoding: str, skip: int) -> Iterator[tuple[int, str]]:
    """Whole rows of text, each block with the number of its first line."""
    line = skip + 1
    try:
        with source.path.open(encoding=encoding) as file:
            for _ in range(skip):
                file.readline()
            while block := file.read(BLOCK_CHARS):
                block += (rest := file.readline(MAX_LINE_CHARS))
                if len(rest) == MAX_LINE_CHARS:
                    raise BadInput(
                        f"{source.name} has a line of over {MAX_LINE_CHARS:,} characters: "
                        "give a table with one row a line"
                    )
                # A quoted cell may hold a line end. An inch sign is no quote, so the search is bounded.
                quotes = block.count('"')
                for _ in range(20):
                    if quotes % 2:
                        block += (rest := file.readline(MAX_LINE_CHARS))
                        quotes += rest.count('"')
                yield line, block.replace("\0", "").rstrip("\x1a")
                line += block.count("\n")
    except UnicodeError:
        raise BadInput(
            f"{source.name} is not {encoding} text, at or after line {line}: pass the right --encoding"
        ) from None


def _rows(source: Source, line: int, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (part.strip() if delimiter == " " else part for part in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            yield line + done, row
            done = reader.line_num
    except csv.Error:
        raise BadInput(
            f"{source.name}, line {line + done}: a cell is too long or its quote never closes; mend it"
        ) from None


@dataclass(frozen=True, slots=True)
class _Body:
    source: Source
    encoding: str
    delimiter: str
    first_line: int
    width: int
    short: ShortRows

    def head(self, count: int) -> list[list[str]]:
        line, block = next(_blocks(self.source, self.encoding, self.first_line - 1))
        rows = self._padded(line, block)[:count]
        return [row for row in rows if any(map(str.strip, row))] or rows

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        for line, block in _blocks(self.source, self.encoding, self.first_line - 1):
            cells = self._regular(block, wanted) or self._ragged(line, block, wanted)
            yield Chunk(line, dict(zip(wanted, cells, strict=True)))

    def _regular(self, block: str, wanted: Sequence[int]) -> list[Cells] | None:
        """The quick way, for rows that all have the header's width."""
        if self.delimiter == " " or ('"' in block and f'{self.delimiter} "' in block):
            return None
        raw, names = block.encode(), [str(at) for at in wanted]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(raw),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(raw) + 1, column_names=list(map(str, range(self.width)))
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if '"' in block and table.num_rows < block.count("\n"):
            return None  # cells span lines, perhaps by a quote that was never closed
        return [pa.concat_arrays(column.chunks) for column in table.columns]

    def _ragged(self, line: int, block: str, wanted: Sequence[int]) -> list[Cells]:
        rows = self._padded(line, block)
        return [text_array([row[at] for row in rows]) for at in wanted]

    def _padded(self, line: int, block: str) -> list[list[str]]:
        lines, rows = [], []
        quoted = '"' in block
        for at, row in _rows(self.source, line, block, self.delimiter):
            if len(row) > self.width and any(cell.strip() for cell in row[self.width :]):
                raise BadInput(
                    f"{self.source.name}, line {at}: {len(row)} cells under a header of {self.width}; "
                    f"mend that line, or quote the cells that hold {self.delimiter!r}"
                )
            if quoted and any(cell.count(self.delimiter) >= self.width - 1 and "\n" in cell for cell in row):
                raise BadInput(f"{self.source.name}, line {at}: a quote never closes; mend that line")
            lines.append(at)
            rows.append(row)
        self.short.place(lines, rows, ended=block.endswith("\n"))
        return [row + [""] * (self.width - len(row)) for row in rows]
