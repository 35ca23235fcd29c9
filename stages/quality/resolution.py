"""The steps in which a coarse meter counts, and the zeros that may be no more than its rounding."""

from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple

import numpy as np

from stringwatch.models.tracking.scans import held, previous, running_sum
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.stages.quality.sheet import NIGHT, Sheet
from stringwatch.stages.quality.spells import latest, latest_ns

# The step is the least reading. One that is not met again gives way to twice as much in each such time.
_DOUBLING_H = 12
_MOST_STEPS = 250  # in a reading: smaller ones hide nothing
# Of the reading, and at most of a step. Power from a counter wavers with the time between polls.
_WAVERS, _OFF_STEP = 0.025, 0.2
_FEWEST_CHANGES = 5
# Hours off the steps, less a share of those on them, after which a meter is no longer examined.
_SURELY_FINE_H, _ON_STEP_WEIGHT = 48.0, 0.25
# A counter may not move for so long in poor light. One that rounds away a tenth of the peak hides a dull day.
_PAUSE_NS, _DULL_DAY_NS, _DULL = HOUR, DAY + 6 * HOUR, 0.1
_VISIBLE = 0.03  # of the peak: a smaller step to nothing is nightfall


class Steps(NamedTuple):
    """For each row, in the sheet's unit: 0 where the meter is fine, None if it is so throughout."""

    known: Floats | None
    likely: Floats | None  # also on the first morning, before they have been climbed


@dataclass
class _Meter:
    mark: float = inf  # the logarithm of the least reading, less its age
    least: float = nan
    total: float = 0.0  # of the last row
    changes: float = 0.0  # of that total, since a reading was off the steps
    off_h: float = 0.0
    # Of the rows in which the group gave something.
    top: float = 0.0
    top_before: float = 0.0
    produced_ns: int = 0


def fresh(count: int) -> dict[str, Floats]:
    # Each string's last reading above 0, and the group's highest at that time.
    return {"shown": np.full(count, np.nan), "shown_beside": np.full(count, np.nan)}


def steps_of(sheet: Sheet, by_current: bool) -> Steps:
    """With `by_current`, the power was not measured but made from voltage and current."""
    meter = _Meter(**sheet.lane.get("meter", {}))
    if meter.off_h >= _SURELY_FINE_H:
        return Steps(None, None)
    sheet.lane["meter"] = vars(meter)
    values = sheet.values["current_a"] if by_current else sheet.output
    least = _least(values, sheet.age_h, meter)
    counts = np.fmax(values / least[:, None], 0)
    whole = counts.round()
    most, total = whole.max(axis=1), whole.sum(axis=1)
    off = (np.abs(counts - whole) > np.minimum(_WAVERS * counts, _OFF_STEP)).any(axis=1) | (
        most > _MOST_STEPS
    )
    changes = running_sum(total != previous(total, meter.total), meter.changes)
    changes -= held(changes, off, 0)
    known = changes >= _FEWEST_CHANGES
    off_h = running_sum(sheet.hours * (off - _ON_STEP_WEIGHT * (known & (most > 0))), meter.off_h)
    fine = np.logical_or.accumulate(off_h >= _SURELY_FINE_H)
    meter.total, meter.changes = float(total[-1]), float(changes[-1])
    meter.off_h = _SURELY_FINE_H if fine[-1] else float(off_h[-1])

    likely = (known | ~off & ~sheet.settled & (most <= _FEWEST_CHANGES)) & ~fine
    if not likely.any():
        return Steps(None, None)
    step = np.fmax(least * np.fmax.reduce(sheet.values["voltage_v"], axis=1) if by_current else least, 0)
    return Steps(step * (known & ~fine) if known.any() else None, step * likely)


def _least(values: Floats, age_h: Floats, meter: _Meter) -> Floats:
    least = np.minimum.reduce(values, axis=1, where=values > 0, initial=inf)
    marks = np.log2(least) - age_h / _DOUBLING_H
    lowest = np.minimum(np.minimum.accumulate(marks), meter.mark)
    meter.mark = float(lowest[-1])
    least, meter.least = latest(least, (marks == lowest) & (least < inf), meter.least)
    return least


def mark_zeros(sheet: Sheet, step: Floats | None, group_peak: Floats) -> None:
    """Keep from judgement a 0 where a sound string might show no more."""
    if step is None:
        return
    top = np.fmax.reduce(sheet.output, axis=1)
    # A meter that has shown only one level may be a fine one on a steady source.
    coarse = (group_peak > 1.5 * step) & (group_peak < _MOST_STEPS * step)
    hidden = np.where(
        (top > 0)[:, None], _beside_others(sheet, step, top), _together(sheet, step, top, group_peak)[:, None]
    )
    sheet.mark("below_resolution", hidden & (sheet.output == 0) & coarse[:, None])


def _beside_others(sheet: Sheet, step: Floats, top: Floats) -> Bools:
    """By its share when it last showed something, it would now make under two steps."""
    lane, output = sheet.lane, sheet.output
    showing = (output > 0) & (step > 0)[:, None]
    rows = np.maximum.accumulate(np.where(showing, np.arange(len(top))[:, None], -1))
    shown = np.where(rows < 0, lane["shown"], np.take_along_axis(output, rows, axis=0))
    beside = np.where(rows < 0, lane["shown_beside"], top[rows])
    lane["shown"], lane["shown_beside"] = shown[-1].copy(), beside[-1].copy()
    one, highest = step[:, None], top[:, None]
    # One step may have been half of one, or all that a counter gathered in a long while.
    share = np.where(np.isnan(shown), 1, shown / beside)
    return np.asarray(share * (highest - one * ~(shown > 1.5 * one)) < (2 - _OFF_STEP) * one)


def _together(sheet: Sheet, step: Floats, top: Floats, group_peak: Floats) -> Bools:
    """The whole group sank to its last step and then to 0, or the irradiance would give no more."""
    meter, producing = _Meter(**sheet.lane["meter"]), (top > 0) & (step > 0)
    top_before = meter.top
    last, meter.top = latest(top, producing, meter.top)
    before, meter.top_before = latest(previous(last, top_before), producing, meter.top_before)
    produced_ns, meter.produced_ns = latest_ns(sheet.time_ns, producing, meter.produced_ns)
    sheet.lane["meter"] = vars(meter)
    sank, since_ns = last + before < 2.5 * step, sheet.time_ns - produced_ns
    hidden = sank & (since_ns <= np.where(step > _DULL * group_peak, _DULL_DAY_NS, _PAUSE_NS))
    if sheet.irradiance is not None:
        sun = sheet.irradiance / 1000
        faint = sun * np.maximum(group_peak, 3 * step) < 1.5 * step
        hidden = np.where(np.isnan(sun), hidden, (sun >= NIGHT) & (faint | sank & (since_ns <= _PAUSE_NS)))
    return np.asarray(hidden & (step > _VISIBLE * group_peak) & ~sheet.daily)
