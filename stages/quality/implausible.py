"""Readings far above what a string can make, by its nameplate or else by its record."""

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import HOUR, JUMP_NS
from stringwatch.stages.quality import records, values
from stringwatch.stages.quality.records import ALIKE, CURRENT, Records
from stringwatch.stages.quality.sheet import LOW_LIGHT, Sheet

# Cloud edges and frost together lift a string to about one and a half times its nameplate.
_OVER_NAMEPLATE = 2
# Summer gives up to three times the best of a northern winter.
_OVER_RECORD = 4
# In the first days of a winter recording, the sun breaking through can give more at one stroke.
_OVER_FIRST_DAYS, _FIRST_DAYS = 7, 14
# Where the record tells little: a clear day can follow a month whose best gave a thirtieth of it.
_OVER_ANY = 100
# In floors. A record below this may be the offset of a meter on an inverter that has not yet run.
_LEAST_RECORD = 5
# Days of production. A shorter record may be of dull weather or snow alone,
_SEASON_DAYS = 90
# and says nothing of the sun that comes after this many days without.
_AWAY_DAYS = 14
# Garbage takes any value, so this near to some, what is merely well over the record is refused too.
_NEAR_NS = HOUR
# An array was enlarged if it is refused for hours on days running, yet rests at night.
_ENLARGED_DAYS, _LEAST_H, _MOST_H = 3, 2, 20
# A reading that stands for this long needs no second one to bear out a bright morning.
_LONG_READING_H = 0.5
# After one under the first share of the record comes sunrise, whose first hour may outshine dull noons.
_SUNRISE, _FIRST_HOUR = 0.1, 2
# Times a young record of daily values: the most that is taken as seen today.
_CLEAREST_DAY = 6


class Limits(Records):
    """Part of a lane."""

    limit: Floats  # for today, of a string with no nameplate
    young: bool  # the record is shorter than a season
    best_wm2: float  # the highest irradiance before today
    today_wm2: float
    wild_ns: int  # the last reading that was over the limit
    refused_h: Floats  # today
    refused_top: Floats  # today
    refused_days: Floats  # running


def fresh(count: int) -> dict[str, object]:
    zeros = {name: np.zeros(count) for name in ("refused_h", "refused_top", "refused_days")}
    limit = np.full(count, np.inf)
    return {"limit": limit, "young": True, "best_wm2": 0.0, "today_wm2": 0.0, "wild_ns": 0, **zeros}


def end_day(limits: Limits) -> None:
    """Accept the level of an array that was enlarged."""
    limits["best_wm2"], limits["today_wm2"] = max(limits["best_wm2"], limits["today_wm2"]), 0.0
    hours, top, days = limits["refused_h"], limits["refused_top"], limits["refused_days"]
    if not (hours.any() or days.any()):
        return
    like_sun = (hours >= _LEAST_H) & (hours <= _MOST_H) & (top < _OVER_ANY * records.level(limits).max())
    days[:] = np.where(hours > 0, days + like_sun, 0)
    enlarged = days >= _ENLARGED_DAYS
    limits["today"][enlarged] = limits["recent"][enlarged] = top[enlarged]
    limits["resized"] += bool((enlarged & limits["ordinary"]).any())
    days[enlarged] = hours[:] = top[:] = 0


def begin_day(limits: Limits, floor: float) -> None:
    levels, days = records.level(limits), limits["days"]
    highest = levels.max()
    limits["young"] = bool(days.max() < _SEASON_DAYS)
    # A string that joined late has not seen the group's best days.
    late = ~limits["carried"] | (days < min(_SEASON_DAYS, days.max() / 2))
    limit = _OVER_RECORD * np.maximum(np.where(late, highest, levels), _LEAST_RECORD * floor)
    away = limits["young"] and limits["day"] - limits["lit_day"] > _AWAY_DAYS
    if away or highest < _LEAST_RECORD * floor:
        limit[:] = _OVER_ANY * highest if highest > floor else np.inf
    limits["limit"] = limit


def refuse(sheet: Sheet, rows: slice, before: Floats, step: Floats | None, limits: Limits) -> Bools:
    """Blank what cannot be true in these rows of one day. Returns where that deserves an alarm."""
    _refuse_spikes(sheet, rows, before[rows], step, limits)
    unrated = np.isnan(sheet.rating)
    wild = np.abs(sheet.output[rows]) > np.where(unrated, limits["limit"], _OVER_NAMEPLATE * sheet.rating)
    if wild.any() or sheet.time_ns[rows.start] - limits["wild_ns"] <= _NEAR_NS:
        wild &= ~unrated
        _blank(sheet, rows, wild)  # first, so that they vouch for no peer
        if unrated.any():
            wild |= _over_record(sheet, rows, before, limits)
            _blank(sheet, rows, wild)
    if limits["young"] and sheet.irradiance is not None:
        limits["today_wm2"] = float(np.fmax.reduce(sheet.irradiance[rows], initial=limits["today_wm2"]))
    return wild


