"""A fault that comes again and again is one incident, until it comes far worse."""

from math import inf

from msgspec.structs import replace

from stringwatch.schemas import Incident
from stringwatch.schemas.incidents import Occurrence
from stringwatch.schemas.times import DAY, to_ns
from stringwatch.stages.incidents import advice
from stringwatch.stages.incidents.state import CHRONIC_KINDS, Case, GroupState, Recurrence

MOST_OCCURRENCES = 1_000
# A fault that is back so soon is the same trouble. So is anything that has come on so many days already.
# Gaps and sensors' faults cost no energy, and each tells which readings to distrust.
_SOON_NS, _LOSS_SOON_NS = 6 * DAY, 30 * DAY  # a loss takes days to be seen to come and go
_RUN_DAYS = {"fault": 2, "sensor": 4, "no_data": 4}
# How long a pattern is remembered. Losses come back with their season.
_MEMORY_NS, _NEXT_YEAR_NS = 120 * DAY, 400 * DAY
_STANDING = CHRONIC_KINDS | {"snow", "shade", "blip"}  # the same thing, however long it lasts
_LOSSES = frozenset({"power_loss", "intermittent_loss", "bypass_diode"})
# Far worse is so many times the worst so far: in energy, and a usual day's at least; or in length.
_WORSE, _BRIEF_NS = 4, 3 * DAY
_DEEP = 0.12  # of the output, for a loss that is back at once
_SLIGHT_DAYS = 0.1  # a pattern that costs less than this each time is minor


def find(state: GroupState, case: Case, kind: str) -> str:
    """The key of the pattern that a new case goes on, if any."""
    key = _key(case, kind)
    pattern = state.recurrences.get(key)
    if (
        pattern is None
        or case.muted
        or _is_open(state, key)
        or set(pattern.told.strings) != set(case.strings)
    ):
        return ""
    if kind in _STANDING or pattern.run >= _RUN_DAYS[case.category]:
        return key if case.started_ns <= _expiry_ns(pattern) else ""
    soon_ns = _LOSS_SOON_NS if kind in _LOSSES else _SOON_NS
    return key if case.category == "fault" and case.started_ns <= pattern.ended_ns + soon_ns else ""


def stands_out(pattern: Recurrence, case: Case, alone: Incident, time_ns: int) -> bool:
    """`alone` is the case by itself."""
    if alone.kind != pattern.told.kind or alone.kind in _STANDING:
        return alone.kind != pattern.told.kind
    if alone.kind in _LOSSES and case.started_ns <= pattern.ended_ns + _SOON_NS:  # it never really ended
        return _depth(alone) > max(2 * pattern.deepest, _DEEP)
    most_wh = max(_WORSE * pattern.worst_wh, case.day_wh) if case.day_wh else inf
    longest_ns = max(_BRIEF_NS, _WORSE * pattern.longest_ns * (alone.kind in _LOSSES))
    return time_ns - case.detected_ns > longest_ns or (alone.energy_lost_wh or 0.0) > most_wh


def folded(pattern: Recurrence, case: Case, alone: Incident) -> Incident:
    """The pattern's incident, with this case as its latest occurrence."""
    before, total_wh = pattern.told, _total_wh(pattern, alone)
    each_wh = max((pattern.lost_wh or 0.0) / before.occurrence_count, alone.energy_lost_wh or 0.0)
    slight = each_wh < _SLIGHT_DAYS * case.day_wh and not advice.is_hazard(alone.kind)
    return replace(
        alone,
        id=before.id,
        severity="minor" if slight and alone.severity != "info" else alone.severity,
        started_at=before.started_at,
        detected_at=before.detected_at,
        energy_lost_wh=total_wh and float(f"{total_wh:.6g}"),
        occurrences=[*(before.occurrences or [_as_one(before)])[1 - MOST_OCCURRENCES :], _as_one(alone)],
        occurrence_count=before.occurrence_count + 1,
    )


def remember(state: GroupState, case: Case, alone: Incident, told: Incident, time_ns: int) -> None:
    """A case has closed. `told` is what was published."""
    patterns, key = state.recurrences, _key(case, alone.kind)
    for old in [old for old, each in patterns.items() if _expiry_ns(each) < case.started_ns]:
        if not _is_open(state, old):
            del patterns[old]
    before, lasted_ns = patterns.get(key), time_ns - case.detected_ns
    run = before.run + (case.started_ns - before.ended_ns > DAY // 2) if before else 1
    ended_ns, lost_wh = to_ns(alone.ended_at or alone.detected_at), alone.energy_lost_wh
    if before and case.recurs:
        worst = max(before.worst_wh, lost_wh or 0.0), max(before.longest_ns, lasted_ns)
        deepest = max(before.deepest, _depth(alone))
        patterns[key] = Recurrence(told, ended_ns, run, _total_wh(before, alone), *worst, deepest)
    elif case.muted or _is_open(state, key):
        return
    elif before and before.told.occurrences and alone.kind not in _LOSSES:
        if lasted_ns <= _BRIEF_NS:  # a second one as bad is no news any more
            before.worst_wh = max(before.worst_wh, lost_wh or 0.0)
    # A long outage stays an incident of its own, whatever follows.
    elif lasted_ns <= _BRIEF_NS or alone.kind in _STANDING | _LOSSES:
        patterns[key] = Recurrence(told, ended_ns, run, lost_wh, lost_wh or 0.0, lasted_ns, _depth(alone))


def _key(case: Case, kind: str) -> str:
    return f"{case.category}:{kind}:{case.string}"


def _is_open(state: GroupState, key: str) -> bool:
    return any(case.recurs == key for case in state.cases.values())


def _expiry_ns(pattern: Recurrence) -> int:
    return pattern.ended_ns + (_NEXT_YEAR_NS if pattern.told.kind in _STANDING | _LOSSES else _MEMORY_NS)


def _depth(told: Incident) -> float:
    return 1 - told.measured_w / told.expected_w if told.measured_w is not None and told.expected_w else 0.0


def _total_wh(pattern: Recurrence, alone: Incident) -> float | None:
    known = [wh for wh in (pattern.lost_wh, alone.energy_lost_wh) if wh is not None]
    return sum(known) if known else None


def _as_one(told: Incident) -> Occurrence:
    return Occurrence(
        started_at=told.started_at,
        detected_at=told.detected_at,
        ended_at=told.ended_at,
        energy_lost_wh=told.energy_lost_wh,
    )
