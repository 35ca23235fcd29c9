"""Each string's metrics, in Prometheus's text format.

The text is written here, and kept for each group until its status changes. prometheus-client would build
objects for every series at every scrape, holding the interpreter away from the agents meanwhile.
"""

from collections.abc import Iterable, Mapping

from prometheus_client.utils import floatToGoString

from stringwatch.schemas import Incident
from stringwatch.schemas.incidents import GroupStatus

STATE_CODES = {"ok": 0, "unknown": 1, "no_data": 2, "sensor": 3, "fault": 4}

# Name, help and the field of GroupStatus. All are gauges: an estimate of energy lost can be revised down.
_PER_STRING = (
    ("state", ", ".join(f"{code} {name}" for name, code in STATE_CODES.items()), "state"),
    ("power_watts", "Latest measured power", "power_w"),
    ("expected_power_watts", "Power that a healthy string would give", "expected_w"),
    ("open_incidents", "Open incidents that are not muted", "open_incidents"),
    ("last_seen_timestamp_seconds", "Event time of the latest data", "last_seen_s"),
    ("energy_lost_watthours", "Energy lost over all incidents so far", "energy_lost_wh"),
)


class StringMetrics:
    def __init__(self) -> None:
        self._texts: dict[str, tuple[GroupStatus, list[str]]] = {}

    def render(
        self,
        statuses: Iterable[GroupStatus],
        incidents: Iterable[Incident],
        scores: Mapping[str, Mapping[str, Mapping[str, float]]],
    ) -> str:
        """`scores` are by method, group and name."""
        texts = {}
        for status in statuses:
            kept = self._texts.get(status.group)
            texts[status.group] = kept if kept and kept[0] is status else (status, _group_lines(status))
        self._texts = texts
        parts = []
        for index, (name, description, _) in enumerate(_PER_STRING):
            parts += _family(f"string_{name}", description, (lines[index] for _, lines in texts.values()))
        verdicts = (lines[-1] for _, lines in texts.values())
        parts += _family("string_verdict", "1 for what each method sees in an open incident", verdicts)
        told = [(_incident_labels(incident), incident) for incident in incidents if not incident.muted]
        parts += _samples(
            "incident_started_timestamp_seconds",
            "When each open incident first began",
            ((labels, incident.started_at.timestamp()) for labels, incident in told),
        )
        parts += _samples(
            "incident_energy_lost_watthours",
            "Energy lost in each open incident, over all its occurrences",
            ((labels, incident.energy_lost_wh or 0.0) for labels, incident in told),
        )
        parts += _samples(
            "incident_occurrences",
            "How many times each open incident has come",
            ((labels, incident.occurrence_count) for labels, incident in told),
        )
        parts += _samples(
            "method_score",
            "A method's running score on a group",
            (
                (_labels(method=method, group=group, score=name), value)
                for method, groups in scores.items()
                for group, values in groups.items()
                for name, value in values.items()
            ),
        )
        return "".join(parts)


def _group_lines(status: GroupStatus) -> list[str]:
    group = _labels(group=status.group)
    labels = [f'{{{group},string="{_escape(name)}"}}' for name in status.strings]
    texts = []
    for name, _, field in _PER_STRING:
        values = (
            [STATE_CODES[state] for state in status.state] if field == "state" else getattr(status, field)
        )
        pairs = zip(labels, values, strict=True)
        texts.append(
            "".join([f"stringwatch_string_{name}{of} {value}\n" for of, value in pairs if value is not None])
        )
    verdicts = (
        f"stringwatch_string_verdict{{{group},{_labels(string=string, method=method, kind=kind)}}} 1\n"
        for method, kinds in status.verdicts.items()
        for string, kind in kinds.items()
    )
    return [*texts, "".join(verdicts)]


def _incident_labels(incident: Incident) -> str:
    return _labels(
        id=incident.id,
        group=incident.group,
        string=incident.strings[0] if len(incident.strings) == 1 else "",
        category=incident.category,
        kind=incident.kind,
        severity=incident.severity,
    )


def _samples(name: str, description: str, samples: Iterable[tuple[str, float]]) -> list[str]:
    lines = (f"stringwatch_{name}{{{of}}} {floatToGoString(value)}\n" for of, value in samples)  # type: ignore[no-untyped-call]
    return _family(name, description, lines)


def _family(name: str, description: str, lines: Iterable[str]) -> list[str]:
    return [f"# HELP stringwatch_{name} {description}\n# TYPE stringwatch_{name} gauge\n", *lines]


def _labels(**labels: str) -> str:
    return ",".join(f'{name}="{_escape(value)}"' for name, value in labels.items())


def _escape(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
