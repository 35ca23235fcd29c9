"""A maker's register table, from a TOML file. docs/modbus.md describes the file."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from stringwatch.schemas.plant_file.table import Table, read_toml
from stringwatch.schemas.readings import PER_STRING
from stringwatch.sources.live.modbus.connection import MAX_READ, Dialect
from stringwatch.sources.live.modbus.registers import WIDTHS

_KEYS = (
    *("name", "registers", "numbered_from", "word_order", "units"),
    *("max_read", "connect_pause_s", "read_pause_s"),
    *("model", "input_count", "ac_power_w", "state", "states", "inputs"),
)
_MAX_INPUTS = 256
_LAST_ADDRESS = 0xFFFF


@dataclass(frozen=True, order=True)
class Point:
    address: int  # on the wire
    kind: str
    scale: float

    @property
    def end(self) -> int:
        return self.address + WIDTHS[self.kind]


Inputs = dict[str, dict[str, Point]]  # by input, then quantity


@dataclass(frozen=True)
class RegisterMap:
    name: str
    dialect: Dialect
    low_word_first: bool
    units: tuple[int, ...]
    max_read: int
    model: range | None  # the addresses of its name, as text
    input_count: Point | None
    ac_power_w: Point | None
    state: Point | None
    states: dict[int, str]
    inputs: dict[str, Inputs]  # by kind. Each kind covers the whole device, so a source reads one


def load_map(path: Path) -> RegisterMap:
    table = read_toml(path, _KEYS)
    table.require("inputs")
    first = table.count("numbered_from", 0, 40001) or 0
    max_read = table.count("max_read", 2, MAX_READ) or MAX_READ
    points = {
        key: _point(table, key, first) if key in table.values else None
        for key in ("input_count", "ac_power_w", "state")
    }
    return RegisterMap(
        name=table.text("name") or path.stem,
        dialect=Dialect(
            _choice(table, "registers", ("holding", "input")) == "input",
            table.number("connect_pause_s", 0, 10, "seconds") or 0.0,
            table.number("read_pause_s", 0, 10, "seconds") or 0.0,
        ),
        low_word_first=_choice(table, "word_order", ("high_first", "low_first")) == "low_first",
        units=_units(table),
        max_read=max_read,
        model=_model(table, first, max_read) if "model" in table.values else None,
        states=_states(table),
        inputs=_inputs(table, first),
        **points,
    )


def _choice(table: Table, key: str, choices: Collection[str]) -> str:
    """The first choice is the default."""
    if (value := table.text(key)) is not None and value not in choices:
        raise table.error(f"{key} must be one of {', '.join(choices)}, not {value!r:.60}")
    return value or next(iter(choices))


def _units(table: Table) -> tuple[int, ...]:
    units = table.values.get("units", [1])
    if not (isinstance(units, list) and units and all(type(n) is int and 0 <= n <= 255 for n in units)):
        raise table.error("units must be a list of whole numbers from 0 to 255, such as [1]")
    return tuple(units)


def _address(table: Table, first: int, width: int, shift: int = 0) -> int:
    table.require("at")
    address = (table.count("at", first, _LAST_ADDRESS + first) or 0) - first + shift
    if address + width - 1 > _LAST_ADDRESS:
        raise table.error(f"its registers run past the last one, {_LAST_ADDRESS + first}")
    return address


def _point(parent: Table, key: str, first: int, shift: int = 0) -> Point:
    table = parent.table(key, ("at", "type", "scale"))
    kind = _choice(table, "type", WIDTHS)
    scale = table.number("scale", -1e6, 1e6, "what one count is worth")
    if scale == 0:
        raise table.error("scale must not be 0. It is what one count is worth, such as 0.1")
    return Point(_address(table, first, WIDTHS[kind], shift), kind, scale or 1.0)


def _model(parent: Table, first: int, max_read: int) -> range:
    table = parent.table("model", ("at", "length"))
    table.require("length")
    length = table.count("length", 1, max_read) or 1
    address = _address(table, first, length)
    return range(address, address + length)


def _states(parent: Table) -> dict[int, str]:
    if ("state" in parent.values) != ("states" in parent.values):
        raise parent.error("give both state, the register, and [states], the words for its values")
    table = parent.table("states")
    for code in table.values:
        if not re.fullmatch(r"0x[0-9A-Fa-f]{1,8}|[0-9]{1,10}", code):
            raise table.error(f'{code!r:.60} is no number. Write 512 = "running" or 0x200 = "running"')
    return {int(code, 16 if "x" in code else 10): table.text(code) or "" for code in table.values}


def _inputs(parent: Table, first: int) -> dict[str, Inputs]:
    """Entries of one kind number their inputs on from each other."""
    kinds: dict[str, Inputs] = {}
    for table in parent.listed("inputs", ("kind", "count", "step", *PER_STRING)):
        table.require("kind", "count")
        if not re.fullmatch(r"[A-Za-z_-]{1,40}", kind := table.text("kind") or ""):
            raise table.error('kind starts the name of each input: use letters, as in "string"')
        if not table.values.keys() & {"power_w", "current_a"}:
            raise table.error("add power_w or current_a")
        inputs, count = kinds.setdefault(kind, {}), table.count("count", 1, _MAX_INPUTS) or 1
        if count > 1:
            table.require("step")
        step = table.count("step", 1, 1000) or 1
        for n in range(count):
            points = {key: _point(table, key, first, n * step) for key in PER_STRING if key in table.values}
            inputs[f"{kind}{len(inputs) + 1}"] = points
        if count > 1 and any(WIDTHS[point.kind] > step for point in points.values()):
            raise table.error("step must be 2 or more, as a 32-bit value takes two registers")
        if len(inputs) > _MAX_INPUTS:
            raise table.error(f"a device has at most {_MAX_INPUTS} inputs of a kind")
    if not kinds:
        raise parent.error("add an [[inputs]] entry")
    return kinds
