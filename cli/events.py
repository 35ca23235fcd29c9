"""`stringwatch events`: list, follow or export incidents."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options
from stringwatch.cli.run import running_cluster
from stringwatch.cli.showing import announce, is_news, print_json, show_incidents, write_csv
from stringwatch.cli.terminal import note, output
from stringwatch.schemas import BadInput, Incident
from stringwatch.web.listing import listed

if TYPE_CHECKING:
    from stringwatch.sources.kafka import Cluster

_NONE = "No incidents are on record. The fleet page shows which strings are being judged."


@options.with_cluster
def events(
    cluster: "Cluster | None",
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing them as they come.")] = False,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open.")] = False,
    group: Annotated[str | None, typer.Option(help="Only those of this group.")] = None,
    as_json: options.Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write CSV; - is standard output.")] = None,
) -> None:
    """List the incidents of a running pipeline."""
    from stringwatch.sources.kafka import follow_incidents, read_incidents

    def wanted(incident: Incident) -> bool:
        return group in (None, incident.group) and (incident.state == "open" or not only_open)

    if csv and (follow or as_json):
        raise BadInput("--csv writes each incident's last state, and goes with neither --follow nor --json.")
    cluster = cluster or running_cluster()
    if follow:
        seen: dict[str, object] = {}
        for incident in filter(wanted, follow_incidents(cluster)):
            if as_json:
                print_json(incident)
            elif is_news(incident, seen):
                announce(incident, output)
        return
    incidents = list(filter(wanted, read_incidents(cluster)))
    if csv is None:
        show_incidents(incidents, as_json, _NONE)
        return
    incidents = listed(incidents)
    if str(csv) == "-":
        write_csv(incidents, sys.stdout)
    else:
        # The byte-order mark tells spreadsheets that it is UTF-8.
        with csv.open("w", newline="", encoding="utf-8-sig") as file:
            write_csv(incidents, file)
        note(f"Wrote {len(incidents)} incidents to {csv}")
