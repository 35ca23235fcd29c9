"""One JSON object as one row: nested keys become the names of its cells."""

import re
from functools import lru_cache
from typing import Any

from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.formats.records import Record
from stringwatch.sources.readers.headings import unit_of

Json = Any  # with every number kept as its text
Units = dict[str, str]  # by name; under "" that of a lone value

VALUE = re.compile(r"_?val(ue)?|[vy]|state|mean", re.I)
# Keys that say nothing of what they hold. Tasmota keeps power and voltage under ENERGY.
WRAPPER = re.compile(
    r"(?i:(raw|param|chart|history)?_?data(s|_?(list|points?|sets?|item_?map))?|values?|fields|tags|payload|"
    r"results?|response|body|series|items|records|rows|points|readings|measurements|telemetr(y|ies)|list|"
    r"frames|xy|attributes)|ENERGY"
)
_UNIT = re.compile(r"(.*?)[ _]?(units?|unit_of_measurement|uom|(?-i:Str))", re.I)
_NAMES = [
    "name",
    "label",
    "target",
    "entity_id",
    "alias",
    "title",
    "key",
    "variable",
    "metric",
    "channel",
    "string",
    "inverter",
    "device",
    "sn",
    "serial",
    "serialnumber",
    "serial_number",
    "device_id",
    "deviceid",
    "id",
    "type",
]
_TIMELY = re.compile(r"time|date|stamp|epoch|zeit|clock|(^|[._])(ts?|x|dt|start|index)$|_at$", re.I)
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?( ?[^\d\s]{1,5})?")
# From 2001 to 2036, in seconds or their thousandths, millionths or billionths.
_EPOCH = re.compile(r"(1\d|20)\d{8}(\d{3}){0,3}(\.\d+)?|1\.\d+[eE]\+?(0?9|12)")


class Uneven(ValueError):
    """Values that cannot be paired with their names or times."""


def is_number(value: Json) -> bool:
    return type(value) is str and _NUMBER.fullmatch(value) is not None


def is_time(value: Json) -> bool:
    return type(value) is str and bool(_EPOCH.fullmatch(value) or looks_like(value))


def is_timely(key: str) -> bool:
    return _TIMELY.search(key) is not None


def time_key(record: Record) -> str | None:
    """A date before a time of day, and a key that says so before one that does not."""
    kinds = {key: looks_like(text) for key, text in record.items() if is_time(text)}
    keys = [key for key, kind in kinds.items() if kind or is_timely(key)]
    return min(keys, key=lambda key: (kinds[key] == "time", not is_timely(key)), default=None)


def name_key(node: dict[str, Json]) -> str | None:
    """The key under which an object says what it is."""
    keys = {key.lower(): key for key, value in node.items() if type(value) is str and value}
    return next((keys[name] for name in _NAMES if name in keys), None)


def label(key: str, value: str) -> str:
    return f"{key} {value}" if value.isdigit() and len(value) < 4 and key.lower() != "id" else value


def stated_units(node: dict[str, Json]) -> Units:
    """From "unit", "power_unit", or an object of units."""
    units: Units = {}
    for key, value in node.items():
        if (owner := _unit_owner(key)) is None:
            continue
        if type(value) is dict:
            units |= {name: unit for name, unit in value.items() if type(unit) is str}
        elif type(value) is str and (owner in node or not owner) and (unit_of(value) or key[-3:] != "Str"):
            units[owner] = value
    return units


def flatten(node: Json, units: Units) -> Record:
    """`units` keeps each name's first unit. A cell in another unit spells its own."""
    record: Record = {}
    _add(record, units, "", node, "")
    return record


@lru_cache(maxsize=4096)
def _unit_owner(key: str) -> str | None:
    match = _UNIT.fullmatch(key)
    return match[1] if match else None


@lru_cache(maxsize=16384)
def _child(parent: str, key: str, nested: bool) -> str:
    silent = WRAPPER.fullmatch(key) if nested else parent and VALUE.fullmatch(key) and len(key) > 2
    return parent if silent and key != "state" else f"{parent}.{key}" if parent else key


def _add(record: Record, units: Units, name: str, node: Json, unit: str) -> None:
    if type(node) is dict:
        _add_object(record, units, name, node, unit)
    elif type(node) is list:
        for number, item in enumerate(node, 1):
            key = name_key(item) if type(item) is dict else None
            own = label(key, item[key]) if key else str(number)
            if key:
                # Beside a name and a value, other words only describe it.
                lone = any(other.lower() == "value" for other in item)
                item = {k: v for k, v in item.items() if k != key and not (lone and k.lower() in _NAMES)}
            _add(record, units, f"{name}.{own}" if name else own, item, unit)
    elif node is not None:
        name = name or "value"
        while name in record:
            name += "'"
        text = node if type(node) is str else str(node).lower()
        record[name] = f"{text} {unit}" if unit and units.setdefault(name, unit) != unit else text


def _add_object(record: Record, units: Units, name: str, node: dict[str, Json], unit: str) -> None:
    stated = stated_units(node) if any(_unit_owner(key) is not None for key in node) else {}
    if "" in stated:
        numbers = [k for k, v in node.items() if (is_number(v) or type(v) is dict) and not is_timely(k)]
        if not name and any(map(VALUE.fullmatch, numbers)):
            del stated[""]  # rows of many quantities: the unit stays a column
        else:
            values = [key for key in numbers if VALUE.fullmatch(key)] or numbers
            stated |= {values[0]: stated[""]} if len(values) == 1 else {}
    for key, value in node.items():
        owner = _unit_owner(key) if stated else None
        if owner is None or not (owner in stated or type(value) is dict):
            _add(record, units, _child(name, key, type(value) in (dict, list)), value, stated.get(key, unit))
