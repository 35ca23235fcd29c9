"""When each string last gave a value, and whether it has lately given one that it could be judged by."""

from collections.abc import Collection

import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.middle import DIM, NIGHT, UNREADABLE
from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.stages.quality.sheet import Sheet

# Yesterday's word holds through the night, for a string that goes on reporting.
_OVERNIGHT_NS = DAY + 6 * HOUR
_MISSED_STEPS = 3
_MISSING, _UNUSED = int(Flag.MISSING), int(Flag.UNUSED)


def fresh(count: int) -> Lane:
    return {"valued_ns": np.full(count, -1), "judged_ns": np.full(count, -1)}


def note(sheet: Sheet) -> None:
    if not sheet.unit:
        return
    lane, time_ns, marks = sheet.lane, sheet.time_ns, sheet.marks
    if "valued_ns" not in lane:
        lane |= fresh(len(sheet.strings))
    fit = (marks & (UNREADABLE | NIGHT) == 0) & (sheet.output > 0)
    if fit[-1].all():
        lane["valued_ns"][:] = lane["judged_ns"][:] = time_ns[-1]
        sheet.alarms.state.pop("recency", None)
        return
    missing = marks & _MISSING != 0
    valued_ns = _latest(time_ns, ~missing, np.where(lane["valued_ns"] < 0, time_ns[0], lane["valued_ns"]))
    judged_ns = _latest(time_ns, fit, lane["judged_ns"])
    lane["valued_ns"], lane["judged_ns"] = valued_ns, judged_ns
    last, age_ns = marks[-1], np.where(judged_ns < 0, np.inf, time_ns[-1] - judged_ns)
    checked = fit[-1] | missing[-1] & (age_ns <= _MISSED_STEPS * lane["step_ns"])
    checked |= (last & DIM != 0) & (last & UNREADABLE == 0) & (age_ns <= _OVERNIGHT_NS)
    silent = np.flatnonzero(missing[-1] & (last & _UNUSED == 0))
    sheet.alarms.state["recency"] = (
        {sheet.strings[column]: int(valued_ns[column]) for column in silent},
        [sheet.strings[column] for column in np.flatnonzero(~checked)],
    )


def latest(state: State) -> tuple[dict[str, int], tuple[str, ...]]:
    """As of the last row: the silent strings with the time of their last value, and the unjudged ones."""
    silent, unjudged = state.get("recency", ({}, ()))
    return silent, tuple(unjudged)


def forget(state: State, strings: Collection[str]) -> None:
    silent, unjudged = latest(state)
    state["recency"] = (
        {name: time_ns for name, time_ns in silent.items() if name not in strings},
        [name for name in unjudged if name not in strings],
    )


def _latest(time_ns: Ints, where: Bools, before_ns: Ints) -> Ints:
    return np.asarray(np.maximum(np.where(where, time_ns[:, None], -1).max(axis=0), before_ns))
