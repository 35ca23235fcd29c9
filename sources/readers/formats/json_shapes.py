"""JSON that no general rule would read well, as plain records: our own, Home Assistant's and Grafana's."""

from stringwatch.schemas.readings import PER_GROUP, PER_STRING
from stringwatch.sources.readers.formats.json_records import Json, Uneven, label

_GRAFANA_UNITS = {"kwatt": "kW", "watth": "Wh", "kwatth": "kWh", "mamp": "mA", "percent": "%"}


def known_rows(node: Json) -> list[Json] | None:
    """`node` is a list or an object, and is not empty."""
    try:
        if type(node) is list:
            return _states(node) if type(node[0]) is dict and {"entity_id", "state"} <= set(node[0]) else None
        if {"group", "strings", "times"} <= node.keys():
            return _readings(node)
        if type(node.get("schema")) is dict and type(node.get("data")) is dict:
            return _frame(node["schema"]["fields"], node["data"]["values"])
    except (TypeError, ValueError, LookupError, AttributeError):
        raise Uneven("its lists of names, times and values do not match") from None
    return None


def _readings(message: Json) -> list[Json]:
    rows = []
    shared = {key: message[key] for key in (*PER_GROUP, "status") if key in message} | message.get(
        "extra", {}
    )
    own = [key for key in PER_STRING if key in message]
    for at, (time, *cells) in enumerate(zip(message["times"], *shared.values(), strict=True)):
        # Unlike an export's, these times are UTC if they name no zone.
        zoned = time.endswith(("Z", "z")) or "+" in time or time.count("-") > 2
        row = {"time": time if zoned else f"{time}Z", "group": message["group"]}
        row |= zip(shared, cells, strict=True)
        for name, *values in zip(message["strings"], *(message[key][at] for key in own), strict=True):
            rows.append({**row, "string": name, **dict(zip(own, values, strict=True))})
        if not message["strings"]:
            rows.append(row)
    return rows


def _states(states: list[Json]) -> list[Json]:
    """As in the history's CSV. A minimal response names the entity in its first state only."""
    rows, entity, unit = [], None, None
    for state in states:
        if "entity_id" in state:
            entity, unit = state["entity_id"], state.get("attributes", {}).get("unit_of_measurement")
        if not (keys := [key for key in ("last_changed", "last_updated") if key in state]):
            return states
        rows.append(
            {"entity_id": entity, "state": state["state"], "last_changed": state[keys[0]], "unit": unit}
        )
    return rows


def _frame(fields: list[Json], columns: list[Json]) -> list[Json]:
    names, units = [], {}
    for one in fields:
        config, labels = one.get("config", {}), one.get("labels") or {}
        words = [] if one["name"] == "Value" and labels else [one["name"]]
        words += [label(key, value) for key, value in labels.items() if key not in ("job", "instance")]
        name = config.get("displayName") or config.get("displayNameFromDS") or " ".join(words)
        names.append("time" if one.get("type") == "time" else name)
        if unit := config.get("unit"):
            units[name] = _GRAFANA_UNITS.get(unit, unit)
    stated = {"units": units} if units else {}
    return [dict(zip(names, row, strict=True)) | stated for row in zip(*columns, strict=True)]
