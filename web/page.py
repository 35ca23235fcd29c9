"""What the report and the fleet page share: one self-contained page, and incidents in words."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import msgspec

from stringwatch.schemas import Incident
from stringwatch.schemas.incidents import Occurrence
from stringwatch.schemas.wording import energy, kind_words, place_words, power, strings_words

_LISTED_OCCURRENCES = 5


def page(name: str, title: str, data: object = None) -> bytes:
    """The page `name`, with its styles, scripts and data inside. Its policy lets it load nothing else."""
    style, script = _asset("page.css"), _asset("page.js") + _asset(f"{name}.js")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:"
    )
    return (
        Template(_asset("page.html"))
        .substitute(
            title=html.escape(title),
            policy=policy,
            style=style,
            body=_asset(f"{name}.html"),
            data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),
            script=script,
        )
        .encode(errors="replace")
    )


def card(incident: Incident) -> dict[str, Any]:
    """An incident as a page shows it. Times are milliseconds since 1970."""
    levels = ""
    if incident.measured_w is not None and incident.expected_w is not None:
        levels = f"{power(incident.measured_w)} of {power(incident.expected_w)} expected"
    return {
        "id": incident.id,
        "group": incident.group,
        "strings": incident.strings,
        "where": strings_words(incident),
        "what": kind_words(incident.kind),
        "place": place_words(incident.location),
        "severity": "muted" if incident.muted else incident.severity,
        **_times(incident),
        "count": incident.occurrence_count,
        "latest": [
            {**_times(each), "lost": energy(each.energy_lost_wh)}
            for each in reversed(incident.occurrences[-_LISTED_OCCURRENCES:])
        ],
        "levels": levels,
        "lost": energy(incident.energy_lost_wh),
        "action": incident.action,
        "evidence": [
            f"{each.method}: {', '.join(filter(None, (kind_words(each.kind), each.detail)))}"
            for each in incident.evidence
        ],
    }


def occurrences(incident: Incident) -> Sequence[Occurrence | Incident]:
    """The times that it stood. An incident that came once is its own only occurrence."""
    return incident.occurrences or (incident,)


def spans(incidents: Iterable[Incident], times_ms: Sequence[float]) -> list[dict[str, Any]]:
    """What to shade on a chart of these times."""
    every = (_times(each) for incident in incidents for each in occurrences(incident))
    return [each for each in every if times_ms and (each["ended"] is None or each["ended"] >= times_ms[0])]


def _times(of: Occurrence | Incident) -> dict[str, Any]:
    return {
        "started": of.started_at.timestamp() * 1000,
        "ended": of.ended_at and of.ended_at.timestamp() * 1000,
    }


def _asset(name: str) -> str:
    return files("stringwatch.web").joinpath("assets", name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