def weigh(sheet: Sheet, wild: Bools) -> None:
    if wild.any() or sheet.alarms.watching("implausible_value"):
        # It takes a clean day to clear, so that a meter that spikes now and then is one incident.
        calm = np.where(np.isnan(sheet.output), 0, -sheet.hours[:, None] / 24)
        sheet.alarms.weigh("implausible_value", sheet.time_ns, np.where(wild, 1, calm))


def _refuse_spikes(sheet: Sheet, rows: slice, before: Floats, step: Floats | None, limits: Limits) -> None:
    """An inverter that wakes may give one wild reading, which would turn its group's night into day."""
    output, peak, carried = sheet.output[rows], limits["recent"], limits["carried"]
    leapt = (before < CURRENT * peak) & (output > LOW_LIGHT * peak)
    if not leapt.any() or (count := carried.sum()) < 2:
        return
    leapt &= ~sheet.daily[rows, None]
    if step is not None:  # a coarse meter's first step is no leap
        leapt &= output > ALIKE * step[rows, None]
    others_dark = ((output < CURRENT * peak) & carried).sum(axis=1) == count - 1
    if sheet.irradiance is not None:
        others_dark &= ~(sheet.irradiance[rows] >= 1000 * LOW_LIGHT)
    _blank(sheet, rows, leapt & carried & others_dark[:, None])


def _over_record(sheet: Sheet, rows: slice, before: Floats, limits: Limits) -> Bools:
    """Row by row, since what is believed of one reading bears on the next."""
    output, unrated = sheet.output[rows], np.isnan(sheet.rating)
    sustained = np.minimum(output, before[rows])
    # Neither a frozen value nor one that voltage and current belie is a larger array.
    lively = output != before[rows]
    if "voltage_v" in sheet.values and "current_a" in sheet.values:
        lively &= ~values.disagreement(sheet)[0][rows]
    wild, today = np.zeros(output.shape, bool), limits["today"].copy()
    for at, row in enumerate(range(rows.start, rows.stop)):
        if sheet.settled[row]:
            slow = sheet.hours[row] >= _LONG_READING_H and sheet.time_ns[row] - limits["wild_ns"] > JUMP_NS
            seen = np.fmax(today, _after_long_reading(before[row], limits)) if slow else today
            if sheet.daily[row]:  # a clear day follows a dull one at one stroke
                seen = np.minimum(output[at], _CLEAREST_DAY * records.level(limits))
            limit = np.where(unrated, limits["limit"] * _brighter(sheet, row, seen, limits), np.inf)
            wild[at] = _over(np.abs(output[at]), limit, int(sheet.time_ns[row]), limits)
        today = np.fmax(today, np.where(wild[at], 0, sustained[at]))
        limits["refused_h"] += (wild[at] & lively[at]) * sheet.hours[row]
        limits["refused_top"] = np.fmax(limits["refused_top"], np.where(wild[at], sustained[at], 0))
    return wild


def _after_long_reading(before: Floats, limits: Limits) -> Floats:
    """What is taken as seen today, for a logger so slow that the sun comes up in a step or two."""
    levels = records.level(limits)
    return before if (before > _SUNRISE * levels).any() else _FIRST_HOUR * levels


def _brighter(sheet: Sheet, row: int, today: Floats, limits: Limits) -> float:
    """How far today outshines a young record. The sun comes up by degrees, and on most strings."""
    if not limits["young"]:
        return 1.0
    producing = limits["carried"] & (today > CURRENT * limits["recent"])
    by_strings = records.lower_median(today[producing] / records.level(limits)[producing])
    by_sensor = sheet.irradiance[row] / limits["best_wm2"] if sheet.irradiance is not None else np.nan
    return max(1.0, by_strings, float(by_sensor) if np.isfinite(by_sensor) else 0.0)


def _over(output: Floats, limit: Floats, time_ns: int, limits: Limits) -> Bools:
    usual = limit * ALIKE / _OVER_RECORD
    # A string that was weak from the first day and is repaired makes what its peers make.
    unlike_peers = output > ALIKE * np.max(output, where=output <= usual, initial=0)
    if limits["days"].max() < _FIRST_DAYS:
        limit = limit * _OVER_FIRST_DAYS / _OVER_RECORD
    if ((output > limit) & unlike_peers).any():
        limits["wild_ns"] = time_ns
    return (output > usual) & unlike_peers & (time_ns - limits["wild_ns"] <= _NEAR_NS)


def _blank(sheet: Sheet, rows: slice, where: Bools) -> None:
    if where.any():
        in_block = np.zeros(sheet.marks.shape, bool)
        in_block[rows] = where
        sheet.refuse("implausible_value", in_block)
