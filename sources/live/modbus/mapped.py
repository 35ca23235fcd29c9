"""huawei://, sungrow:// and modbus://: devices that are read by a register table."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source
from stringwatch.sources.live.driver import Survey
from stringwatch.sources.live.modbus.connection import NoAnswer, Refused, Unit, Unusable
from stringwatch.sources.live.modbus.polled import Polled
from stringwatch.sources.live.modbus.register_map import Inputs, Point, RegisterMap, load_map
from stringwatch.sources.live.modbus.registers import number, text
from stringwatch.sources.live.modbus.sample import Device, Input, Sample

_HIGH_MARKERS = {"i16": 0x7FFF, "i32": 0x7FFF_FFFF}  # Huawei's, where SunSpec takes the lowest value


class Mapped(Polled):
    options = (*Polled.options, "map", "inputs")

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._map = self._load()
        self._dialect = self._map.dialect
        self._kind = self.settings.text("inputs") or next(iter(self._map.inputs))
        if self._kind not in self._map.inputs:
            raise self.settings.error(f"inputs must be one of {', '.join(self._map.inputs)} for this map")

    async def survey(self) -> Survey:
        """Unless the source names a kind of input, takes the one of which most carry something."""
        best, lit = await self._survey()
        for kind in [] if "inputs" in self.source.options else list(self._map.inputs)[1:]:
            other = Mapped(replace(self.source, options=self.source.options | {"inputs": kind}))
            with suppress(BadInput):
                survey, other_lit = await other._survey()
                if other_lit > lit:
                    best, lit = survey, other_lit
        return best

    def _usual_units(self) -> tuple[int, ...]:
        return self._map.units

    def _device(self, unit: Unit) -> Device:
        return _Table(unit, self._map, self._map.inputs[self._kind])

    def _load(self) -> RegisterMap:
        scheme, name = self.address.scheme, self.settings.text("map")
        if scheme != "modbus":
            if name is not None:
                raise self.settings.error(f"{scheme}:// has its own map. For yours, use modbus://")
            return _bundled(scheme)
        if not name:
            raise self.settings.error('modbus:// needs a register table: add map = "FILE.toml"')
        if not (path := self.source.folder / name).is_file():
            raise self.settings.error(f"there is no map {path}. Its path counts from the plant file's folder")
        return load_map(path)


@cache
def _bundled(scheme: str) -> RegisterMap:
    return load_map(Path(__file__).with_name(f"{scheme}.toml"))


class _Table:
    def __init__(self, unit: Unit, table: RegisterMap, inputs: Inputs) -> None:
        self._unit, self._map, self._inputs = unit, table, inputs
        self._count = 0 if table.input_count else len(inputs)
        self._hidden: set[Point] = set()  # small models and some dongles refuse part of a maker's table

    async def identity(self) -> str:
        if addresses := self._map.model:
            with suppress(Refused):
                return text(await self._unit.read(addresses.start, len(addresses))) or self._map.name
        return self._map.name

    async def sample(self) -> Sample:
        table = self._map
        inputs = dict(list(self._inputs.items())[: await self._input_count()])
        of_inputs = {point for points in inputs.values() for point in points.values()}
        values: dict[Point | None, float] = {}
        wanted = of_inputs.union(filter(None, (table.state, table.ac_power_w))) - self._hidden
        for run in _runs(wanted, table.max_read):
            values.update(await self._read_around_hidden(run))
        if of_inputs <= self._hidden:
            self._hidden.clear()
            raise Unusable(
                f"unit {self._unit.number} refuses the registers of every input in the map {table.name}: "
                "illegal address. Check the unit, and that the map is for this model"
            )
        sample = Sample(ac_power_w=values.get(table.ac_power_w, math.nan))
        for name, points in inputs.items():
            sample.inputs.append(Input(name, {key: values.get(at, math.nan) for key, at in points.items()}))
        if not math.isnan(code := values.get(table.state, math.nan)):
            sample.state = table.states.get(int(code), f"state 0x{int(code):04X}")
        return sample

    async def _input_count(self) -> int:
        if point := self._map.input_count:
            ((_, stated),) = await self._read([point])
            if stated >= 1:
                self._count = int(stated)
        if not self._count:
            raise NoAnswer(f"unit {self._unit.number} does not say how many inputs it has")
        return self._count

    async def _read_around_hidden(self, run: list[Point]) -> list[tuple[Point, float]]:
        try:
            return await self._read(run)
        except Refused:
            if half := len(run) // 2:
                return await self._read_around_hidden(run[:half]) + await self._read_around_hidden(run[half:])
            self._hidden.update(run)
            return []

    async def _read(self, run: list[Point]) -> list[tuple[Point, float]]:
        start = run[0].address
        words = await self._unit.read(start, max(point.end for point in run) - start)
        values = []
        for point in run:
            own = words[point.address - start : point.end - start]
            raw = number(own[::-1] if self._map.low_word_first else own, 0, point.kind)
            scaled = round(raw * point.scale, 9)  # so that 3 times 0.1 is 0.3
            values.append((point, math.nan if raw == _HIGH_MARKERS.get(point.kind) else scaled))
        return values


def _runs(points: Iterable[Point], max_read: int) -> list[list[Point]]:
    """Neighbours, to be read together. A device may refuse the registers in a gap."""
    runs: list[list[Point]] = []
    for point in sorted(points):
        if runs and point.address <= runs[-1][-1].end and point.end - runs[-1][0].address <= max_read:
            runs[-1].append(point)
        else:
            runs.append([point])
    return runs
