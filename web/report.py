"""The report of an analysis, as one HTML file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from stringwatch.schemas import Incident, Readings, Windows
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import LATEST_NS, MILLISECOND, to_ns
from stringwatch.schemas.wording import energy, kind_words
from stringwatch.web.charts import HeatMap, IncidentChart
from stringwatch.web.days import days
from stringwatch.web.listing import listed
from stringwatch.web.page import card, occurrences, page
from stringwatch.web.traces import Trace, Traces

MOST_CHARTS = 300
MOST_COLUMNS = 20_000
MOST_DAYS = 300
MOST_ROWS = 2_000
_WEAK = "weak_string"

# Readings set aside, by group, string and reason.
Quality = Mapping[str, Mapping[str, Mapping[str, int]]]


class Report:
    """Show it every block with `observe`, then `render` it."""

    def __init__(self) -> None:
        self._traces = Traces()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._traces.close()

    def observe(self, block: object, expected_w: Mapping[str, Floats]) -> None:
        if isinstance(block, Windows | Readings):
            self._traces.add(block, expected_w)

    def render(
        self,
        files: Sequence[str],
        incidents: Sequence[Incident],
        quality: Quality,
        notes: Sequence[str],
        *,
        judged: Sequence[str] = (),
        verdict: str = "",
        columns: Sequence[object] = (),
    ) -> bytes:
        """`judged` says what was, and `verdict` what came of it. `columns` are `ColumnRole`s."""
        traces = self._traces
        ranked = sorted(incidents, key=lambda each: -(each.energy_lost_wh or 0))
        heat_map = HeatMap(traces, self._rows(ranked, MOST_ROWS))
        # One that is listed for several groups is charted for the first of them.
        shown, own = listed(ranked), {each.id: each for each in ranked}
        charts = [(own[each.id], IncidentChart(own[each.id], traces)) for each in shown[:MOST_CHARTS]]
        weak = [each for each in incidents if each.kind == _WEAK]
        for trace in traces:
            full_strength = _at_full_strength(trace, weak)
            heat_map.add(full_strength)
            for incident, chart in charts:
                if incident.group == trace.group:
                    chart.add(full_strength if incident.kind == _WEAK else trace)
        cards = [card(each) for each in shown]
        for each_card, (_, chart) in zip(cards, charts, strict=False):
            each_card["series"] = chart.data()
        data = {
            "files": files,
            "strings": len(traces.strings),
            "span": [traces.first_ns / MILLISECOND, traces.last_ns / MILLISECOND] if traces.strings else None,
            "lost": energy(sum(each.energy_lost_wh or 0 for each in incidents)),
            "judged": judged,
            "verdict": verdict,
            "cards": cards,
            "days": days(traces, self._rows(ranked, MOST_DAYS)),
            "columns": columns[:MOST_COLUMNS],
            "column_count": len(columns),
            "heat": heat_map.data(),
            "quality": _quality_table(quality),
            "notes": notes,
        }
        return page("report", f"stringwatch report: {', '.join(files)}"[:200], data)

    def _rows(self, ranked: Sequence[Incident], most: int) -> list[tuple[str, str]]:
        """Every string by group; in a fleet too large for that, those with incidents come first."""
        strings = sorted(self._traces.strings, key=lambda place: place[0])
        troubled = ((each.group, string) for each in ranked for string in each.strings)
        kept = set(list(dict.fromkeys((*troubled, *strings)))[:most])
        return [place for place in strings if place in kept]


def _at_full_strength(trace: Trace, weak: Sequence[Incident]) -> Trace:
    """The methods expect of a weak string its usual, low share, which would hide the weakness here."""
    expected_w = trace.expected_w.copy()
    for each in weak:
        if (
            each.group == trace.group
            and each.strings[0] in trace.strings
            and each.measured_w
            and each.expected_w
        ):
            for spell in occurrences(each):
                end_ns = to_ns(spell.ended_at) if spell.ended_at else LATEST_NS
                during = (trace.time_ns >= to_ns(spell.started_at)) & (trace.time_ns < end_ns)
                expected_w[during, trace.strings.index(each.strings[0])] *= each.expected_w / each.measured_w
    return replace(trace, expected_w=expected_w)


def _quality_table(quality: Quality) -> dict[str, Any]:
    counted = [(group, string, own) for group, strings in quality.items() for string, own in strings.items()]
    totals: Counter[str] = Counter()
    for _, _, own in counted:
        totals.update(own)
    reasons = [reason for reason, _ in (+totals).most_common()]
    rows = [[group, string, *(own.get(reason, 0) for reason in reasons)] for group, string, own in counted]
    return {
        "reasons": [kind_words(reason) for reason in reasons],
        "totals": [totals[reason] for reason in reasons],
        "rows": [row for row in rows if any(row[2:])][:MOST_ROWS],
    }
