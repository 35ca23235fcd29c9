"""Words an open case as an incident, and a group's state as its status."""

import math
from collections import Counter
from typing import get_args

import msgspec

from stringwatch.schemas import Evidence, Incident, Location
from stringwatch.schemas.readings import Alarm
from stringwatch.schemas.times import to_datetime
from stringwatch.schemas.verdicts import IN_DOUBT, WHOLE_GROUP
from stringwatch.stages.incidents import advice, recurring
from stringwatch.stages.incidents.loss import lost_wh, naming_rank, power_rank
from stringwatch.stages.incidents.state import Case, GroupState
from stringwatch.stages.incidents.status import status
from stringwatch.stages.levels import QUALITY

__all__ = ["VAGUE_KINDS", "by_itself", "incident", "lost_wh", "status"]

# They say that something is wrong, but not what.
VAGUE_KINDS = frozenset({"departure", "power_loss"})
# Shade can cost as much as a ground fault, so their word alone makes no hazard.
_NAME_BY_LOSS_ALONE = frozenset({"bham"})


def incident(state: GroupState, slot: str, case: Case, closed: bool = False) -> Incident:
    told = by_itself(state, slot, case, closed)
    return recurring.folded(state.recurrences[case.recurs], case, told) if case.recurs else told


def by_itself(state: GroupState, slot: str, case: Case, closed: bool = False) -> Incident:
    evidence = [case.evidence[method] for method in sorted(case.evidence, key=naming_rank)]
    votes = Counter(each.kind for each in evidence if each.kind not in VAGUE_KINDS)
    kind = votes.most_common(1)[0][0] if votes else evidence[0].kind
    if (own_word := case.evidence.get(QUALITY)) and own_word.kind in get_args(Alarm):
        kind = own_word.kind  # the device knows best
    measured_w, expected_w = case.power_w[min(case.power_w, key=power_rank)] if case.power_w else (None, None)
    seen = any(each.kind == kind and each.method not in _NAME_BY_LOSS_ALONE for each in evidence)
    severity = advice.severity(
        case.category, kind if seen else "power_loss", case.string == WHOLE_GROUP, measured_w, expected_w
    )
    seasonal = kind == "drift" and all(each.confidence == IN_DOUBT for each in evidence)
    return Incident(
        id=case.id,
        state="closed" if closed else "open",
        group=state.group,
        strings=list(case.strings),
        category=case.category,
        kind=kind,
        severity="info" if case.muted or seasonal else severity,
        location=_location(evidence),
        started_at=to_datetime(case.started_ns),
        detected_at=to_datetime(case.detected_ns),
        ended_at=to_datetime(max(case.ended_ns, case.started_ns)) if closed else None,
        measured_w=_rounded(measured_w),
        expected_w=_rounded(expected_w),
        energy_lost_wh=_rounded(lost_wh(state, slot, case)),
        evidence=evidence,
        action=advice.action(kind),
        muted=case.muted,
    )


def _location(evidence: list[Evidence]) -> Location | None:
    """Each part of the place from the first method that knows it."""
    parts = {}
    for each in reversed(evidence):
        if each.location:
            parts.update(
                {k: v for k, v in msgspec.structs.asdict(each.location).items() if v not in (None, ())}
            )
    if "panels" in parts:  # a count worked out from power adds nothing to their numbers
        parts.pop("modules", None)
    return Location(**parts) if parts else None


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None
