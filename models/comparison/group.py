"""What `peers` and `expected` both do with a group's readings."""

from collections.abc import Callable, Collection, Iterator
from itertools import compress
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from stringwatch.models.comparison import by_date
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.calendar import Calendar, Stretch
from stringwatch.models.comparison.columns import picked, places_of
from stringwatch.models.comparison.findings import Finding, News
from stringwatch.models.comparison.herald import Herald, Terms
from stringwatch.models.comparison.settings import Settings, for_days
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.comparison.winter import Winter
from stringwatch.models.method import State
from stringwatch.models.tracking.middle import DIM, LIMITED, NIGHT, UNUSED, ratings, readable
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.verdicts import WHOLE_GROUP


class Memory(msgspec.Struct):
    """A method's state of one group."""

    unit: str
    strings: Watch  # against each other
    whole: Watch  # their level, against witnesses
    calendar: Calendar = msgspec.field(default_factory=Calendar)
    winter: Winter = msgspec.field(default_factory=Winter)
    herald: Herald = msgspec.field(default_factory=Herald)
    daily: bool = False  # what it has learnt is of whole days

    def follow(self, block: Readings, unit: str) -> None:
        if unit != self.unit:
            self.unit = unit
            self.strings.forget()
            self.whole.forget()
        known = self.strings.columns
        if tuple(known) != block.strings and (new := [name for name in block.strings if name not in known]):
            self.strings.arrange(known + new)

    def keep_pace(self, daily: bool) -> None:
        """A day's mean and an hour's cannot be compared."""
        if daily != self.daily:
            self.daily = daily
            self.strings.forget()
            self.whole.forget()

    def retire(self, strings: Collection[str]) -> None:
        self.strings.arrange([name for name in self.strings.columns if name not in strings])
        self.herald.forget(strings)

    def findings(self) -> list[tuple[str, Finding]]:
        return [*self.strings.findings(), *(each for each in self.whole.findings() if each[0] == WHOLE_GROUP)]


_Memory = TypeVar("_Memory", bound=Memory)


def stored(state: State, kind: type[_Memory]) -> _Memory | None:
    """Typed again, if it was read back as plain data."""
    if isinstance(memory := state.get("memory"), dict):
        state["memory"] = memory = msgspec.convert(memory, kind)
    return memory


class Sheet:
    """A block in the order of the memory's strings."""

    def __init__(self, plant: Plant, block: Readings, output: Floats, memory: Memory) -> None:
        self.plant, self.block, self.memory = plant, block, memory
        columns = memory.strings.columns
        places = None if tuple(columns) == block.strings else places_of(columns, block.strings)
        self.arranged: Callable[..., Any] = lambda values, blank=np.nan: (
            values if places is None else picked(values, places, blank)
        )
        output, self._flags = readable(block, output)
        self.output, self.flags = self.arranged(output), self.arranged(self._flags, UNUSED)
        self.hours, self.daily = memory.calendar.durations_h(block.time_ns)
        self.rating: Floats = self.arranged(ratings(plant, block, memory.unit))
        self.rated, self.nominal = bool(np.isfinite(self.rating).all()), self.rating
        if not self.rated:  # an input that the plant file lists should make what a peer does
            declared = plant.group(block.group).strings
            self.nominal = np.array([1 if name in declared else np.nan for name in columns])

    def stretches(self) -> Iterator[Stretch]:
        for stretch in self.memory.calendar.stretches(self.block.time_ns, self.daily):
            self.memory.keep_pace(stretch.daily)
            if not stretch.daily or self.hours[stretch.rows.start]:
                yield stretch

    def as_given(self, values: Floats) -> Floats:
        """Back in the order of the block."""
        columns = self.memory.strings.columns
        return (
            values
            if tuple(columns) == self.block.strings
            else values[:, places_of(self.block.strings, columns)]
        )

    def rows(self, which: slice, snowy: Bools) -> Rows:
        flags, output = self.flags[which], self.output[which]
        night = flags & NIGHT != 0
        rows = Rows(
            self.block.time_ns[which],
            self.hours[which],
            output,
            self.nominal,
            usable=flags & DIM == 0,
            limited=night | (flags & LIMITED != 0),
            snowy=snowy,
            legible=~night.all(axis=1),
        )
        return by_date.from_midnight(rows) if self.memory.daily else rows

    def scene(self, settings: Settings, peak: float, which: slice, cold: Bools) -> Scene:
        time_ns, colds = self.block.time_ns[which], [self.memory.winter.was_cold, *cold.tolist()]
        self.memory.winter.was_cold = colds[-1]
        side: Literal["left", "right"] = "right" if self.memory.daily else "left"  # a day ends in its own row
        return Scene(
            for_days(settings) if self.memory.daily else settings,
            peak,
            lambda known_ns: colds[time_ns.searchsorted(known_ns, side)],
            self.memory.winter.dark,
            lambda name: self.plant.design(self.block.group, name).modules if name else None,
            [],
        )

    def terms(self) -> Terms:
        memory, block = self.memory, self.block
        profile, columns = memory.strings.profile, memory.strings.columns
        usual, day = profile.usual, profile.day

        def watts(column: str) -> float | None:
            if memory.unit != "W":
                return None
            if column != WHOLE_GROUP:
                return 1.0
            nominal = self.rating if self.rated else np.ones(len(columns))
            return float(np.nansum(nominal if np.isnan(usual).all() else usual))

        def usual_day(column: str) -> float:
            return float(
                day.sum() / (watts(column) or 1) if column == WHOLE_GROUP else day[columns.index(column)]
            )

        def in_use(time_ns: int) -> tuple[str, ...]:
            flags = self._flags[block.time_ns.searchsorted(time_ns)]
            return tuple(compress(block.strings, flags & UNUSED == 0)) or block.strings

        return Terms(watts, usual_day, in_use, columns[0] if len(columns) == 1 else None)


def of_the_group(news: list[News]) -> list[News]:
    """Witnesses are followed only so that their faults are not learnt."""
    return [each for each in news if each.column == WHOLE_GROUP]
