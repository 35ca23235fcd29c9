"""Lists as one the incidents that several groups have of one cause: a logger, or an irradiance sensor.

Each group's incidents are found without sight of the others', so this is done only for a reader.
"""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from msgspec.structs import replace

from stringwatch.schemas import Incident

_SHARED_KINDS = frozenset({"no_data", "irradiance_sensor"})
# Groups notice a start or an end in their own daylight. It may differ by this share of the time between,
_SLACK = 0.2
# and by no more than a night and a day.
_MOST_SLACK = timedelta(days=1)


def listed(incidents: Iterable[Incident]) -> list[Incident]:
    """In their order. A joint one has the place and the id of its earliest part."""
    incidents = list(incidents)
    shared = [each for each in incidents if each.kind in _SHARED_KINDS and each.state == "closed"]
    parts: dict[str, list[Incident]] = {}
    recent: list[Incident] = []
    for incident in sorted(shared, key=lambda each: (each.started_at, each.group, each.id)):
        recent = [each for each in recent if incident.started_at - each.started_at <= _MOST_SLACK]
        if first := next((each for each in recent if _alike(each, incident)), None):
            parts[first.id].append(incident)
        else:
            parts[incident.id] = [incident]
            recent.append(incident)
    absorbed = {each.id for own in parts.values() for each in own[1:]}
    return [_joint(parts.get(each.id, [each])) for each in incidents if each.id not in absorbed]


def _alike(one: Incident, other: Incident) -> bool:
    if (one.kind, one.severity, one.muted) != (other.kind, other.severity, other.muted):
        return False
    if not (one.ended_at and other.ended_at) or not _same_gaps(one, other):
        return False
    slack = min(_MOST_SLACK, _SLACK * min(one.ended_at - one.started_at, other.ended_at - other.started_at))
    return abs(one.started_at - other.started_at) <= slack and abs(one.ended_at - other.ended_at) <= slack


def _same_gaps(one: Incident, other: Incident) -> bool:
    """Groups count one sensor's lapses differently, but not one logger's."""
    return one.kind != "no_data" or one.occurrence_count == other.occurrence_count


def _joint(parts: list[Incident]) -> Incident:
    if len(parts) == 1:
        return parts[0]
    places = dict.fromkeys(
        (each.group, string) for each in sorted(parts, key=lambda each: each.group) for string in each.strings
    )
    ambiguous = max(Counter(string for _, string in places).values(), default=0) > 1
    return replace(
        parts[0],
        group=", ".join(sorted({each.group for each in parts})),
        strings=[f"{group}/{string}" if ambiguous else string for group, string in places],
        detected_at=min(each.detected_at for each in parts),
        ended_at=max(each.ended_at for each in parts if each.ended_at),
    )
