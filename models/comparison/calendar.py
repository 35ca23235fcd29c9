"""Cuts a stream where learning happens: at the plant's own midnight, and hourly while it is new."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison.hours import Hours
from stringwatch.models.comparison.pace import Pace
from stringwatch.models.tracking.scans import previous, steps_ns
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY, DAY_LEEWAY_NS, HOUR, LONGEST_STEP_NS

_NIGHT_H = 4  # without light, after which a new plant's day is over
_SHORTEST_DAY_NS = 8 * HOUR  # while midnight is still moving
_NOON_MEMORY = 0.9  # a day


class Stretch(NamedTuple):
    """Rows between which nothing is learnt. It may have none."""

    rows: slice
    ends_ns: int | None  # the time of the row after it, if learning is due then
    daily: bool = False  # it is one row that stands for a day, and ends at that row's own time


class Calendar(msgspec.Struct):
    time_ns: int = -1
    step_ns: int = 0
    first_ns: int = -1
    due_ns: int = -1
    noon: tuple[float, float] = (0.0, 0.0)  # where the light falls on a clock face of 24 hours
    new: bool = True
    pace: Pace = msgspec.field(default_factory=Pace)

    def durations_h(self, time_ns: Ints) -> tuple[Floats, Bools]:
        """What each row stands for, and whether it is of a source of daily values."""
        if self.first_ns < 0:
            self.first_ns = int(time_ns[0])
            self._set_due(self.first_ns)
        steps = np.maximum(steps_ns(time_ns, self.time_ns, self.step_ns), 0)
        apart_ns = time_ns - previous(time_ns, self.time_ns)
        slow_ns = self._slow_steps(apart_ns)
        self.time_ns, self.step_ns = int(time_ns[-1]), int(steps[-1])
        steps, daily = np.where((slow_ns > 0) & (apart_ns > LONGEST_STEP_NS), slow_ns, steps), slow_ns == DAY
        if daily.any():  # a row at another time of day may be the first of quicker ones, and of the night
            days, off_ns = np.divmod(apart_ns + DAY_LEEWAY_NS, DAY)
            steps[daily & ((days == 0) | (off_ns > 2 * DAY_LEEWAY_NS))] = 0
        return steps / HOUR, daily

    def stretches(self, time_ns: Ints, daily: Bools) -> Iterator[Stretch]:
        for start, end in pairwise([0, *(np.flatnonzero(daily[1:] != daily[:-1]) + 1).tolist(), len(daily)]):
            if daily[start]:
                self.new = False
                yield from (Stretch(slice(at, at + 1), int(time_ns[at]), True) for at in range(start, end))
                self.new, self.due_ns = True, int(time_ns[end - 1])
                continue
            while time_ns[end - 1] >= self.due_ns:
                stop = max(start, int(time_ns.searchsorted(self.due_ns)))
                yield Stretch(slice(start, stop), int(time_ns[stop]))
                self._set_due(int(time_ns[stop]))
                start = stop
            yield Stretch(slice(start, end), None)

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

    def _slow_steps(self, apart_ns: Ints) -> Ints:
        """For each row, the source's step if that is a long one, and else 0."""
        pace, count, row = self.pace, len(apart_ns), int(self.time_ns < 0)
        slow_ns = np.zeros(count, np.int64)
        if self.time_ns <= self.first_ns and row < count:
            pace.begin(int(apart_ns[row]))
        long = row + np.flatnonzero(apart_ns[row:] > LONGEST_STEP_NS)
        for stop in (*long.tolist(), count):
            while row < stop and pace.score:
                pace.note_short()
                slow_ns[row], row = pace.step_ns, row + 1
            if stop < count:
                slow_ns[stop], row = pace.note_long(int(apart_ns[stop])), stop + 1
        return slow_ns

    def _set_due(self, now_ns: int) -> None:
        if self.new:
            self.due_ns = (now_ns // HOUR + 1) * HOUR
            return
        midnight = round(float(np.angle(complex(*self.noon))) / (2 * np.pi) * 24 + 12)
        earliest_ns = now_ns + _SHORTEST_DAY_NS
        self.due_ns = earliest_ns + (midnight * HOUR - earliest_ns) % DAY
