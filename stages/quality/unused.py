"""Inputs that have carried nothing so far: open terminals, or strings that were dead from the start."""

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.scans import running_sum
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.stages.quality.sheet import LOW_LIGHT, NIGHT, Sheet

# An open terminal picks up a little of its neighbour's current. Strings of any length carry much alike.
_STRAY_A, _STRAY = 0.9, 0.08
# A string that stands open, beside the highest voltage of those that work.
_OPEN_FROM, _OPEN_TO = 1.08, 1.45
_SURE_H = 1.0  # longer than an inverter takes to wake
_NO_CURRENT_A, _NO_POWER_W = 0.1, 1.0
LONGEST_NIGHT_H = 18


def fresh(count: int) -> Lane:
    return {
        "most_a": np.zeros(count),
        "open_h": np.zeros(count),  # of good light at open circuit; minus infinity once it was not
        "live_h": np.zeros(count),  # with voltage, before the group first produced
        "started": False,
    }


def of_earlier_release(lane: Lane) -> Lane:
    """What it held to be in use stays so."""
    started = bool(lane["recent"].any() or lane["today"].any())
    most_a = np.where(lane["unused"] | (not started), 0, np.inf)
    return fresh(len(most_a)) | {"most_a": most_a, "started": started}


def check(sheet: Sheet, peak: Floats, light: Floats, vacated: Bools) -> Floats:
    """Returns `light`, which a meter's offset on a dead group does not make."""
    lane, most = sheet.lane, peak.max(axis=1, keepdims=True)
    seen_day, wired = light >= NIGHT, sheet.in_use
    if not lane["started"]:
        standing, dead = _before_the_start(sheet)
        unlit = dead if sheet.irradiance is None else dead & np.isnan(sheet.irradiance)
        light = np.where(unlit, 0, light)
        seen_day, wired = (light >= NIGHT) | standing.any(axis=1), wired | standing
        # Once a voltage has shown, it tells day from night.
        by_day = np.where(standing.any(axis=1), sheet.live().any(axis=1), sheet.age_h >= LONGEST_NIGHT_H)
        sheet.mark("no_output", (unlit & by_day)[:, None])
    seen_day = np.logical_or.accumulate(seen_day) | lane["seen_day"]
    least = 1e-9 if sheet.irradiance is None else sheet.floor / 20
    offset = np.maximum(np.maximum(0.005 * most, np.minimum(0.05 * most, 3 * sheet.floor)), least)
    unused = ((peak <= offset) | _stray(sheet)) & ~wired & seen_day[:, None]
    if unused.any() and "voltage_v" in sheet.values:
        unused &= ~_stands_open(sheet, unused, light)
    unused |= vacated
    lane["seen_day"], lane["unused"] = bool(seen_day[-1]), unused[-1].copy()
    sheet.mark("unused", unused)
    return light


def _before_the_start(sheet: Sheet) -> tuple[Bools, Bools]:
    """Until the group first produces: the inputs that voltage shows to be wired, and its rows of nothing."""
    lane, carrying = sheet.lane, sheet.output > (_NO_POWER_W if sheet.unit == "W" else _NO_CURRENT_A)
    if (current := sheet.values.get("current_a")) is not None:
        carrying &= ~(current <= _NO_CURRENT_A)
    waiting = ~np.logical_or.accumulate(carrying.any(axis=1))
    live_h = running_sum(sheet.live() * sheet.hours[:, None], lane["live_h"])
    lane["live_h"], lane["started"] = live_h[-1].copy(), not waiting[-1]
    dead = waiting & np.isfinite(sheet.output).any(axis=1) & ~sheet.daily
    return (live_h > _SURE_H) & waiting[:, None], dead


def _stray(sheet: Sheet) -> Bools:
    current, lane = sheet.values.get("current_a"), sheet.lane
    if current is None or lane["most_a"].min() > _STRAY_A:
        return np.zeros(1, bool)
    most_a = np.fmax.accumulate(np.fmax(current, lane["most_a"]))
    lane["most_a"] = most_a[-1].copy()
    stray_a = np.minimum(_STRAY * most_a.max(axis=1, keepdims=True), _STRAY_A)
    return np.asarray((most_a > 0) & (most_a <= stray_a))


def _stands_open(sheet: Sheet, unused: Bools, light: Floats) -> Bools:
    """From the first good light on, it has had a string's voltage of its own. A terminal shares another's."""
    lane, voltage = sheet.lane, sheet.values["voltage_v"]
    sure = lane["open_h"] > _SURE_H
    if (sure | np.isinf(lane["open_h"]))[unused.any(axis=0)].all():
        return np.asarray(sure)
    working = ~unused & (sheet.output > 5 * sheet.floor) & (light >= LOW_LIGHT)[:, None]
    over = voltage / np.fmax.reduce(voltage, axis=1, where=working, initial=np.nan, keepdims=True)
    weight = np.where((over >= _OPEN_FROM) & (over <= _OPEN_TO), sheet.hours[:, None], -np.inf)
    open_h = running_sum(np.where(unused & np.isfinite(over), weight, 0), lane["open_h"])
    found = np.logical_or.accumulate(open_h > _SURE_H) | sure
    lane["open_h"] = np.where(found[-1], np.inf, open_h[-1])
    return np.asarray(found)
