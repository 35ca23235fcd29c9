"""Columns that are the times of a day: headed 0:30 to 0:00, or numbered 1 to 24."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import DAY, SECOND
from stringwatch.sources.readers.cells import numbers, text_array
from stringwatch.sources.readers.dates import Stamps, looks_like
from stringwatch.sources.readers.headings import without_unit
from stringwatch.sources.readers.table import Column

_LEAST_TIMES = 6
_PARTS_OF_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(\D*)(\d{1,3})(\D*)")
_SPAN_END = re.compile(r"\s*[-–~]\s*\d\d?:\d\d$")
_DARK, _BRIGHT = 0.03, 0.7  # of a row's peak
_LEAST_SUNNY = 0.25  # of the rows, as others may be loads


@dataclass(frozen=True, slots=True)
class DayColumns:
    times: dict[int, str]  # the time of day, by column
    numbered: bool
    moved: bool  # the headers give the end of each interval, and `times` its start


def day_columns(columns: Sequence[Column]) -> DayColumns | None:
    return _by_clock(columns) or _by_number(columns)


def _by_clock(columns: Sequence[Column]) -> DayColumns | None:
    names = {
        at: _SPAN_END.sub("", without_unit(column.name.removesuffix(f" #{column.repeat}")))
        for at, column in enumerate(columns)
        if ":" in column.name
    }
    # A spreadsheet holds 24:00 as a span of time.
    names = {at: name.replace("1 day, 0:", "24:") for at, name in names.items()}
    names = {at: name for at, name in names.items() if looks_like(name) == "time"}
    if len(names) < _LEAST_TIMES:
        return None
    stamps = Stamps.parse(text_array(list(names.values())))
    of_day_ns = stamps.of_day_ns.copy()
    of_day_ns[-1] = of_day_ns[-1] or DAY
    steps = np.diff(of_day_ns)
    if not stamps.read.all() or (steps <= 0).any():
        return None
    moved = bool(of_day_ns[-1] == DAY and (steps == of_day_ns[0]).all())
    of_day_ns -= of_day_ns[0] * moved
    return DayColumns(dict(zip(names, map(_spelt, of_day_ns.tolist()), strict=True)), False, moved)


def _by_number(columns: Sequence[Column]) -> DayColumns | None:
    if len(columns) <= _PARTS_OF_A_DAY[0]:
        return None
    found = [(at, _NUMBERED.fullmatch(column.name)) for at, column in enumerate(columns)]
    for _, members in groupby(found, lambda each: each[1] and each[1].group(1, 3)):
        run = {at: int(match[2]) for at, match in members if match}
        count, first = len(run), min(run.values(), default=0)
        in_turn = first <= 1 and list(run.values()) == list(range(first, first + count))
        if count in _PARTS_OF_A_DAY and in_turn:
            times = {at: _spelt(n * DAY // count) for n, at in enumerate(run)}
            return DayColumns(times, True, first == 1)
    return None


def show_a_day(columns: Sequence[Column]) -> bool:
    """Whether rows are dark at both ends with a hump between, as those of numbered strings are not."""
    rows = np.nan_to_num(np.column_stack([numbers(text_array(c.head), ".")[0] for c in columns]), posinf=0)
    humps = [_is_hump(row / row.max()) for row in rows if row.max() > 0]
    return bool(humps) and bool(np.mean(humps) >= _LEAST_SUNNY)


def _is_hump(shares: Floats) -> bool:
    hour = len(shares) // 24
    lit = np.flatnonzero(shares > _DARK)
    if lit[0] < 2 * hour or lit[-1] >= 23 * hour or len(lit) < 5 * hour:
        return False
    # Unused inputs at both ends are dark too, but the strings beside them are at full output.
    dawn, dusk = shares[lit[0]], shares[lit[-1]]
    return bool(max(dawn, dusk) < _BRIGHT and (shares[lit] < _BRIGHT).sum() >= 3 * hour)


def _spelt(of_day_ns: int) -> str:
    minutes, seconds = divmod(of_day_ns // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
