"""Persistence and hysteresis: how verdicts, taken in time order, open and close a group's incidents."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from msgspec.structs import replace

from stringwatch.schemas import Evidence, Incident, Verdict
from stringwatch.schemas.plant import Maintenance
from stringwatch.schemas.times import to_datetime
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.incidents import describe, recurring
from stringwatch.stages.incidents.state import Case, GroupState, Opinion, family_of, slot_of
from stringwatch.stages.levels import QUALITY

RETIRED = "It was retired or renamed, and is no longer watched. The fault was not seen to end."
# Their figures change only with news, so a repeat that words them differently is news.
_RESTATING = ("peers", "expected")
# It sets a string against the others of its group, so what the whole group suffers does not explain it.
# Nor does it explain what a device says of one input.
_RELATIVE = "peers"


@dataclass
class Casebook:
    """Applies events to one group's state, and gathers the incidents that they changed."""

    state: GroupState
    maintenance: Sequence[Maintenance]
    closed: list[Incident] = field(default_factory=list)
    touched: dict[str, None] = field(default_factory=dict)  # slots, in order

    def changes(self) -> list[Incident]:
        cases = self.state.cases
        return self.closed + [describe.incident(self.state, s, cases[s]) for s in self.touched if s in cases]

    def hear(self, method: str, model: str, verdict: Verdict) -> int | None:
        """Note a verdict. Returns the time at which its hold ends, if it starts one."""
        slot = slot_of(verdict)
        opinion = self.state.opinions.get(slot, {}).get(method)
        since_ns = verdict.time_ns if verdict.since_ns is None else min(verdict.since_ns, verdict.time_ns)
        if opinion is None:
            if verdict.state != "abnormal":
                return None
            opinion = Opinion(model, verdict, since_ns, state="normal", lost_wh=verdict.lost_wh)
            self.state.opinions.setdefault(slot, {})[method] = opinion
        elif verdict.state != "abnormal" and not opinion.confirmed:
            self._forget(slot, method)
            return None
        elif verdict.state == "abnormal":
            self._restate(slot, method, opinion, model, verdict, since_ns)
        if verdict.lost_wh is not None:
            opinion.lost_wh = verdict.lost_wh
        self._review_pattern(slot, verdict.time_ns)
        if verdict.state == opinion.state:
            return None
        opinion.state, opinion.due_ns = verdict.state, None
        opinion.ended_ns = since_ns if verdict.state == "normal" else None
        if verdict.state == "normal" or not opinion.confirmed:
            opinion.due_ns = verdict.time_ns + max(0, verdict.hold_ns)
        return opinion.due_ns

    def end_hold(self, method: str, verdict: Verdict, time_ns: int) -> None:
        slot = slot_of(verdict)
        opinion = self.state.opinions.get(slot, {}).get(method)
        if opinion is None or opinion.due_ns != time_ns:
            return
        opinion.due_ns = None
        if opinion.state == "abnormal":
            opinion.confirmed = True
            self._enter(method, opinion, time_ns)
            return
        self._bank(slot, method, opinion)
        self._forget(slot, method)
        if case := self.state.cases.get(slot):
            case.ended_ns = max(case.ended_ns, opinion.ended_ns or time_ns)
            self.touched[slot] = None
            if not any(other.confirmed for other in self.state.opinions.get(slot, {}).values()):
                self._close(slot, case, time_ns)

    def follow_maintenance(self, time_ns: int) -> None:
        """An open incident is muted while a window lasts. A fault that outlasts it is told after all."""
        for slot, case in self.state.cases.items():
            if (muted := self._muted(case, time_ns)) == case.muted:
                continue
            if muted or any(each.state == "abnormal" for each in self.state.opinions.get(slot, {}).values()):
                case.muted = muted
                self.touched[slot] = None

    def retire(self, string: str, time_ns: int) -> None:
        """Close what concerns this string alone, take it out of its group's incidents, and forget it."""
        state = self.state
        for slot, case in list(state.cases.items()):
            if case.strings == [string]:
                case.ended_ns = time_ns
                told = describe.incident(state, slot, state.cases.pop(slot), closed=True)
                self.closed.append(replace(told, action=RETIRED))
                state.opinions.pop(slot, None)
            elif string in case.strings:
                case.strings.remove(string)
                self.touched[slot] = None
        state.recurrences = {
            key: each
            for key, each in state.recurrences.items()
            if string not in each.told.strings or any(key == case.recurs for case in state.cases.values())
        }
        for slot in [slot for slot in state.opinions if slot.partition(":")[2] == string]:
            del state.opinions[slot]
        for heard in [heard for heard in state.heard_ns if heard.split(":", 2)[2] == string]:
            del state.heard_ns[heard]
        for each in (state, *state.backfills.values()):
            each.lost_wh.pop(string, None)

    def retire_all(self, time_ns: int) -> None:
        for slot, case in list(self.state.cases.items()):
            case.ended_ns = time_ns
            self.closed.append(
                replace(describe.incident(self.state, slot, case, closed=True), action=RETIRED)
            )
        self.state.cases.clear()

    def _restate(
        self, slot: str, method: str, opinion: Opinion, model: str, verdict: Verdict, since_ns: int
    ) -> None:
        if opinion.state == "normal" and since_ns != opinion.since_ns:
            self._bank(slot, method, opinion)
            opinion.since_ns, opinion.lost_wh = since_ns, None
        self.touched[slot] = None
        # Figures are kept from the verdict that brought news, since repeats fall where blocks are cut.
        claim = opinion.claim
        same = (verdict.kind, verdict.location, verdict.strings) == (
            claim.kind,
            claim.location,
            claim.strings,
        )
        if method in _RESTATING and verdict.kind == claim.kind:
            same &= verdict.detail == claim.detail
        if same or (verdict.kind in describe.VAGUE_KINDS and claim.kind not in describe.VAGUE_KINDS):
            return
        opinion.model, opinion.claim = model, verdict
        if opinion.confirmed:
            self._enter(method, opinion, verdict.time_ns)

    def _enter(self, method: str, opinion: Opinion, time_ns: int) -> None:
        """Put a confirmed opinion on record: in its own case, its group's, or a new one."""
        claim, cases = opinion.claim, self.state.cases
        slot = slot_of(claim)
        evidence = Evidence(
            method=method,
            model=opinion.model,
            kind=claim.kind,
            time=to_datetime(claim.time_ns),
            location=claim.location,
            confidence=claim.confidence,
            detail=claim.detail,
        )
        if slot not in cases and any(self._explains(each, slot, [method]) for each in cases):
            return
        strings = (
            [claim.string] if claim.string != WHOLE_GROUP else list(claim.strings or self.state.strings())
        )
        if is_new := slot not in cases:
            key = sha256(f"{self.state.group}\0{slot}\0{time_ns}".encode()).hexdigest()[:16]
            cases[slot] = Case(key, claim.string, claim.category, strings, opinion.since_ns, time_ns)
            cases[slot].muted = self._muted(cases[slot], time_ns)
        case = cases[slot]
        case.strings = list(dict.fromkeys(case.strings + strings))
        case.started_ns = min(case.started_ns, opinion.since_ns)
        case.evidence[method] = evidence
        if claim.measured_w is not None or claim.expected_w is not None:
            case.power_w[method] = claim.measured_w, claim.expected_w
        case.day_wh = case.day_wh or claim.day_wh or 0.0
        self.touched[slot] = None
        if is_new:
            case.recurs = recurring.find(self.state, case, claim.kind)
        self._review_pattern(slot, time_ns)
        if claim.string == WHOLE_GROUP:
            self._absorb(slot, case, time_ns)

    def _explains(self, group_slot: str, slot: str, methods: Collection[str]) -> bool:
        """Whether a case is the group's, and accounts for what these methods see on one of its strings."""
        case, string = self.state.cases[group_slot], slot.partition(":")[2]
        if (
            case.string != WHOLE_GROUP
            or string not in case.strings
            or family_of(group_slot) != family_of(slot)
        ):
            return False
        if _RELATIVE in methods or (QUALITY in methods and case.category == "fault"):
            return any(each.kind == "outage" for each in case.evidence.values())
        return True

    def _review_pattern(self, slot: str, time_ns: int) -> None:
        if (case := self.state.cases.get(slot)) and case.recurs:
            told = describe.by_itself(self.state, slot, case)
            if recurring.stands_out(self.state.recurrences[case.recurs], case, told, time_ns):
                self._leave_pattern(slot, case)

    def _leave_pattern(self, slot: str, case: Case) -> None:
        """The recurring incident is again as it was, and the case goes on under an id of its own."""
        if case.recurs:
            self.closed.append(self.state.recurrences[case.recurs].told)
            case.recurs, self.touched[slot] = "", None

    def _absorb(self, group_slot: str, group_case: Case, time_ns: int) -> None:
        """Close the strings' own incidents that turn out to be the group's."""
        for slot, case in list(self.state.cases.items()):
            if case.started_ns >= group_case.started_ns and self._explains(group_slot, slot, case.evidence):
                self._leave_pattern(slot, case)
                case.ended_ns = time_ns
                told = describe.incident(self.state, slot, self.state.cases.pop(slot), closed=True)
                group_id = describe.incident(self.state, group_slot, group_case).id
                action = f"See incident {group_id}: the whole group is affected."
                self.closed.append(replace(told, energy_lost_wh=None, action=action))

    def _close(self, slot: str, case: Case, time_ns: int) -> None:
        # A fault that was there before the work began is on record as what it was.
        case.muted = case.muted and self._muted(case, case.detected_ns)
        self._review_pattern(slot, time_ns)
        told = describe.by_itself(self.state, slot, case, closed=True)
        self.closed.append(describe.incident(self.state, slot, case, closed=True))
        del self.state.cases[slot]
        recurring.remember(self.state, case, told, self.closed[-1], time_ns)
        for string in case.strings if told.energy_lost_wh else ():
            share = (told.energy_lost_wh or 0.0) / len(case.strings)
            self.state.lost_wh[string] = self.state.lost_wh.get(string, 0.0) + share
        if case.string == WHOLE_GROUP:
            order = {string: place for place, string in enumerate(case.strings)}
            hidden = [each for each in self.state.opinions if family_of(each) == family_of(slot)]
            hidden = [each for each in hidden if each.partition(":")[2] in order]
            self._release(sorted(hidden, key=lambda each: (order[each.partition(":")[2]], each)), time_ns)

    def _release(self, slots: list[str], time_ns: int) -> None:
        """A string that stays faulty when its group recovers gets an incident of its own."""
        for slot in slots:
            if slot in self.state.cases:
                continue
            for method, opinion in sorted(self.state.opinions.get(slot, {}).items()):
                if opinion.state != "abnormal":
                    self._forget(slot, method)
                elif opinion.confirmed:
                    self._enter(method, opinion, time_ns)

    def _bank(self, slot: str, method: str, opinion: Opinion) -> None:
        if (case := self.state.cases.get(slot)) and opinion.lost_wh is not None:
            case.earlier_wh[method] = case.earlier_wh.get(method, 0.0) + opinion.lost_wh

    def _forget(self, slot: str, method: str) -> None:
        del self.state.opinions[slot][method]
        if not self.state.opinions[slot]:
            del self.state.opinions[slot]

    def _muted(self, case: Case, time_ns: int) -> bool:
        return any(
            window.start_ns <= time_ns <= window.end_ns
            and window.group in (None, self.state.group)
            and (not window.strings or set(case.strings) <= set(window.strings))
            for window in self.maintenance
        )
