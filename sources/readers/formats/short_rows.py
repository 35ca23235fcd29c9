"""Rows with fewer cells than the header. Many writers drop empty cells at the end, some in the middle."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Ints
from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.formats.cell_fit import (
    NUMBER,
    WORD,
    WRONG_KIND,
    Expected,
    Sample,
    kind_and_size,
)
from stringwatch.sources.readers.formats.header import Header
from stringwatch.sources.readers.headings import ELECTRICAL, read_heading
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.table import Column, Source

_SAMPLE_CELLS = 12_000
_NO_READINGS = "Short lines that are no readings (a footer, an event, a cut-off end), skipped"
Rows = list[list[str]]
T = TypeVar("T")


class ShortRows:
    def __init__(self, source: Source, header: Header, head: Rows, notes: Notes) -> None:
        self._source, self._header, self._notes = source, header, notes
        self._width = len(header.columns)
        self._full = _some([row for row in head if len(row) >= self._width], self._width)
        self._mended: dict[int, tuple[set[int], dict[int, Ints]]] = {}  # by block, as a file is read twice

    def place(self, lines: list[int], rows: Rows, ended: bool) -> None:
        """Leave each of a block's rows with its cells in their columns, or empty if it is no reading."""
        if not any(0 < len(row) < self._width for row in rows):
            return
        if lines[0] not in self._mended:
            self._mended[lines[0]] = self._judge(lines, rows, ended)
        skipped, places = self._mended[lines[0]]
        for at, row in enumerate(rows) if skipped or places else ():
            if at in skipped:
                rows[at] = []
            elif len(row) in places:
                cells = dict(zip(places[len(row)].tolist(), row, strict=True))
                rows[at] = [cells.get(column, "") for column in range(self._width)]

    def _judge(self, lines: list[int], rows: Rows, ended: bool) -> tuple[set[int], dict[int, Ints]]:
        """The rows to skip, and the columns of the widths that lack cells in the middle."""
        full = [row for row in rows if len(row) >= self._width]
        sample = Sample.of(self._full + _some(full, self._width), self._width)
        expected = Expected.like(sample)
        numeric = (expected.kinds[0] == NUMBER).tolist()
        skipped, by_width = set(), defaultdict[int, list[int]](list)
        for at, row in enumerate(rows):
            if len(row) < self._width and any(map(str.strip, row)):
                if self._is_remark(row, numeric, expected):
                    skipped.add(at)
                else:
                    by_width[len(row)].append(at)
        if not ended and by_width.get(len(rows[-1])) == [len(rows) - 1] and len(rows) > 1:
            skipped.update(by_width.pop(len(rows[-1])))  # its last cell may have lost digits
        places = {}
        for width, members in by_width.items():
            picked = _some(members, width * len(by_width))
            short = Sample.of([rows[at] for at in picked], width)
            if not (sample.kinds == NUMBER).any():
                shifted = self._words_under_units(short)
            else:
                shifted = _is_shifted(expected, short) or self._breaks_step(expected, rows, picked)
            if shifted and (found := self._without_last_inputs(expected, short)) is not None:
                places[width] = found
            elif shifted and members == [len(rows) - 1]:
                skipped.update(members)
                continue
            elif shifted:
                raise BadInput(
                    f"{self._source.name}, line {lines[members[0]]} is short: {width} cells under a header "
                    f"of {self._width}, and not only the last are missing. Add the empty cells to such rows, "
                    "or move them to a file of their own, under a header of just their columns"
                )
            self._note(places.get(width), width, len(members), lines[members[0]])
        if skipped:
            self._notes.count(_NO_READINGS, len(skipped), f"{self._source.name}, line {lines[min(skipped)]}")
        return skipped, places

    def _note(self, places: Ints | None, width: int, count: int, line: int) -> None:
        what = "Short rows, read as lacking their last cells"
        if places is not None:
            lacking = np.setdiff1d(np.arange(self._width), places)
            what = f"Short rows, read as lacking {listed(self._header.columns[at].name for at in lacking)}"
        elif all(re.fullmatch(r"column \d+", column.name) for column in self._header.columns[width:]):
            return  # the header merely ends with a separator
        self._notes.count(what, count, f"{self._source.name}, line {line}")

    def _is_remark(self, row: list[str], numeric: list[bool], expected: Expected) -> bool:
        """A line without a date, or with words where readings belong."""
        date = self._header.date_column
        if date is not None and (date >= len(row) or not looks_like(row[date])):
            return 2 * len(row) <= self._width or not any(map(looks_like, row[:date]))
        # The first number may be the time.
        opening = [cell for cell, number in zip(row[:6], numeric, strict=False) if number]
        if not any(kind_and_size(cell)[0] == WORD for cell in opening[: 1 + (date is None)]):
            return False
        one = Sample.of([row], len(row))
        numbers = int((one.kinds[0, 1:] == NUMBER).sum())
        return not numbers or (numbers <= 2 and bool(expected.shifted(one)[0] >= WRONG_KIND))

    def _words_under_units(self, short: Sample) -> bool:
        """With no full row to go by, only the header can show a shift."""
        worded = np.flatnonzero((short.kinds == WORD).mean(axis=0) > 0.9)
        return any(_is_measured(self._header.columns[at]) for at in worded)

    def _breaks_step(self, expected: Expected, rows: Rows, picked: list[int]) -> bool:
        """Whether rows of like sizes continue the full rows around them only when shifted."""
        inner = [at for at in picked if 0 < at < len(rows) - 1]
        inner = [at for at in inner if min(len(rows[at - 1]), len(rows[at + 1])) >= self._width]
        if not inner or 2 * len(inner) < len(picked):
            return False
        before, after = (Sample.of([rows[at + step] for at in inner], self._width) for step in (-1, 1))
        near, width = expected.between(before, after), len(rows[inner[0]])
        short = Sample.of([rows[at] for at in inner], width)
        straight = near.placed(short, np.arange(width))
        return bool(straight.any() and np.mean((straight > 0) & (near.shifted(short) == 0)) > 0.5)

    def _without_last_inputs(self, expected: Expected, short: Sample) -> Ints | None:
        """The columns of a device with fewer inputs, if only one such reading fits its cells."""
        count, width = short.kinds.shape
        fitting = [
            places
            for places in _fewer_inputs(self._header.columns, self._width - width)
            if not expected.wrong_kind(short.kinds, places).any()
            and expected.placed(short, places).sum() <= 0.02 * count * width
        ]
        known = np.isfinite(expected.most).any()
        return fitting[0] if known and len(fitting) == 1 else None


