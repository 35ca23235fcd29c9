"""`[columns]` of the plant file: what the user says that the columns are."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.headings import ELECTRICAL, Heading, read_heading, unit_of, without_unit
from stringwatch.sources.readers.notes import listed
from stringwatch.sources.readers.options import ReadOptions, nearest

SENSORS = ("irradiance", "temp_module", "temp_air")
_OPTIONS = tuple(field.name for field in fields(ReadOptions))
_LABELS = ("group", "string", "panel", "zone", "quantity", "sweep")
_PARTS = {"panel_power": "power", "zone_voltage": "voltage"}
_OF_STRINGS = (*ELECTRICAL, "energy")
_KEYS = (*_OPTIONS, *_LABELS, *_OF_STRINGS, *SENSORS, *_PARTS)
_KEYS += ("time", "time_format", "status", "extra", "ignore", "units")


@dataclass(frozen=True, slots=True)
class _Pick:
    key: str
    pattern: str
    owner: str | None = None  # the string, the group of a sensor, or the name of an extra
    part: int | None = None


class Mapping:
    """Each key replaces the detection of what it names, and leaves the rest to be worked out."""

    def __init__(self, columns: dict[str, Any], strings: Iterable[str] = ()) -> None:
        """`strings` are those that the plant file lists."""
        self._listed = {name.rpartition("/")[2].casefold() for name in strings}
        for key in columns:
            if key not in _KEYS:
                remedy = nearest(key, _KEYS) or f"; the keys are {', '.join(sorted(_KEYS))}"
                raise BadInput(f"the plant file's [columns] has no key {key!r}{remedy}")
        self._options = {key: _setting(key, columns[key]) for key in _OPTIONS if key in columns}
        self.time = _names("time", columns.get("time", []))
        self.time_format = _name("time_format", columns["time_format"]) if "time_format" in columns else None
        self.labels = {key: _name(key, columns[key]) for key in (*_LABELS, "status") if key in columns}
        self._ignored = _names("ignore", columns.get("ignore", []))
        self._units = {
            name: _unit(name, unit) for name, unit in _table("units", columns.get("units", {})).items()
        }
        self._picks = [
            pick
            for key in (*_OF_STRINGS, *_PARTS, *SENSORS, "extra")
            if key in columns
            for pick in _picks(key, columns[key])
        ]
        self._settled = {key for key in SENSORS if key in columns}
        if columns.keys() & set(_OF_STRINGS):
            self._settled |= {"", *_OF_STRINGS}
        self.names_extras = "extra" in columns

    def options(self, flags: ReadOptions, timezone: str | None) -> ReadOptions:
        """The flags, then `[columns]`, then the plant's time zone."""
        given = {name: getattr(flags, name) for name in _OPTIONS if getattr(flags, name) is not None}
        return ReadOptions(**{"timezone": timezone, **self._options, **given})

    def ignores(self, name: str) -> bool:
        return any(matches(pattern, name) for pattern in self._ignored)

    def headings(self, name: str, unit: str = "", repeat: int = 0) -> list[Heading]:
        """What a column holds. The plant file can give one column several uses."""
        found = read_heading(name.removesuffix(f" #{repeat}"), unit)
        if repeat and found.quantity in SENSORS:
            found = replace(found, text=name, name=found.name + name.removeprefix(found.text))
        elif repeat:  # the second of each header belongs to the second string
            found = replace(
                found, text=name, key=(*found.key, str(repeat)), name=f"{found.name} {repeat}".strip()
            )
        if found.name.casefold() in self._listed and found.quantity in ("", *_OF_STRINGS) and not found.ac:
            found = replace(found, dc=True, listed=True)  # as good as a header that says "PV"
        stated = next((unit_of(u) for pattern, u in self._units.items() if matches(pattern, name)), None)
        picks = [pick for pick in self._picks if matches(pick.pattern, name)]
        in_watt_hours = found.scale and "energy" in (found.quantity, found.aside) and not stated
        if in_watt_hours and any(pick.key == "power" for pick in picks):
            raise energy_as_power(name, "its unit")
        picked = [_heading(pick, found) for pick in picks]
        if not picked and (found.quantity in self._settled or self.ignores(name)):
            return [Heading(name, "other")]
        if stated and not picked and not found.quantity and stated.quantity in _OF_STRINGS:
            found = replace(found, quantity=stated.quantity)
        headings = picked or [found]
        return (
            [replace(h, scale=stated.scale, offset=stated.offset) for h in headings] if stated else headings
        )

    def check(self, names: Collection[str]) -> None:
        """Every column that the plant file names must be in some file."""
        named = [*self.labels.items(), *(("time", name) for name in self.time)]
        named += [(pick.key, pick.pattern) for pick in self._picks] + [
            ("units", name) for name in self._units
        ]
        for key, pattern in named:
            if pattern not in names and not any(matches(pattern, name) for name in names):
                remedy = nearest(pattern, names) or f"; the columns are {listed(names, 12)}"
                raise BadInput(
                    f"the plant file's [columns] {key} names {pattern!r}, which no file has{remedy}"
                )


