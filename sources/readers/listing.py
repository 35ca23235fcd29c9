"""The role of every column, in words."""

from collections.abc import Iterator, Sequence

from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC, POWER_LIMIT
from stringwatch.sources.readers.examine import Examined
from stringwatch.sources.readers.mapping import Mapping
from stringwatch.sources.readers.recording import Recording
from stringwatch.sources.readers.roles import ColumnRole
from stringwatch.sources.readers.wiring.plan import Group
from stringwatch.sources.readers.wiring.signals import Signal

_NOT_USED = "not used"
_WORDS = {
    AC_POWER: "AC output",
    BATTERY_SOC: "battery charge",
    POWER_LIMIT: "power limit",
    "irradiance": "irradiance",
    "temp_module": "module temperature",
    "temp_air": "air temperature",
    "extra": "extra",
}
_UNITS = {"power": "W", "voltage": "V", "current": "A", "irradiance": "W/m²"}
_PREFIXES = {1e-3: "m", 1e3: "k", 1e6: "M"}
_WHY_NOT = {
    "voltage": "it is no string's voltage",
    "energy": "power is used before energy",
    "other": "its header names something other than the array",
}


def list_roles(files: Sequence[Examined], groups: Sequence[Group], mapping: Mapping) -> list[ColumnRole]:
    """Once for each header. Without groups, what is only a guess says so."""
    beside = (series for g in groups for own in (*g.sensors.values(), *g.extra.values()) for series in own)
    joined = {(series.recording, series.device, series.column) for series in beside}
    roles: dict[str, ColumnRole] = {}
    for file in files:
        for role in _of_file(file, joined if groups else None, mapping):
            if role.column not in roles or role.used > roles[role.column].used:
                roles[role.column] = role
    return list(roles.values())


def _of_file(
    file: Examined, joined: set[tuple[Recording, int, int]] | None, mapping: Mapping
) -> Iterator[ColumnRole]:
    table, layout, name = file.table, file.layout, file.table.source.name
    fixed = dict.fromkeys(layout.time, "time") | {
        at: f"names the {level}" for level, at in layout.labels.items()
    }
    fixed |= {} if layout.status is None else {layout.status: "status"}
    by_header = {signal.heading.text: signal for signal in reversed(file.signals)}
    uses = _uses(file, joined)
    headers = {column.name for column in table.columns}
    for at, column in enumerate(table.columns):
        if at in fixed:
            yield ColumnRole(name, column.name, fixed[at])
        elif signal := by_header.get(column.name):
            yield _of_signal(file, signal, uses.get(signal, ""))
        elif file.recording and any(file.recording.headings[s.column][0].text == column.name for s in uses):
            yield ColumnRole(name, column.name, "values")
        else:
            why = _WHY_NOT["other"] if at in layout.values else "it holds no readings"
            why = "the plant file ignores it" if mapping.ignores(column.name) else why
            yield ColumnRole(name, column.name, _NOT_USED, reason=why, used=False)
    for signal in file.signals:
        if signal.heading.text not in headers:
            yield _of_signal(file, signal, uses.get(signal, ""))


def _uses(file: Examined, joined: set[tuple[Recording, int, int]] | None) -> dict[Signal, str]:
    uses = dict.fromkeys(file.signals if file.fast and len(file.inputs) == 1 else (), "channel")
    beside = {signal: _WORDS[s] for signal in file.signals if (s := signal.heading.quantity) in _WORDS}
    beside |= {signal: _WORDS[name] for one in file.inputs for name, signal in one.witnesses.items()}
    for signal, role in beside.items():
        places = ((signal.recording, device, signal.column) for device in signal.devices.tolist())
        if joined is None or file.curves or any(place in joined for place in places):
            uses[signal] = role
    owners: dict[Signal, list[str]] = {}
    for one in file.inputs:
        for signal in one.signals.values():
            owners.setdefault(signal, []).append(one.name)
    for signal, names in owners.items():
        what = {"counter": "energy counter", "interval": "energy"}.get(signal.energy, signal.heading.quantity)
        whose = ", ".join(names[:3]) + (" and more" if len(names) > 3 else "")
        uses[signal] = f"{what} of {whose}" if whose else what
    return uses


def _of_signal(file: Examined, signal: Signal, use: str) -> ColumnRole:
    heading, name = signal.heading, file.table.source.name
    if not use:
        unsure = "it is on the AC side" if heading.ac else "nothing ties it to the strings"
        why = "it has no values" if not len(signal.devices) else signal.doubt
        return ColumnRole(
            name, heading.text, _NOT_USED, "", why or _WHY_NOT.get(heading.quantity, unsure), False
        )
    unit = _UNITS.get(heading.quantity, "") + "h" * bool(signal.energy)
    unit = _PREFIXES.get(heading.scale or 1, "") + unit if unit else ""
    if file.question and use not in _WORDS.values():
        return ColumnRole(name, heading.text, use, unit, signal.doubt or f"it may be the {use}")
    return ColumnRole(name, heading.text, use, unit, "taken by its values alone" if signal.guessed else "")