def _is_shifted(expected: Expected, short: Sample) -> bool:
    straight = expected.placed(short, np.arange(short.kinds.shape[1]))
    if not straight.any():
        return False
    shifted = expected.shifted(short)
    return bool(shifted.sum() < straight.sum() or ((shifted == 0) & (straight > WRONG_KIND)).any())


def _is_measured(column: Column) -> bool:
    heading = read_heading(column.name, column.unit)
    stated = column.unit.strip("[]()- ").lower() not in ("", "status", "text", "ts")
    return stated or (heading.quantity in ELECTRICAL and heading.scale is not None)


def _fewer_inputs(columns: Sequence[Column], lacking: int) -> Iterator[Ints]:
    """For runs like Pdc1 Pdc2, Idc1 Idc2: the columns that remain if all runs of one length end early."""
    ends = defaultdict[int, list[int]](list)
    stop = 0
    for _, run in groupby(re.sub(r"\d+", "0", column.name) for column in columns):
        length = len(list(run))
        ends[length].append(stop := stop + length)
    for length, stops in ends.items():
        each, rest = divmod(lacking, len(stops))
        if len(stops) > 1 and not rest and each < length:
            yield np.delete(np.arange(len(columns)), [end - n - 1 for end in stops for n in range(each)])


def _some(rows: list[T], width: int) -> list[T]:
    return rows[:: len(rows) * width // _SAMPLE_CELLS + 1]
