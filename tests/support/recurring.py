"""Made-up recurring incidents."""

from msgspec.structs import replace

from stringwatch.schemas.incidents import Occurrence


def recurring(incident, count, every, lasting, state="closed"):
    """The incident as it is once it has come `count` times, each of which cost 10 Wh."""
    starts = [incident.started_at + k * every for k in range(count)][-1000:]
    listed = [
        Occurrence(
            started_at=start, detected_at=start + lasting / 2, ended_at=start + lasting, energy_lost_wh=10
        )
        for start in starts
    ]
    if state == "open":
        listed[-1].ended_at = None
    return replace(
        incident,
        state=state,
        ended_at=listed[-1].ended_at,
        energy_lost_wh=10 * count,
        occurrences=listed,
        occurrence_count=count,
    )
