"""Missing data that an operator would want to hear of: hours of daylight, or a whole day and night."""

import numpy as np

from stringwatch.models.tracking.scans import previous
from stringwatch.schemas.arrays import Bools
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality import cohort
from stringwatch.stages.quality.alarms import Change
from stringwatch.stages.quality.sheet import Sheet

_DAYLIGHT_H, _UNREACHABLE_H, _BLIND_H = 3.0, 0.5, 30.0
_LONG_GAP_NS = DAY + 6 * HOUR
_DAILY_GAP_NS = 4 * DAY + 2 * HOUR  # portals often lack a day or two of totals


def check(sheet: Sheet, last_ns: int, daylight: Bools, blind: Bools) -> None:
    """`blind` marks rows in which nothing tells day from night."""
    changes, others = sheet.alarms.changes, len(sheet.alarms.changes)
    missing = sheet.marked("missing") & ~sheet.marked("unused")
    if missing.any() or sheet.alarms.watching("no_data"):
        rate = np.where(daylight, 1 / _DAYLIGHT_H, blind / _BLIND_H)[:, None]
        rate = np.where(sheet.marked("zero_poll"), 1 / _DAYLIGHT_H, rate)
        rate = np.where(sheet.marked("unreachable") & (rate > 0), 1 / _UNREACHABLE_H, rate)
        weight = np.minimum(rate * sheet.hours[:, None], 1 / 3)
        sheet.alarms.weigh("no_data", sheet.time_ns, np.where(missing, weight, -0.5))

    # Rows that never came are known only once they resume.
    before_ns = previous(sheet.time_ns, last_ns if last_ns >= 0 else sheet.time_ns[0])
    target = WHOLE_GROUP if len(sheet.strings) > 1 else sheet.strings[0]
    allowed_ns = np.where(sheet.daily, _DAILY_GAP_NS, _LONG_GAP_NS)
    for row in np.flatnonzero(sheet.time_ns - before_ns > allowed_ns):
        start_ns, end_ns = int(before_ns[row]), int(sheet.time_ns[row])
        changes.append(Change(start_ns + int(allowed_ns[row]), True, "gap", target, start_ns))
        changes.append(Change(end_ns, False, "gap", target, end_ns))
    changes[others:] = cohort.gather(sheet, changes[others:], missing, daylight)
