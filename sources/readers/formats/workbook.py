"""One sheet of an Excel or OpenDocument workbook."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.cells import Cells, text_array
from stringwatch.sources.readers.formats.header import Header, find_header
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.table import CHUNK_CELLS, HEAD_ROWS, Chunk, Source, Table


def workbook_table(source: Source, options: ReadOptions, notes: Notes) -> Table:
    try:
        with source.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            if options.sheet is not None and options.sheet not in names:
                raise BadInput(
                    f"{source.name} has no sheet {options.sheet!r}: pass --sheet one of {listed(names, 12)}"
                )
            sheet, header = _first_table(source, book, [options.sheet] if options.sheet else names)
    except CalamineError as error:
        raise BadInput(f"{source.name} is not a readable workbook ({error}): export it again") from None
    if len(names) > 1 and options.sheet is None:
        notes.say(f"Of {len(names)} sheets only {sheet.name!r} is read; --sheet picks another")

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        line = header.first_row + 1
        rows = islice(sheet.iter_rows(), header.first_row, None)
        while batch := list(islice(rows, CHUNK_CELLS // len(header.columns))):
            yield Chunk(line, {at: _cells([row[at] for row in batch]) for at in wanted})
            line += len(batch)

    return Table(source, header.columns, chunks, station=header.station, titles=header.titles)


def _first_table(source: Source, book: CalamineWorkbook, names: list[str]) -> tuple[CalamineSheet, Header]:
    """The first sheet with dated rows, else the first with any table: a cover sheet may come before."""
    undated = None
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows = islice(sheet.iter_rows(), HEAD_ROWS) if sheet.height else ()
        try:
            header = find_header(source.name, [[_text(cell) for cell in row] for row in rows])
        except BadInput:
            if len(names) == 1:
                raise
            continue
        if header.dated:
            return sheet, header
        undated = undated or (sheet, header)
    if undated is None:
        raise BadInput(f"{source.name} has no sheet with rows of numbers: export it again, with its data")
    return undated


def _cells(values: list[Any]) -> Cells:
    if all(type(value) in (float, int) or value == "" for value in values):
        return np.array([np.nan if value == "" else value for value in values], np.float64)
    return text_array([_text(value) for value in values])


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With its exponent a true number proves no decimal mark, and is misread under neither.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    # Excel keeps days as floats, so 12:00 can come back as 11:59:59.999.
    if isinstance(value, datetime) and not 1_000 < value.microsecond < 999_000:
        value = (value + timedelta(milliseconds=1)).replace(microsecond=0)
    return value.isoformat() if isinstance(value, date | time) else str(value)
