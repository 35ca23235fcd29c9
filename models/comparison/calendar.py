"""Cuts a stream where learning happens: at the plant's own midnight, and hourly while it is new."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison.hours import Hours
from stringwatch.models.tracking.scans import steps_ns
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY, HOUR

_NIGHT_H = 4  # without light, after which a new plant's day is over
_SHORTEST_DAY_NS = 8 * HOUR  # while midnight is still moving
_NOON_MEMORY = 0.9  # a day


class Stretch(NamedTuple):
    """Rows between which nothing is learnt. It may have none."""

    rows: slice
    ends_ns: int | None  # the time of the row after it, if learning is due then


class Calendar(msgspec.Struct):
    time_ns: int = -1
    step_ns: int = 0
    first_ns: int = -1
    due_ns: int = -1
    noon: tuple[float, float] = (0.0, 0.0)  # where the light falls on a clock face of 24 hours
    new: bool = True

    def durations_h(self, time_ns: Ints) -> Floats:
        steps = np.maximum(steps_ns(time_ns, self.time_ns, self.step_ns), 0)
        self.time_ns, self.step_ns = int(time_ns[-1]), int(steps[-1])
        return np.asarray(steps / HOUR)

    def stretches(self, time_ns: Ints) -> Iterator[Stretch]:
        start = 0
        if self.first_ns < 0:
            self.first_ns = int(time_ns[0])
            self._set_due(self.first_ns)
        while time_ns[-1] >= self.due_ns:
            stop = int(time_ns.searchsorted(self.due_ns))
            yield Stretch(slice(start, stop), int(time_ns[stop]))
            self._set_due(int(time_ns[stop]))
            start = stop
        yield Stretch(slice(start, len(time_ns)), None)

    def ends_day(self, now_ns: int, today: Hours) -> bool:
        """At the end of a stretch, given the lit hours since the last day ended."""
        hour, level = today.hour, today.level
        if not len(hour):
            return not self.new
        if self.new and now_ns // HOUR <= min(hour[-1] + _NIGHT_H, hour[0] + 23):
            return False
        centre = np.exp(2j * np.pi * (hour % 24 + 0.5) / 24) @ level / level.sum()
        noon = _NOON_MEMORY * complex(*self.noon) + centre
        self.noon, self.new = (float(noon.real), float(noon.imag)), self.new and now_ns - self.first_ns < DAY
        return True

    def _set_due(self, now_ns: int) -> None:
        if self.new:
            self.due_ns = (now_ns // HOUR + 1) * HOUR
            return
        midnight = round(float(np.angle(complex(*self.noon))) / (2 * np.pi) * 24 + 12)
        earliest_ns = now_ns + _SHORTEST_DAY_NS
        self.due_ns = earliest_ns + (midnight * HOUR - earliest_ns) % DAY