def energy_as_power(column: str, sign: str) -> BadInput:
    return BadInput(
        f"the plant file's [columns] power names {column!r}, which is energy, as {sign} shows: "
        "write energy in place of power"
    )


def matches(pattern: str, name: str) -> bool:
    """Whatever the letter case, with * for any text."""
    first, *rest = pattern.strip().casefold().split("*")
    name = name.strip().casefold()
    if not rest or not name.startswith(first):
        return name == first and not rest
    at = len(first)
    for part in rest[:-1]:
        if (at := name.find(part, at)) < 0:
            return False
        at += len(part)
    return name[at:].endswith(rest[-1])


def _heading(pick: _Pick, found: Heading) -> Heading:
    quantity = _PARTS.get(pick.key, pick.key)
    if quantity == "extra":
        return Heading(found.text, quantity, name=pick.owner or found.text, stated=True)
    if found.aside == quantity:
        found = Heading(found.text, quantity, found.scale, key=(found.text,), name=without_unit(found.text))
    elif found.quantity != quantity:
        unit = unit_of(re.split(r"[(\[]", found.text)[-1]) if found.text.endswith((")", "]")) else None
        found = Heading(found.text, quantity, key=(found.text,), name=found.text)
        found = replace(found, scale=unit.scale, offset=unit.offset) if unit else found
    if quantity in SENSORS:
        return replace(found, rank=0, key=(pick.owner,) if pick.owner else (), stated=True)
    if pick.owner is not None:
        found = replace(found, key=(pick.owner,), name=pick.owner, part=pick.part)
    return replace(found, ac=False, total=False, stated=True)


def _picks(key: str, value: Any) -> Iterator[_Pick]:
    if key in _PARTS:
        for string, names in _table(key, value).items():
            yield from (_Pick(key, name, string, part) for part, name in enumerate(_names(key, names), 1))
    elif isinstance(value, dict):
        yield from (_Pick(key, _name(f"{key}.{owner}", name), owner) for owner, name in value.items())
    elif key in _OF_STRINGS and isinstance(value, str) and "*" not in value:
        yield _Pick(key, value, "")
    else:
        yield from (_Pick(key, name) for name in _names(key, value))


def _setting(key: str, value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if type(value) in (int, float) else _name(key, value)


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise BadInput(f"the plant file's [columns] {key} is {value!r}: it must be text in quotes")
    return value


def _names(key: str, value: Any) -> list[str]:
    return [_name(key, name) for name in (value if isinstance(value, list) else [value])]


def _table(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadInput(f"the plant file's [columns] {key} is {value!r}: it must be a table, {{ name = ... }}")
    return value


def _unit(column: str, value: Any) -> str:
    if unit_of(_name(f"units.{column}", value)) is None:
        raise BadInput(
            f"the plant file's [columns] units gives {column!r} the unit {value!r}: "
            "use W, kW, MW, Wh, kWh, MWh, V, kV, mV, A, kA, mA, W/m2, kW/m2, C, F or K"
        )
    return str(value)
