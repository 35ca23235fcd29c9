"""Takes a block through the checks that go by each string's past, a day at a time.

What they know changes only between days or row by row, so it does not matter where blocks are cut.
"""

from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.scans import previous
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY
from stringwatch.stages.quality import implausible, moves, records
from stringwatch.stages.quality.sheet import Sheet


class _History(implausible.Limits, moves.Moves):
    pass


class Known(NamedTuple):
    """As of each row. `Records` describes the last two."""

    peak: Floats
    wild: Bools
    vacated: Bools  # its string was moved to another input
    ordinary: Bools
    resized: Ints


def fresh(count: int) -> Lane:
    last_value = np.full(count, np.nan)
    return {
        "last_value": last_value,
        **records.fresh(count),
        **implausible.fresh(count),
        **moves.fresh(count),
    }


def upgrade(state: State) -> None:
    """Give the lanes that an earlier release stored a history."""
    for lanes in state.get("lanes", {}).values():
        for lane in lanes.values():
            if "peak" in lane:
                lane |= fresh(len(lane["peak"])) | {"last_value": lane["last"].copy()}
                lane |= records.from_fading_peak(lane)


def follow(sheet: Sheet, step: Floats | None) -> Known:
    """Blanks implausible values on the way. `step` is that of a coarse meter."""
    history, before = cast(_History, sheet.lane), _reading_before(sheet.output, sheet.lane)
    days = [_follow_day(sheet, rows, before, step, history) for rows in _days(sheet.time_ns)]
    known = days[0] if len(days) == 1 else Known(*map(np.concatenate, zip(*days, strict=True)))
    implausible.weigh(sheet, known.wild)
    return known


def _follow_day(sheet: Sheet, rows: slice, before: Floats, step: Floats | None, history: _History) -> Known:
    if (day := int(sheet.time_ns[rows.start]) // DAY) != history["day"]:
        _turn_day(history, day, float(sheet.age_h[rows.start]), sheet.floor)
    wild = implausible.refuse(sheet, rows, before, step, history)
    # A peak must last two readings, so that a glitch does not turn every later day into dusk.
    sustained = np.minimum(sheet.output[rows], before[rows])
    vacated = moves.follow(sheet, rows, sustained, history)
    ordinary, resized = history["ordinary"][None].repeat(len(wild), 0), np.full(len(wild), history["resized"])
    return Known(records.peaks(history, sustained), wild, vacated, ordinary, resized)


def _turn_day(history: _History, day: int, age_h: float, floor: float) -> None:
    implausible.end_day(history)
    records.end_day(history, age_h, floor)
    moves.end_day(history)
    records.begin_day(history, day, history["vacated"], floor)
    implausible.begin_day(history, floor)
    moves.begin_day(history, age_h, floor)


def _days(time_ns: Ints) -> list[slice]:
    if time_ns[0] // DAY == time_ns[-1] // DAY:
        return [slice(0, len(time_ns))]
    starts = np.flatnonzero(np.diff(time_ns // DAY)) + 1
    return [slice(*ends) for ends in pairwise((0, *starts.tolist(), len(time_ns)))]


def _reading_before(output: Floats, lane: Lane) -> Floats:
    """Each string's own, which for one that reports less often than its group is some rows back."""
    last = lane["last_value"]
    if (missing := np.isnan(output)).any():
        rows = np.maximum.accumulate(np.where(missing, -1, np.arange(len(output))[:, None]))
        output = np.where(rows < 0, last, np.take_along_axis(output, rows, axis=0))
    lane["last_value"] = output[-1].copy()
    return previous(output, last)
