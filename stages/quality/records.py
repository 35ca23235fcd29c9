"""What each string has shown that it can make. It is brought up to date once a day."""

from typing import TypedDict

import numpy as np

from stringwatch.models.method import State
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import DAY

# A peak fades about as fast as the seasons change it, in recorded hours,
_PEAK_MEMORY_H = 90 * 24
# but no lower than a winter's share of the record.
_WINTER = 0.25
# A meter's offset reaches about a hundredth of what a string makes. Twice that is current.
CURRENT = 0.02
# Strings of one design differ by less, whichever way they face.
ALIKE = 1.5


class Records(TypedDict):
    """Part of a lane. Levels are in its unit and have lasted two readings. Most are as of yesterday."""

    day: int  # since 1970, of the last row
    day_began_h: float  # the lane's age then
    lit_day: int  # the last on which any string produced
    today: Floats  # the highest so far
    recent: Floats  # the peak, which fades on days when the string produces
    record: Floats  # the highest that two days have reached, which never fades
    days: Floats  # on which it produced
    idle_h: Floats  # recorded since the last of them
    carried: Bools  # more than a meter's offset
    ordinary: Bools  # those of them that are no larger than most
    size: float  # the level of the middle one, or 0
    resized: int  # how often the ordinary strings have become others, of another size


def fresh(count: int) -> Records:
    return Records(
        day=-1,
        day_began_h=0.0,
        lit_day=-1,
        today=np.zeros(count),
        recent=np.zeros(count),
        record=np.zeros(count),
        days=np.zeros(count),
        idle_h=np.zeros(count),
        carried=np.zeros(count, bool),
        ordinary=np.ones(count, bool),
        size=0.0,
        resized=0,
    )


def from_fading_peak(lane: State) -> Records:
    """Of a lane of the first release, which kept only the logarithm of a fading peak."""
    peak = np.exp(lane.pop("peak") - lane["age_h"] / _PEAK_MEMORY_H)
    records = fresh(len(peak))
    # That release let garbage into its peak, so the record is only what would keep a dead string in use.
    records["recent"], records["record"] = peak, _WINTER * peak
    records["days"] += lane["age_h"] // 24
    records["day_began_h"], records["lit_day"] = lane["age_h"], lane["time_ns"] // DAY
    return records


def level(records: Records) -> Floats:
    return np.maximum(records["record"], records["recent"])


def end_day(records: Records, age_h: float, floor: float) -> None:
    today, recent, record = records["today"], records["recent"], records["record"]
    hours, records["day_began_h"] = age_h - records["day_began_h"], age_h
    np.maximum(record, np.minimum(today, recent), out=record)
    highest = record.max() or today.max()
    produced = today > CURRENT * np.minimum(recent, highest)
    # A dead string keeps its peak, to be judged by when it returns. A blip on a spare input does not.
    recent[produced | (recent < CURRENT * highest)] *= np.exp(-hours / _PEAK_MEMORY_H)
    np.maximum(recent, np.maximum(today, _WINTER * record), out=recent)
    produced &= today > floor
    records["days"] += produced
    records["idle_h"] = np.where(produced, 0, records["idle_h"] + hours)
    if produced.any():
        records["lit_day"] = records["day"]
    today[:] = 0


def begin_day(records: Records, day: int, vacated: Bools, floor: float) -> None:
    levels = level(records)
    highest = records["record"].max() or levels.max()
    carried = (levels > max(CURRENT * highest, floor)) & ~vacated
    size = lower_median(levels[carried])
    records["day"], records["carried"], records["size"] = day, carried, size
    if size:
        ordinary = carried & (levels <= ALIKE * size)
        was, now = levels[records["ordinary"]].max(initial=0), levels[ordinary].max()
        records["resized"] += not was / ALIKE <= now <= was * ALIKE
        records["ordinary"] = ordinary


def peaks(records: Records, sustained: Floats) -> Floats:
    """Each string's peak up to each of these rows of one day."""
    today = np.fmax.accumulate(np.fmax(sustained, records["today"]))
    records["today"] = today[-1].copy()
    return np.maximum(today, records["recent"])


def lower_median(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else 0.0
