"""What all Modbus sources share: their settings, the search for a unit, and polls by the clock."""

import asyncio
import re
import time
from abc import abstractmethod
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import MAX_NAME_CHARS
from stringwatch.schemas.plant import Source
from stringwatch.schemas.times import SECOND
from stringwatch.sources.live.driver import Driver, Outlet, Survey
from stringwatch.sources.live.modbus.connection import (
    Connection,
    Dialect,
    NoAnswer,
    Unit,
    Unreachable,
    Unusable,
)
from stringwatch.sources.live.modbus.findings import carrying, describe, is_lit
from stringwatch.sources.live.modbus.sample import Device, Sample
from stringwatch.sources.live.modbus.strings import Strings

_PORT = 502
_EVERY_S = 30.0
_LAST_UNIT = 255
_MAX_PREFIX_CHARS = 100
_LOOK_AFRESH_S = 3600.0  # a device that was still waking may have shown only some of its registers


@dataclass
class _Target:
    unit: Unit
    device: Device
    since_s: float = field(default_factory=time.monotonic)

    async def sample(self) -> Sample:
        async with self.unit.connection.turn(self.unit):
            return await self.device.sample()

    async def identity(self) -> str:
        async with self.unit.connection.turn(self.unit):
            return await self.device.identity()


class Polled(Driver):
    options: ClassVar[tuple[str, ...]] = ("exclude", "prefix")
    _dialect = Dialect()

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        if self.address.username or self.address.password:
            raise self.settings.error("Modbus has no login: take it out of the url")
        self._unit = self._stated_unit()
        self._every_ns = round((source.every_s or _EVERY_S) * SECOND)
        self._prefix = self._name("prefix", self.settings.text("prefix") or "", _MAX_PREFIX_CHARS)
        self.group = self._name("group", source.group or _group_at(self.address.shown), MAX_NAME_CHARS)
        self._exclude = self.settings.values.get("exclude", [])
        if not isinstance(self._exclude, list) or not all(isinstance(name, str) for name in self._exclude):
            raise self.settings.error('exclude must be a list of inputs, such as ["mppt2"]')

    @abstractmethod
    def _usual_units(self) -> tuple[int, ...]:
        """Those to try, in order, if the url names none."""

    @abstractmethod
    def _device(self, unit: Unit) -> Device: ...

    async def run(self, outlet: Outlet) -> None:
        strings = Strings(self.group, self._prefix, self._exclude)
        # In whole seconds, so that sources which start together share their first time too.
        due_ns = time.time_ns() // SECOND * SECOND
        with self._connection() as connection:
            targets = self._targets(connection)
            while True:
                due_ns = max(due_ns, self._last_tick_ns())
                try:
                    target, sample = await _first_to_answer(targets)
                except NoAnswer as error:
                    outlet.report("asleep", str(error))
                except Unusable as error:
                    outlet.report("failing", str(error))
                else:
                    if time.monotonic() - target.since_s > _LOOK_AFRESH_S:
                        target = _Target(target.unit, self._device(target.unit))
                    targets = [target]
                    # Values that came after the next poll was due belong to that one.
                    if (overrun_ns := self._last_tick_ns() - due_ns) > 0:
                        outlet.set_aside("poll_too_slow", -(-overrun_ns // self._every_ns))
                        due_ns += overrun_ns
                    _deliver(sample, due_ns, strings, outlet)
                due_ns = await self._next_tick_ns(due_ns)

    async def survey(self) -> Survey:
        return (await self._survey())[0]

    async def _survey(self) -> tuple[Survey, int]:
        """With the number of inputs that are plainly producing."""
        with self._connection() as connection:
            try:
                target, sample = await _first_to_answer(self._targets(connection))
                found = {await target.identity(): (target.unit.number, sample)}
            except NoAnswer as error:
                raise BadInput(
                    f"{self.address.shown}: {error}. Check the address, port and ?unit=N, and that Modbus "
                    "TCP is switched on in the device. Many inverters answer only by day, and to one client"
                ) from None
            except Unusable as error:
                raise BadInput(f"{self.address.shown}: {error}") from None
            # Units behind a gateway are numbered in a row. A lone device may answer to any number.
            with suppress(NoAnswer, Unusable):
                for number in range(target.unit.number + 1, _LAST_UNIT + 1) if self._unit is None else ():
                    target = self._target(connection, number)
                    if (identity := await target.identity()) in found:
                        break
                    found[identity] = (number, await target.sample())
        survey = Survey()
        for identity, (number, sample) in found.items():
            self._add_to(survey, identity, number, sample, is_alone=len(found) == 1)
        return survey, sum(is_lit(each) for _, sample in found.values() for each in sample.inputs)

    def _add_to(self, survey: Survey, identity: str, number: int, sample: Sample, is_alone: bool) -> None:
        url, group, prefix = self.source.url.strip(), self.group, self._prefix
        if self._unit is None:
            url = f"{url.partition('?')[0]}?unit={number}"
        if not is_alone and self.source.group:
            prefix += f"unit{number}-"
        elif not is_alone:
            group += f"-unit{number}"
        strings = Strings(group, prefix, self._exclude)
        survey.lines += [f"Unit {number}: {identity}", *(f"  {line}" for line in describe(sample, strings))]
        inputs = {prefix + name: carries for name, carries in carrying(strings.of(sample)).items()}
        survey.groups.setdefault(group, {}).update(inputs)
        entry: dict[str, Any] = {"url": url, "group": group, "every_s": self.source.every_s}
        entry |= self.source.options | {"prefix": prefix}
        survey.sources.append({key: value for key, value in entry.items() if value})

    def _stated_unit(self) -> int | None:
        if self.address.query.keys() - {"unit"}:
            raise self.settings.error("the url takes only ?unit=N. Other settings go on lines of their own")
        if (unit := self.address.query.get("unit")) is None:
            return None
        if not re.fullmatch(r"[0-9]{1,3}", unit) or int(unit) > _LAST_UNIT:
            raise self.settings.error(f"the url's unit must be a whole number from 0 to {_LAST_UNIT}")
        return int(unit)

    def _name(self, key: str, name: str, most: int) -> str:
        if len(name) > most or not name.isprintable():
            raise self.settings.error(f"give {key} at most {most} characters, all printable")
        return name

    def _connection(self) -> AbstractContextManager[Connection]:
        return Connection.to(self.address.host, self.address.port or _PORT)

    def _target(self, connection: Connection, number: int) -> _Target:
        unit = Unit(connection, number, self._dialect)
        return _Target(unit, self._device(unit))

    def _targets(self, connection: Connection) -> list[_Target]:
        numbers = self._usual_units() if self._unit is None else (self._unit,)
        return [self._target(connection, number) for number in numbers]

    def _last_tick_ns(self) -> int:
        return time.time_ns() // self._every_ns * self._every_ns

    async def _next_tick_ns(self, last_ns: int) -> int:
        """Waits for it."""
        tick_ns = self._last_tick_ns() + self._every_ns
        if tick_ns == last_ns:  # the last wait ended a moment early
            tick_ns += self._every_ns
        await asyncio.sleep((tick_ns - time.time_ns()) / SECOND)
        return tick_ns


def _group_at(url: str) -> str:
    """sunspec://roof.local:1502?unit=2 gives roof.local-1502-unit2."""
    return "-".join(re.findall(r"[\w.-]+", url.partition("//")[2].replace("=", "")))


async def _first_to_answer(targets: list[_Target]) -> tuple[_Target, Sample]:
    errors: list[NoAnswer | Unusable] = []
    for target in targets:
        try:
            return target, await target.sample()
        except Unreachable:
            raise
        except (NoAnswer, Unusable) as error:
            errors.append(error)
    telling = next((error for error in errors if isinstance(error, Unusable)), errors[0])
    if len(targets) == 1:
        raise telling
    raise type(telling)(f"{telling} (tried units {', '.join(str(each.unit.number) for each in targets)})")


def _deliver(sample: Sample, time_ns: int, strings: Strings, outlet: Outlet) -> None:
    if (readings := strings.readings(sample, time_ns)) is not None:
        outlet.publish(readings)
        outlet.report("reading", strings.misspelt(sample))
    elif sample.inputs and not strings.candidates(sample):
        outlet.report("failing", "each of its inputs is excluded or a battery")
    elif sample.ac_power_w > 0 and not strings.of(sample):
        outlet.report("failing", "it is producing, but gives no values for its inputs")
    elif sample.has_horizontal_irradiance and not sample.inputs:
        outlet.report("failing", "it measures only horizontal irradiance, and not in the plane of the array")
    else:
        outlet.report("asleep", "it answers without values" + (f": {sample.state}" if sample.state else ""))
