"""A group's strings as they stand. "ok" is said only of a string that was judged recently."""

import math
from collections import Counter
from collections.abc import Collection, Iterable

from stringwatch.schemas.incidents import GroupStatus, StringState
from stringwatch.schemas.times import MINUTE, SECOND
from stringwatch.schemas.verdicts import Intake
from stringwatch.stages.incidents.advice import NO_ALARM
from stringwatch.stages.incidents.loss import lost_wh, power_rank
from stringwatch.stages.incidents.state import GroupState, Stream

_WORST_FIRST: tuple[StringState, ...] = ("fault", "sensor", "no_data")
_MISSED_BLOCKS = 5
_HARMLESS = NO_ALARM - {"snow"}  # a string under snow is not checked


def status(state: GroupState, declared: Collection[str] = (), retired: Collection[str] = ()) -> GroupStatus:
    power: dict[str, float] = {}
    expected: dict[str, float] = {}
    seen: dict[str, float] = {}
    judged: set[str] = set()
    intake = state.intake or Intake()
    for stream in sorted(state.streams.values(), key=lambda stream: stream.seen_ns):
        if not stream.seen_ns:
            continue
        silent, unjudged = (intake.silent, intake.unjudged) if stream.input == "clean" else ({}, ())
        seen |= {name: silent.get(name, stream.seen_ns) / SECOND for name in stream.strings}
        if state.stale or _is_left_behind(stream, state):
            continue
        power |= _known(stream.strings, stream.power_w)
        if not stream.unjudged:
            judged |= set(stream.strings).difference(unjudged)
            for method in sorted(stream.expected_w, key=power_rank, reverse=True):
                expected |= _known(stream.strings, stream.expected_w[method])

    troubles: dict[str, list[StringState]] = {}
    verdicts: dict[str, dict[str, str]] = {}
    for case in state.cases.values():
        for string in case.strings:
            if not case.muted and not all(each.kind in _HARMLESS for each in case.evidence.values()):
                troubles.setdefault(string, []).append(case.category)
            for each in case.evidence.values():
                verdicts.setdefault(each.method, {})[string] = each.kind

    def state_of(name: str) -> StringState:
        if name in troubles:
            return min(troubles[name], key=_WORST_FIRST.index)
        return "ok" if name in judged else "unknown" if name in named else "no_data"

    named, lost = dict.fromkeys(state.strings()), energy_lost_wh(state)
    strings = [name for name in named | dict.fromkeys(declared) if name not in retired]
    return GroupStatus(
        group=state.group,
        strings=strings,
        state=[state_of(name) for name in strings],
        power_w=[power.get(name) for name in strings],
        expected_w=[expected.get(name) for name in strings],
        last_seen_s=[seen.get(name) for name in strings],
        open_incidents=[len(troubles.get(name, ())) for name in strings],
        energy_lost_wh=[float(lost[name]) for name in strings],
        verdicts=verdicts,
        rows_used=intake.rows_used,
        set_aside=intake.set_aside,
    )


def energy_lost_wh(state: GroupState) -> Counter[str]:
    """By string, over all incidents."""
    lost = Counter(state.lost_wh)
    for slot, case in state.cases.items():
        lost.update(dict.fromkeys(case.strings, (lost_wh(state, slot, case) or 0.0) / len(case.strings)))
    for backfill in state.backfills.values():
        lost.update(energy_lost_wh(backfill))
    return lost


def _is_left_behind(stream: Stream, state: GroupState) -> bool:
    """Its strings no longer come, while others of the group do."""
    if stream.input not in ("windows", "clean"):
        return False
    newest_ns = max(other.seen_ns for other in state.streams.values() if other.input == stream.input)
    allowed_ns = 0 if stream.input == "clean" else max(MINUTE, _MISSED_BLOCKS * stream.step_ns)
    return newest_ns - stream.seen_ns > allowed_ns


def _known(strings: Iterable[str], values: list[float | None]) -> dict[str, float]:
    pairs = zip(strings, values, strict=False)
    return {name: value for name, value in pairs if value is not None and math.isfinite(value)}
