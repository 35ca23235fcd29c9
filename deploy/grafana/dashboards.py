"""Builds the Grafana dashboards. Run it after a change, to write dashboards/*.json again."""

from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard, prometheus, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from stringwatch.agents.string_metrics import STATE_CODES

SOURCE = model.DataSourceRef(type_val="prometheus", uid="prometheus")
COLOURS = {"ok": "green", "unknown": "text", "no_data": "purple", "sensor": "orange", "fault": "red"}
# Grafana's own escaping leaves a double quote as it is. Between backticks, PromQL needs none.
GROUP = "group=`${group:raw}`"
ONE_STRING = f"{{{GROUP}, string=`${{string:raw}}`}}"
COVERAGE = "stage:stringwatch_coverage_ratio:sum"
TO_STRING = (
    "/d/stringwatch-string?var-group=${__data.fields.group:percentencode}"
    "&var-string=${__data.fields.string:percentencode}"
)


class Titled(dashboard.AnnotationQuery):
    """The SDK lacks the fields from which Grafana words a Prometheus annotation."""

    def build(self) -> Any:
        return super().build().to_json() | {"titleFormat": "{{kind}}", "textFormat": "Incident {{id}}"}


def panel(kind: Any, title: str, width: int, height: int, unit: str, queries: dict[str, str]) -> Any:
    """`queries` are by legend."""
    built = kind.Panel().title(title).datasource(SOURCE).span(width).height(height).unit(unit)
    for letter, (legend, expression) in zip("ABCDEFGH", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        if kind is table:
            query.format(PromQueryFormat.TABLE)
        built.with_target(query.instant() if kind in (table, stat) else query.range())
    return built


def figure(title: str, unit: str, expression: str) -> Any:
    plain = model.FieldColorModeId.FIXED
    colour = dashboard.FieldColor().mode(plain).fixed_color("text")
    return panel(stat, title, 6, 4, unit, {title: expression}).color_scheme(colour)


def chart(title: str, unit: str, queries: dict[str, str], width: int = 12) -> Any:
    return panel(timeseries, title, width, 8, unit, queries).min(0)


def listing(title: str, width: int, value: str, unit: str, expression: str) -> Any:
    tidy = {"excludeByName": {"Time": True}, "renameByName": {"Value": value}}
    links = [{"title": "Open this string", "url": TO_STRING}]
    return (
        # A unit for the whole table would show a string named 12 as "12 Wh".
        panel(table, title, width, 10, "string", {title: expression})
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=tidy))
        .with_transformation(
            model.DataTransformerConfig(id_val="sortBy", options={"sort": [{"field": value, "desc": True}]})
        )
        .override_by_name(value, [model.DynamicConfigValue(id_val="unit", value=unit)])
        .override_by_name("string", [model.DynamicConfigValue(id_val="links", value=links)])
    )


def board(name: str, *panels: Any) -> dashboard.Dashboard:
    others = (
        dashboard.DashboardLink("stringwatch").type(model.DashboardLinkType.DASHBOARDS).tags(["stringwatch"])
    )
    built = dashboard.Dashboard(f"stringwatch: {name}").uid(f"stringwatch-{name}").tags(["stringwatch"])
    built.refresh("30s").time("now-6h", "now").link(others)
    for each in panels:
        built.with_panel(each)
    return built


def fleet() -> dashboard.Dashboard:
    by_state = chart("Strings by state", "none", {"{{state}}": "state:stringwatch_strings:count"})
    for state, colour in COLOURS.items():
        fixed = {"mode": "fixed", "fixedColor": colour}
        by_state.override_by_name(state, [model.DynamicConfigValue(id_val="color", value=fixed)])
    lost, incident = "stringwatch_string_energy_lost_watthours", "stringwatch_incident_energy_lost_watthours"
    times = "topk(10, max by (group, string, kind) (stringwatch_incident_occurrences))"
    return board(
        "fleet",
        figure("Strings", "none", "sum(state:stringwatch_strings:count)"),
        figure("Open incidents", "none", f'count(max by (id) ({incident}{{severity!="info"}})) or vector(0)'),
        figure("Power", "watt", "sum(group:stringwatch_power_watts:sum)"),
        figure("Energy lost so far", "watth", "sum(group:stringwatch_energy_lost_watthours:sum)"),
        by_state,
        chart(
            "Energy lost so far, worst groups",
            "watth",
            {"{{group}}": "topk(10, group:stringwatch_energy_lost_watthours:sum)"},
        ),
        listing(
            "Open incidents", 15, "lost", "watth", f"max by (group, string, kind, severity, id) ({incident})"
        ),
        listing("Worst strings", 9, "lost", "watth", f"topk(20, max by (group, string) ({lost}) > 0)"),
        chart(
            "Occurrences of open incidents, most frequent",
            "none",
            {"{{group}} / {{string}}: {{kind}}": times},
            24,
        ),
    )


