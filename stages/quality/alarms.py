"""Turns the checks' evidence into verdicts: debounced, one a slot, and one for a group that fails as one."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, get_args

import numpy as np

from stringwatch.models.method import State
from stringwatch.schemas import Verdict
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.readings import Alarm
from stringwatch.schemas.verdicts import WHOLE_GROUP, Category

MOVED = "strings_moved"
_DETAILS = {
    "stuck_sensor": "the reading has not changed for hours",
    "scale_error": "the power changed its scale, or disagrees with voltage times current",
    "implausible_value": "the reading is far above what this string can make",
    "irradiance_sensor": "the irradiance is missing, frozen, or too low for what the strings make",
    "bad_clock": "row after row is dated a month or more from the others",
    "gap": "no rows came for more than a day",
    "no_data": "no readings came while there should have been some",
    "ground_fault": "the device reports a ground fault",
    "blown_fuse": "the device reports a blown fuse",
    "arc_fault": "the device reports an arc",
}
_CATEGORIES: dict[str, Category] = {"no_data": "no_data", "gap": "no_data"}
_CATEGORIES |= dict.fromkeys(get_args(Alarm), "fault")
_MOVED_LAYER = 2  # beside whatever alarm the group has
_ENOUGH = 1 - 1e-9


class Change(NamedTuple):
    time_ns: int
    raised: bool
    kind: str
    string: str
    since_ns: int
    strings: tuple[str, ...] = ()  # of a change for the group that does not concern all in use
    detail: str = ""
    layer: int = 0


@dataclass
class Alarms:
    state: State
    strings: tuple[str, ...]
    changes: list[Change] = field(default_factory=list)

    def weigh(self, kind: str, time_ns: Ints, evidence: Floats, since_ns: Ints | None = None) -> None:
        """Evidence for a fault is positive, and against it negative. An unbroken 1 of either decides."""
        watched = self.state.setdefault("watched", {}).setdefault(kind, {})
        suspects = (evidence.max(axis=0) > 0).tolist()
        for column, string in enumerate(self.strings):
            if not (suspects[column] or string in watched):
                continue
            raised, score, began_ns = watched.pop(string, (False, 0.0, 0))
            rows = np.flatnonzero(evidence[:, column])
            times = time_ns[rows].tolist()
            starts = times if since_ns is None else since_ns[rows, column].tolist()
            for now_ns, start_ns, weight in zip(times, starts, evidence[rows, column].tolist(), strict=True):
                if (weight > 0) == raised:
                    score = 0.0
                    continue
                began_ns = began_ns if score else now_ns if raised else start_ns
                score += abs(weight)
                if score >= _ENOUGH:
                    raised, score = not raised, 0.0
                    self.changes.append(Change(now_ns, raised, kind, string, began_ns))
            if raised or score:
                watched[string] = [raised, score, began_ns]

    def watching(self, kind: str) -> bool:
        return bool(self.state.get("watched", {}).get(kind))

    def end_all(self, time_ns: int) -> list[Verdict]:
        for kind, watched in self.state.get("watched", {}).items():
            for string in self.strings:
                if watched.pop(string, [False])[0]:
                    self.changes.append(Change(time_ns, False, kind, string, time_ns))
        return self.verdicts(np.array([time_ns]), np.zeros((1, len(self.strings)), bool))

    def verdicts(self, time_ns: Ints, unused: Bools) -> list[Verdict]:
        verdicts = []
        for (now_ns, raised, kind), alike in groupby(sorted(self.changes), lambda change: change[:3]):
            changes = {change.string: change for change in alike}
            row = min(int(time_ns.searchsorted(now_ns)), len(time_ns) - 1)
            in_use = [name for name, idle in zip(self.strings, unused[row], strict=True) if not idle]
            if raised and len(in_use) > 1 and changes.keys() >= set(in_use):
                self.state.setdefault("together", {})[kind] = list(changes)
                changes = {WHOLE_GROUP: min(changes.values(), key=lambda change: change.since_ns)}
            for string, change in changes.items():
                if kind == MOVED:
                    verdicts += self._mention(change, in_use)
                elif (target := string if raised else self._released(kind, string)) is not None:
                    if target != string and kind == "no_data":  # the last of a cohort was retired
                        change = change._replace(layer=int(self.state.get("cohort", {}).get("in_part", 0)))
                    verdicts += self._say(change._replace(string=target), in_use)
        return verdicts

    def _mention(self, event: Change, in_use: list[str]) -> list[Verdict]:
        """An incident that closes at once. Verdicts of one instant would cancel each other."""
        event = event._replace(layer=_MOVED_LAYER)
        opening = self._say(event._replace(time_ns=event.time_ns - 1), in_use)
        return opening + self._say(event._replace(raised=False), in_use)

    def _released(self, kind: str, string: str) -> str | None:
        """Whose alarm ends with this string's: its own, its group's if it is the last, or nobody's."""
        together = self.state.get("together", {}).get(kind, [])
        if string not in together:
            return string
        together.remove(string)
        return None if together else WHOLE_GROUP

    def _say(self, change: Change, in_use: list[str]) -> list[Verdict]:
        """Several kinds share a slot, which is normal only when all of them are."""
        category = _CATEGORIES.get(change.kind, "sensor")
        slots, slot = self.state.setdefault("slots", {}), f"{category}{change.layer or ''}:{change.string}"
        kinds = [kind for kind in slots.pop(slot, []) if kind != change.kind] + [change.kind] * change.raised
        if kinds:
            slots[slot] = kinds
            if not change.raised:
                return []
        return [
            Verdict(
                string=change.string,
                time_ns=change.time_ns,
                state="abnormal" if change.raised else "normal",
                category=category,
                kind="no_data" if category == "no_data" else change.kind,
                since_ns=change.since_ns,
                strings=tuple(change.strings or in_use or self.strings)
                if change.string == WHOLE_GROUP
                else (),
                layer=change.layer,
                detail=(change.detail or _DETAILS[change.kind]) if change.raised else "",
            )
        ]
