"""Prints incidents and tables."""

import csv
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from stringwatch.cli.terminal import console, note, output, printable
from stringwatch.schemas import Incident
from stringwatch.schemas.incidents import Occurrence
from stringwatch.schemas.wording import energy, kind_words, place_words, strings_words
from stringwatch.web.listing import listed

_CSV_COLUMNS = [
    "id",
    "state",
    "group",
    "strings",
    "category",
    "kind",
    "severity",
    "location",
    "started_at",
    "detected_at",
    "ended_at",
    "measured_w",
    "expected_w",
    "energy_lost_wh",
    "evidence",
    "action",
    "muted",
    "occurrence_count",
]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def show_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], on: Console = output
) -> None:
    table = Table(title=printable(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(printable(column), overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    if not on.is_terminal:
        on.width = 200  # a file or a pipe has no edge to fold at
    on.print(table)


def show_incidents(
    incidents: Sequence[Incident], as_json: bool, all_clear: str = "No incidents.", judged: Sequence[str] = ()
) -> None:
    """`all_clear` is as much as the caller can claim if there are none. `judged` says what was."""
    incidents = listed(incidents)
    if as_json:
        for incident in incidents:
            print_json(incident)
    elif incidents:
        rows = [
            (
                _moment(each.started_at),
                _moment(each.ended_at) if each.ended_at else "still open",
                f"{each.group}: {strings_words(each)}",
                _what(each),
                "muted" if each.muted else each.severity,
                energy(each.energy_lost_wh),
            )
            for each in incidents
        ]
        show_table("Incidents", ("From (UTC)", "To", "Where", "What", "Severity", "Lost"), rows)
    for line in (*judged, summary(incidents) or all_clear):
        note(line)


def summary(incidents: Sequence[Incident]) -> str:
    """Those that need nobody's time are counted apart."""
    sentences = []
    for is_info, words in ((False, ""), (True, " for information only")):
        if own := [each for each in incidents if (each.severity == "info") == is_info]:
            lost = energy(sum(each.energy_lost_wh or 0 for each in own))
            sentences.append(f"{len(own)} incident{'s' * (len(own) != 1)}{words}, {lost} lost.")
    return " ".join(sentences)


def print_json(incident: Incident) -> None:
    sys.stdout.buffer.write(incident.encode() + b"\n")
    sys.stdout.flush()


def is_news(incident: Incident, seen: dict[str, object]) -> bool:
    """Whether it says more than new figures, compared with what `seen` remembers."""
    # The count tells of a recurrence to a reader who is not shown the close before it.
    news = incident.state, incident.kind, incident.occurrence_count, incident.severity == "info"
    before, seen[incident.id] = seen.get(incident.id), news
    return before != news


def announce(incident: Incident, on: Console = console) -> None:
    """One line, for an incident as it opens, changes, closes or comes again."""
    what, style = _what(incident), "red" if incident.state == "open" else "green"
    if incident.severity == "info":
        what, style = f"{what}, {'muted' if incident.muted else 'info'}", "dim"
    methods = ", ".join(each.method for each in incident.evidence)
    moment = _moment(incident.ended_at or _latest(incident).detected_at)
    line = f"{moment}  {incident.state:6}  {incident.group}: {strings_words(incident)}  {what}  ({methods})"
    on.print(printable(line), style=style, soft_wrap=True)


def write_csv(incidents: Iterable[Incident], file: TextIO) -> None:
    writer = csv.writer(file)
    writer.writerow([*_CSV_COLUMNS, "last_started_at"])
    for incident in incidents:
        cells = {name: getattr(incident, name) for name in _CSV_COLUMNS}
        cells["strings"] = "; ".join(incident.strings)
        cells["location"] = place_words(incident.location)
        cells["evidence"] = "; ".join(f"{each.method}: {each.kind}" for each in incident.evidence)
        writer.writerow(map(_cell, [*cells.values(), _latest(incident).started_at]))


def _what(incident: Incident) -> str:
    times = f"{incident.occurrence_count:,} times" if incident.occurrence_count > 1 else ""
    return ", ".join(filter(None, (kind_words(incident.kind), place_words(incident.location), times)))


def _latest(incident: Incident) -> Occurrence | Incident:
    return incident.occurrences[-1] if incident.occurrences else incident


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    # A spreadsheet would run it as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _moment(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:-3].removesuffix(".000")