def one_string() -> dashboard.Dashboard:
    def level(name: str) -> str:
        return f"max(stringwatch_string_{name}{ONE_STRING})"

    names = {
        str(code): model.ValueMappingResult(text=state, color=COLOURS[state])
        for state, code in STATE_CODES.items()
    }
    states = [model.ValueMap(options=names)]
    seen = [model.ValueMap(options={"1": model.ValueMappingResult(text="seen", color="red")})]
    verdicts = {"{{method}}: {{kind}}": f"max by (method, kind) (stringwatch_string_verdict{ONE_STRING})"}
    built = board(
        "string",
        figure("State", "none", level("state")).mappings(states),
        figure("Open incidents", "none", level("open_incidents")),
        figure("Energy lost so far", "watth", level("energy_lost_watthours")),
        figure("Last seen", "dateTimeFromNow", f"1000 * {level('last_seen_timestamp_seconds')}"),
        chart(
            "Power against expected",
            "watt",
            {"measured": level("power_watts"), "expected": level("expected_power_watts")},
            24,
        ),
        panel(statetimeline, "State over time", 24, 4, "none", {"state": level("state")}).mappings(states),
        panel(statetimeline, "Verdicts", 24, 7, "none", verdicts).mappings(seen),
    )
    for name, among in (("group", ""), ("string", f"{{{GROUP}}}")):
        variable = dashboard.QueryVariable(name).datasource(SOURCE).sort(model.VariableSort.ALPHABETICAL_ASC)
        variable.query(f"label_values(stringwatch_string_state{among}, {name})")
        built.with_variable(variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED))
    # An incident of the whole group has no string label.
    started = "stringwatch_incident_started_timestamp_seconds"
    incidents = f'max by (id, kind) ({started}{ONE_STRING} or {started}{{{GROUP}, string=""}})'
    return built.annotation(Titled().name("Incidents").datasource(SOURCE).icon_color("red").expr(incidents))


def pipeline() -> dashboard.Dashboard:
    def by_stage(metric: str) -> dict[str, str]:
        return {"{{stage}}": f"sum by (stage) (rate(stringwatch_{metric}_total[$__rate_interval]))"}

    set_aside = "sum by (stage, reason) (rate(stringwatch_set_aside_total[$__rate_interval]))"
    lost = "sum by (topic, reason) (stringwatch_lost_messages_total)"
    return board(
        "pipeline",
        figure("Workers", "none", 'sum(up{job="stringwatch"})'),
        figure("Samples a second", "short", "sum(rate(stringwatch_samples_total[$__rate_interval]))"),
        figure("Most lag", "short", "max(stage:stringwatch_lag_messages:sum)"),
        figure("Dead letters, last hour", "short", "sum(increase(stringwatch_dead_letters_total[1h]))"),
        chart("Share of each stage's input that is read", "percentunit", {"{{stage}}": COVERAGE}),
        chart("Messages lost", "short", {"{{topic}}: {{reason}}": lost}),
        chart("Throughput", "mps", by_stage("messages")),
        chart("Lag", "short", {"{{stage}}": "stage:stringwatch_lag_messages:sum"}),
        chart("Latency, 99th percentile", "s", {"{{stage}}": "stage:stringwatch_latency_seconds:p99"}),
        chart("Share of a core", "percentunit", by_stage("busy_seconds")),
        chart("Dead letters", "mps", by_stage("dead_letters")),
        chart("Values not used, a second", "short", {"{{stage}}: {{reason}}": set_aside}),
    )


def as_json() -> dict[str, str]:
    boards = {"fleet": fleet(), "string": one_string(), "pipeline": pipeline()}
    encoder = JSONEncoder(sort_keys=True, indent=1)
    return {f"{name}.json": encoder.encode(built.build()) + "\n" for name, built in boards.items()}


if __name__ == "__main__":
    for name, text in as_json().items():
        (Path(__file__).with_name("dashboards") / name).write_text(text)
