"""Runs the checks on power or current, and grades the light by them."""

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import DAY
from stringwatch.stages.quality import (
    flips,
    held_back,
    history,
    irradiance,
    limits,
    resolution,
    stuck,
    unused,
    values,
    zero_polls,
)
from stringwatch.stages.quality.sheet import LOW_LIGHT, Sheet

_FULL_SUN_A, _DARKEST_SPELL_NS = 8.0, 45 * DAY
_FEWEST_STEPS = 3.5  # of a coarse meter, for its reading to speak against the irradiance


def check(sheet: Sheet, limit_w: float | None, block: Readings) -> Floats:
    """Returns the light in each row, NaN where unknown."""
    lane = sheet.lane
    values.refuse_unreachable(sheet)
    zero_polls.refuse(sheet)
    steps = resolution.steps_of(sheet, sheet.unit == "W" and block.power_w is None)
    known = history.follow(sheet, steps.likely)
    output, peak = sheet.output.copy(), known.peak
    group_peak = np.fmax(_group_peak(peak), 0.7 * np.fmax.reduce(sheet.rating))
    _check_scale(sheet, peak, group_peak)
    at_limit = held_back.at_limit(sheet)
    stuck.check(sheet, peak, steps.likely, at_limit)
    lane["last"] = output[-1].copy()

    top = np.fmax.reduce(sheet.output, axis=1)
    own_light = np.where(top <= 0, 0, top / group_peak)
    if np.isnan(sheet.rating).all():
        # On the first day the peak so far may be no more than dawn.
        own_light = np.where(sheet.settled, own_light, np.minimum(own_light, LOW_LIGHT * top / sheet.floor))
        if (current := sheet.values.get("current_a")) is not None:
            # Nor need the first weeks hold one sunny day, but a string's current tells the light.
            by_current = np.fmax.reduce(current, axis=1) / _FULL_SUN_A
            doubtful = (sheet.time_ns - lane["first_ns"] < _DARKEST_SPELL_NS) & (by_current < own_light)
            own_light = np.where(doubtful, by_current, own_light)
    light = own_light
    if sheet.irradiance is not None:
        telling = top if steps.likely is None else top * (top > _FEWEST_STEPS * steps.likely)
        irradiance.check(sheet, sheet.irradiance, telling, group_peak, known)
        light = np.where(np.isnan(sheet.irradiance), own_light, sheet.irradiance / 1000)
    # Any day has light enough to be judged, though it does not say when the site is bright.
    light = np.where(sheet.daily, LOW_LIGHT, light)
    limits.check(
        sheet, limit_w, block.status, np.where(sheet.daily, np.nan, own_light), steps.likely, at_limit
    )
    resolution.mark_zeros(sheet, steps.known, group_peak)
    light = unused.check(sheet, np.fmax(peak, output), light, known.vacated)
    return held_back.check(sheet, own_light, light)


def _group_peak(peak: Floats) -> Floats:
    """The second highest if it is in use, so that one meter that read high does not darken the group."""
    second, first = np.sort(peak, axis=1)[:, [-min(2, peak.shape[1]), -1]].T
    return np.asarray(np.where(second > 0.05 * first, second, first))


def _check_scale(sheet: Sheet, peak: Floats, group_peak: Floats) -> None:
    if "voltage_v" in sheet.values and "current_a" in sheet.values:
        wrong, right = values.disagreement(sheet)
    else:
        light = np.fmax.reduce(sheet.output, axis=1) / group_peak
        if sheet.irradiance is not None:
            light = np.where(np.isnan(sheet.irradiance), light, sheet.irradiance / 1000)
        wrong, right = flips.flipped(sheet, peak, light, sheet.alarms.state.setdefault("flips", {}))
    if wrong.any() or sheet.alarms.watching("scale_error"):
        sheet.alarms.weigh("scale_error", sheet.time_ns, (wrong * 1.0 - right) / 3)
        sheet.refuse("scale_error", wrong, "power_w" if sheet.unit == "W" else "current_a")
