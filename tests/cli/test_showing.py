"""Recurring and `info` incidents on the terminal, in CSV and in metrics."""

import csv
import io
from datetime import timedelta

import pytest
from msgspec.structs import replace
from rich.console import Console

from stringwatch.agents.string_metrics import StringMetrics
from stringwatch.cli.showing import announce, is_news, show_incidents, write_csv
from support.fleets import at, during, fleet, run
from support.recurring import recurring


@pytest.fixture(scope="module")
def once():
    block = fleet()
    block.power_w[during(block, at(3, 9), at(3, 12)), 0] = 0
    (incident,) = run(block).incidents()
    return replace(incident, energy_lost_wh=500)


def daily(incident, count, state="closed"):
    return recurring(incident, count, timedelta(days=1), timedelta(hours=2), state)


def test_the_table_says_how_often_and_the_summary_counts_info_apart(once, capsys):
    info = replace(once, severity="info")
    for incidents in ([daily(once, 1200), info, info], [info], [once], []):
        show_incidents(incidents, as_json=False)
    shown = capsys.readouterr()
    assert (shown.out.count("times"), "outage, 1,200 times" in shown.out) == (1, True)
    assert shown.err.splitlines() == [
        "1 incident, 12 kWh lost. 2 incidents for information only, 1 kWh lost.",
        "1 incident for information only, 500 Wh lost.",
        "1 incident, 500 Wh lost.",
        "No incidents.",
    ]


def test_each_recurrence_is_announced_at_its_own_time_even_without_the_close_before_it(once):
    console, seen = Console(file=io.StringIO()), {}
    second, third = daily(once, 2, "open"), daily(once, 3, "open")
    for incident in (second, second, third, replace(third, severity="info"), daily(once, 3)):
        if is_news(incident, seen):
            announce(incident, console)
    assert [line.partition("  (")[0] for line in console.file.getvalue().splitlines()] == [
        "2023-06-05 10:00:00  open    g: s0  outage, 2 times",
        "2023-06-06 10:00:00  open    g: s0  outage, 3 times",
        "2023-06-06 10:00:00  open    g: s0  outage, 3 times, info",
        "2023-06-06 11:00:00  closed  g: s0  outage, 3 times",
    ]


def test_csv_has_one_row_an_incident_and_the_new_columns_last(once):
    write_csv([once, daily(once, 3)], file := io.StringIO())
    assert [row[16:] for row in csv.reader(io.StringIO(file.getvalue()))] == [
        ["muted", "occurrence_count", "last_started_at"],
        ["False", "1", "2023-06-04T09:00:00Z"],
        ["False", "3", "2023-06-06T09:00:00Z"],
    ]


def test_metrics_give_the_totals(once):
    lines = StringMetrics().render([], [daily(once, 3, "open")], {}).splitlines()
    values = {line.partition("{")[0]: float(line.split()[-1]) for line in lines if not line.startswith("#")}
    assert values["stringwatch_incident_occurrences"] == 3
    assert values["stringwatch_incident_energy_lost_watthours"] == 30
