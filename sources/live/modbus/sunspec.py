"""sunspec://: finds a device's chain of models, and reads those that matter."""

from dataclasses import dataclass

from stringwatch.sources.live.modbus.connection import (
    MAX_READ,
    NoAnswer,
    Refused,
    Unit,
    Unreachable,
    Unusable,
)
from stringwatch.sources.live.modbus.polled import Polled
from stringwatch.sources.live.modbus.registers import text
from stringwatch.sources.live.modbus.sample import Device, Sample
from stringwatch.sources.live.modbus.sunspec_models import INPUT_ROLES, MODELS

_BASES = (40000, 0, 50000)
_SUNS = [0x5375, 0x6E53]
_ENDS = (0xFFFF, 0)  # the standard's, and that of a chain which just stops
_COMMON, _COMMON_SIZE = 1, 66
_MAX_MODELS = 200
_SPLIT_READ_TRIES = 3


class SunSpec(Polled):
    def _usual_units(self) -> tuple[int, ...]:
        return (1, 126, 2, 3)  # SMA adds 123 to its own 3

    def _device(self, unit: Unit) -> Device:
        return _Chain(unit, unit_is_certain=self._unit is not None)


@dataclass(frozen=True)
class _Place:
    model: int
    address: int
    size: int  # with the ID and length registers


class _Moved(Unusable):
    """A model is no longer where it was found."""


class _Chain:
    def __init__(self, unit: Unit, unit_is_certain: bool) -> None:
        self._unit = unit
        # Some devices ignore a read of registers they lack, so silence at one base may not be the last word.
        self._try_past_silence = unit_is_certain
        self._bases: tuple[int, ...] = _BASES
        self._common: _Place | None = None
        self._wanted: list[_Place] = []

    async def identity(self) -> str:
        if not self._wanted:
            await self._discover()
        if self._common is None:
            return "a SunSpec device"
        words = await self._unit.read(self._common.address, _COMMON_SIZE)
        name, serial = f"{text(words[2:18])} {text(words[18:34])}".strip(), text(words[50:66])
        return (name or "a SunSpec device") + (f", serial {serial}" if serial else "")

    async def sample(self) -> Sample:
        if self._wanted:
            try:
                return await self._read_all()
            except (_Moved, Refused):
                self._wanted = []
        await self._discover()
        return await self._read_all()

    async def _discover(self) -> None:
        places: list[_Place] = []
        address = await self._find_base() + len(_SUNS)
        while len(places) < _MAX_MODELS and address < 0xFFFF:
            try:
                model, length = await self._unit.read(address, 2)
            except Refused:
                break
            if model in _ENDS or address + 2 + length > 0x10000:
                break
            places.append(_Place(model, address, 2 + length))
            address += 2 + length
        self._common = next((p for p in places if p.model == _COMMON and p.size >= _COMMON_SIZE), None)
        self._wanted = _choose(places)
        if not self._wanted:
            listed = ", ".join(str(place.model) for place in places[:20]) or "none"
            raise Unusable(
                f"unit {self._unit.number} is no inverter, combiner or weather station. Its models: {listed}"
            )

    async def _find_base(self) -> int:
        silences = {}
        for base in self._bases:
            try:
                if await self._unit.read(base, 2) == _SUNS:
                    self._bases = (base, *(other for other in _BASES if other != base))
                    return base
            except Refused:
                continue
            except NoAnswer as silence:
                if isinstance(silence, Unreachable) or not self._try_past_silence:
                    raise
                silences[base] = silence
        if self._bases[0] in silences:  # the likeliest place has not been seen
            raise silences[self._bases[0]]
        raise Unusable(
            f"unit {self._unit.number} is not SunSpec: it has no marker at 40000, 0 or 50000. "
            "Switch SunSpec on in the device, or try another unit, huawei:// or sungrow://"
        )

    async def _read_all(self) -> Sample:
        sample = Sample()
        for place in self._wanted:
            MODELS[place.model].decode(await self._read(place), sample)
        return sample

    async def _read(self, place: _Place) -> list[int]:
        """The model's registers, with values and scale factors that belong together."""
        model = MODELS[place.model]
        if not model.block:
            return await self._read_head(place, model.fixed)
        if place.size <= MAX_READ:
            return await self._read_head(place, place.size)
        # Reads end between blocks, so that no value is torn.
        head = MAX_READ - (MAX_READ - model.fixed) % model.block
        step = MAX_READ - MAX_READ % model.block
        for _ in range(_SPLIT_READ_TRIES):
            words = await self._read_head(place, head)
            for start in range(head, place.size, step):
                words += await self._unit.read(place.address + start, min(step, place.size - start))
            after, factors = await self._read_head(place, model.fixed), model.scale_factors
            if factors is None or after[factors] == words[factors]:
                return words
        raise NoAnswer(f"the scale factors of model {place.model} kept changing while it was read")

    async def _read_head(self, place: _Place, count: int) -> list[int]:
        words = await self._unit.read(place.address, count)
        if words[:2] != [place.model, place.size - 2]:
            raise _Moved(f"model {place.model} is not at {place.address}, where it was just found")
        return words


def _choose(places: list[_Place]) -> list[_Place]:
    """The models to poll. Those with inputs come first, so that an inverter knows whether there are any."""
    by_role: dict[str, list[_Place]] = {}
    for place in places:
        if (model := MODELS.get(place.model)) and place.size >= model.fixed + model.block:
            by_role.setdefault(model.role, []).append(place)
    inputs = next((by_role[role] for role in INPUT_ROLES if role in by_role), [])
    # KACO offers the same inverter twice, in integers and in floats.
    inverters = by_role.get("inverter", [])[:1] + by_role.get("ac_side", [])[:1]
    return inputs + inverters + by_role.get("weather", [])
