"""When each string last gave a value, and whether it has lately given one that it could be judged by."""

from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.middle import DIM, NIGHT, UNREADABLE
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.times import DAY, HOUR, LONGEST_STEP_NS, MINUTE
from stringwatch.stages.quality.sheet import Sheet

# Yesterday's word holds through the night, for a string that goes on reporting.
_OVERNIGHT_NS = DAY + 6 * HOUR
_MISSED_STEPS = 3
_SLOW_NS = 15 * MINUTE  # a pace that is not yet known
_MISSING, _UNUSED = int(Flag.MISSING), int(Flag.UNUSED)


class Recency(NamedTuple):
    """As of the last row. `Intake` describes the fields."""

    silent: dict[str, int]
    pausing: tuple[str, ...]
    unjudged: tuple[str, ...]


def fresh(count: int) -> Lane:
    # The times of each string's last three values, the latest last, and of its last usable one.
    return {"valued_ns": np.full((3, count), -1), "judged_ns": np.full(count, -1)}


def note(sheet: Sheet) -> None:
    if not sheet.unit:
        return
    lane, time_ns, marks = sheet.lane, sheet.time_ns, sheet.marks
    if "valued_ns" not in lane:
        lane |= fresh(len(sheet.strings))
    fit = (marks & (UNREADABLE | NIGHT) == 0) & (sheet.output > 0)
    if fit.all():
        lane["judged_ns"][:] = time_ns[-1]
        for now_ns in time_ns[-3:]:
            lane["valued_ns"][:2], lane["valued_ns"][2] = lane["valued_ns"][1:], now_ns
        sheet.alarms.state.pop("recency", None)
        return
    missing = marks & _MISSING != 0
    times = np.concatenate((lane["valued_ns"], np.where(missing, -1, time_ns[:, None])))
    lane["valued_ns"] = valued_ns = np.sort(times, axis=0)[-3:].copy()
    lane["judged_ns"] = judged_ns = np.maximum(
        np.where(fit, time_ns[:, None], -1).max(axis=0), lane["judged_ns"]
    )
    # A string may report less often than its group. The longer of its pauses may be a night.
    pace_ns = np.where(valued_ns[:2] < 0, _SLOW_NS, np.diff(valued_ns, axis=0)).min(axis=0)
    pace_ns = np.clip(pace_ns, lane["step_ns"], max(lane["step_ns"], LONGEST_STEP_NS))

    last, age_ns = marks[-1], np.where(judged_ns < 0, np.inf, time_ns[-1] - judged_ns)
    checked = fit[-1] | missing[-1] & (age_ns <= _MISSED_STEPS * pace_ns) & (judged_ns == valued_ns[2])
    checked |= (last & DIM != 0) & (last & UNREADABLE == 0) & (age_ns <= _OVERNIGHT_NS)
    since_ns = np.where(valued_ns[2] < 0, lane["first_ns"], valued_ns[2])
    silent = missing[-1] & (last & _UNUSED == 0)
    overdue = time_ns[-1] - since_ns > _MISSED_STEPS * pace_ns
    sheet.alarms.state["recency"] = Recency(
        {sheet.strings[column]: int(since_ns[column]) for column in np.flatnonzero(silent)},
        tuple(compress(sheet.strings, silent & ~overdue)),
        tuple(compress(sheet.strings, ~checked)),
    )


def latest(state: State) -> Recency:
    silent, pausing, unjudged = state.get("recency", ({}, (), ()))
    return Recency(silent, tuple(pausing), tuple(unjudged))


def forget(state: State, strings: Collection[str]) -> None:
    silent, *names = latest(state)
    silent = {name: time_ns for name, time_ns in silent.items() if name not in strings}
    state["recency"] = silent, *([name for name in each if name not in strings] for each in names)
