"""Strings that were plugged into other inputs: spare ones come alive as just as many fall to nothing."""

from itertools import compress

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality import records
from stringwatch.stages.quality.alarms import MOVED, Change
from stringwatch.stages.quality.records import CURRENT, Records
from stringwatch.stages.quality.sheet import Sheet

# Shares of an ordinary string's record. The first is just over a meter's offset, so that a move is
# suspected at dawn before an outage is. The second takes a vacated input back into use.
_ALIVE, _IN_USE = 0.015, 0.05
# A spare input is not alive before it gives this many times the offset that it has shown.
_OVER_OFFSET = 2
# Of what the new inputs carry. A string that is merely in less light has more.
_NOTHING = 1 / 3
# Recorded hours that the work may take. A string that was dead for longer has lost energy.
_LATELY_H = 72
# Longer than an inverter is late in the morning, and more than one reading at any pace.
_CONFIRMING_H, _MOST_H_A_ROW = 1.0, 0.5


class Moves(Records):
    """Part of a lane."""

    alive_above: Floats  # infinite for an input that is not spare
    woke_h: Floats  # the lane's age when a spare input came alive, else NaN
    movable: Bools  # produced until lately, and never beside the inputs that woke
    vacated: Bools
    heir: Bools  # took over a string today
    matched_h: float  # for which the new inputs have matched the old
    woke_ns: int


def fresh(count: int) -> dict[str, object]:
    flags = {name: np.zeros(count, bool) for name in ("movable", "vacated", "heir")}
    levels = {"alive_above": np.full(count, np.inf), "woke_h": np.full(count, np.nan)}
    return {"matched_h": 0.0, "woke_ns": 0, **flags, **levels}


def end_day(moves: Moves) -> None:
    """The records go with the strings."""
    if (left := moves["vacated"] & moves["carried"]).any():
        for kept in (moves["record"], moves["recent"], moves["days"]):
            kept[moves["heir"]] = np.maximum(kept[moves["heir"]], kept[left].min())
            kept[left] = 0
    moves["heir"][:] = False


def begin_day(moves: Moves, age_h: float, floor: float) -> None:
    waiting = age_h - moves["woke_h"] <= _LATELY_H
    alive_above = np.maximum(_OVER_OFFSET * records.level(moves), max(_ALIVE * moves["size"], floor))
    spare = ~moves["carried"] & (moves["size"] > 0)
    moves["alive_above"] = np.where(waiting, moves["alive_above"], np.where(spare, alive_above, np.inf))
    moves["woke_h"][~waiting] = np.nan


def follow(sheet: Sheet, rows: slice, sustained: Floats, moves: Moves) -> Bools:
    """Where, in these rows of one day, an input is without its string or seems to be."""
    vacated = np.empty(sustained.shape, bool)
    vacated[:] = moves["vacated"]
    in_use_above = _IN_USE * moves["size"]
    stirring = sheet.output[rows] > moves["alive_above"]
    if moves["vacated"].any():
        stirring |= moves["vacated"] & (sustained > in_use_above)
    if stirring.any():
        for at, row in enumerate(range(rows.start, rows.stop)):
            moves["vacated"] &= ~(sustained[at] > in_use_above)
            alive = sheet.output[row] > moves["alive_above"]
            vacated[at] = (alive.any() and _suspects(sheet, row, alive, moves)) | moves["vacated"]
    return vacated & ~sheet.declared


def _suspects(sheet: Sheet, row: int, alive: Bools, moves: Moves) -> Bools:
    """The inputs whose strings the live spare ones seem to have. Tells of the move once it is sure."""
    if (woke := alive & np.isnan(moves["woke_h"])).any():
        moves["woke_h"][woke] = sheet.age_h[row]
        moves["movable"] = moves["carried"] & (moves["idle_h"] <= _LATELY_H) & ~moves["vacated"]
        moves["matched_h"], moves["woke_ns"] = 0.0, int(sheet.time_ns[row])
    share = sheet.output[row] / records.level(moves)
    moves["movable"] &= ~(share > CURRENT) & ~sheet.declared & ~alive
    old: Bools = moves["movable"] & (share < _NOTHING * sheet.output[row, alive].min() / moves["size"])
    if not moves["movable"].any():
        _settle(moves, alive)
    if old.sum() != alive.sum():
        return np.zeros_like(old)
    moves["matched_h"] += min(float(sheet.hours[row]), _MOST_H_A_ROW)
    if moves["matched_h"] >= _CONFIRMING_H:
        moves["vacated"] = moves["vacated"] & ~alive | old
        moves["heir"] |= alive
        _settle(moves, alive)
        _tell(sheet, row, old, alive, moves["woke_ns"])
    return old


def _settle(moves: Moves, inputs: Bools) -> None:
    """They are spare no longer."""
    moves["alive_above"][inputs], moves["woke_h"][inputs] = np.inf, np.nan


def _tell(sheet: Sheet, row: int, old: Bools, new: Bools, since_ns: int) -> None:
    left, taken = (tuple(compress(sheet.strings, each)) for each in (old, new))
    detail = f"moved from {', '.join(left)} to {', '.join(taken)}"
    change = Change(int(sheet.time_ns[row]), True, MOVED, WHOLE_GROUP, since_ns, left + taken, detail)
    sheet.alarms.changes.append(change)
