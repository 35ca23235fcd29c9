"""Strings that fall silent together are behind one logger, and share one alarm while that lasts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from stringwatch.schemas.arrays import Bools
from stringwatch.schemas.times import HOUR, MINUTE
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality.alarms import Change
from stringwatch.stages.quality.sheet import Sheet

_KIND = "no_data"
# A logger asks its devices in turn, so their last values are a reading or two apart.
_TOGETHER_NS = 20 * MINUTE
# And they come back in turn. One that is still silent after this has trouble of its own.
_STRAGGLING_NS = HOUR


@dataclass
class _Cohort:
    silent: list[str]  # those whose own alarm stands
    named: list[str] = field(default_factory=list)
    since_ns: int = 0
    back_ns: int = 0  # when the first came back, or 0
    due_ns: int = 0  # by when the rest should have
    in_part: bool = False  # other strings go on, so it leaves the first layer to the silence of them all


def gather(sheet: Sheet, changes: list[Change], missing: Bools, daylight: Bools) -> list[Change]:
    """Turn the strings' own changes, and the group's gaps, into those that are to be told."""
    state = sheet.alarms.state
    if not changes and not state.get("cohort", {}).get("back_ns"):
        return changes
    # `Alarms` keeps this list, and ends the group's alarm when the last of them is retired.
    silent = state.setdefault("together", {}).setdefault(_KIND, [])
    cohort = _Cohort(silent, **state.get("cohort", {"named": list(silent)}))
    cohort.named = [name for name in cohort.named if name in sheet.strings]  # less those retired
    told: list[Change] = []
    for (now_ns, raised, kind), alike in groupby(sorted(changes), lambda change: change[:3]):
        told += _part_with_stragglers(cohort, sheet.time_ns[daylight & (sheet.time_ns < now_ns)].tolist())
        if kind != _KIND:
            told += alike
        elif raised:
            told += _fall_silent(cohort, list(alike), sheet, missing)
        else:
            told += _come_back(cohort, list(alike))
    told += _part_with_stragglers(cohort, sheet.time_ns[daylight].tolist())
    state["cohort"] = {name: value for name, value in vars(cohort).items() if name != "silent"}
    return told


def _fall_silent(cohort: _Cohort, changes: list[Change], sheet: Sheet, missing: Bools) -> list[Change]:
    if cohort.silent:  # a group has one alarm of a category
        cohort.silent += [each.string for each in changes if each.string in cohort.named]
        return [each for each in changes if each.string not in cohort.named]
    row = int(sheet.time_ns.searchsorted(changes[0].time_ns))
    valued_ns = np.where(missing[: row + 1], -1, sheet.time_ns[: row + 1, None]).max(axis=0)
    valued_ns = np.maximum(valued_ns, sheet.lane["valued_ns"][-1] if "valued_ns" in sheet.lane else -1)
    alarmed = np.isin(sheet.strings, [each.string for each in changes])
    last_ns = int(valued_ns[alarmed].max())
    members = alarmed | missing[row] & (np.abs(valued_ns - last_ns) <= _TOGETHER_NS) & (last_ns >= 0)
    if members.sum() < 2:
        return changes
    cohort.silent += [each.string for each in changes]
    cohort.named = [sheet.strings[column] for column in np.flatnonzero(members)]
    cohort.in_part = bool((~members & ~sheet.marked("unused")[row]).any())
    cohort.since_ns, cohort.back_ns = min(each.since_ns for each in changes), 0
    if cohort.in_part and last_ns >= 0:
        # Live, each is by now overdue since its last value. An incident as old takes those in.
        cohort.since_ns = int(valued_ns[members & (valued_ns >= 0)].min())
    return [_opening(cohort, changes[0].time_ns)]


def _come_back(cohort: _Cohort, changes: list[Change]) -> Iterator[Change]:
    for change in changes:
        if change.string not in cohort.silent:
            yield change
            continue
        cohort.silent.remove(change.string)
        if not cohort.back_ns:
            cohort.back_ns, cohort.due_ns = change.since_ns, change.time_ns + _STRAGGLING_NS
        if not cohort.silent:
            cohort.back_ns = 0
            yield change._replace(string=WHOLE_GROUP, layer=int(cohort.in_part))


def _part_with_stragglers(cohort: _Cohort, daylight_ns: list[int]) -> Iterator[Change]:
    """An incident cannot drop a string, so it ends, and those still silent have a new one."""
    if not (cohort.back_ns and cohort.silent):
        return
    if (now_ns := next((at for at in daylight_ns if at > cohort.due_ns), None)) is None:
        return
    yield Change(now_ns - 1, False, _KIND, WHOLE_GROUP, cohort.back_ns, layer=int(cohort.in_part))
    cohort.since_ns = cohort.since_ns or cohort.back_ns  # the first release did not keep it
    cohort.named, cohort.back_ns, cohort.in_part = list(cohort.silent), 0, True
    if len(cohort.silent) > 1:
        yield _opening(cohort, now_ns)
    else:
        yield Change(now_ns, True, _KIND, cohort.silent.pop(), cohort.since_ns)


def _opening(cohort: _Cohort, time_ns: int) -> Change:
    named, layer = tuple(cohort.named), int(cohort.in_part)
    return Change(time_ns, True, _KIND, WHOLE_GROUP, cohort.since_ns, named, layer=layer)
