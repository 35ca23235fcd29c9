"""A quantity that has a clock of its own, such as the weather, and its value at a row's time."""

from typing import Any

import msgspec
import numpy as np

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import MINUTE

# An older reading says little of the light now, at dusk above all.
LONGEST_HOLD_NS = 15 * MINUTE
_PACE_POINTS = 6  # the latest, from which its cadence is learnt


class Series(msgspec.Struct):
    time_ns: Any = msgspec.field(default_factory=lambda: np.empty(0, np.int64))  # rising
    values: Any = msgspec.field(default_factory=lambda: np.empty(0))

    @property
    def end_ns(self) -> int:
        return int(self.time_ns[-1]) if len(self.time_ns) else -1

    def add(self, time_ns: Ints, values: Floats, most: int) -> None:
        """Of two values for one time, the first stands. The oldest make room, but never those just given."""
        in_order = int(time_ns[0]) > self.end_ns and (len(time_ns) == 1 or (np.diff(time_ns) > 0).all())
        times, known = np.concatenate((self.time_ns, time_ns)), np.concatenate((self.values, values))
        if not in_order:
            times, first = np.unique(times, return_index=True)
            known = known[first]
        if len(times) > most + len(time_ns):
            kept = np.isin(times, time_ns)
            kept[np.flatnonzero(~kept)[-most:]] = True
            times, known = times[kept], known[kept]
        self.time_ns, self.values = times, known

    def drop(self, from_ns: int, to_ns: int) -> None:
        """Let go of the points in between, but for the last few."""
        if len(self.time_ns) <= 2 * _PACE_POINTS:  # not yet worth the copying
            return
        first, last = self.time_ns.searchsorted((from_ns, to_ns + 1)).tolist()
        if (last := last - _PACE_POINTS) > first:
            self.time_ns, self.values = (
                np.concatenate((each[:first], each[last:])) for each in (self.time_ns, self.values)
            )

    def ends_with(self, time_ns: Ints) -> bool:
        """As when rows come with their own weather."""
        return bool(self.time_ns[-len(time_ns) :].tobytes() == time_ns.tobytes())

    def at(self, time_ns: Ints, row_step_ns: int, grace_ns: int) -> tuple[Floats, Bools]:
        """The value for rows at these times, NaN if none is near, and whether no better one is to come.

        A point serves the rows from a grace before it until the next one is due.
        """
        if not len(self.time_ns):
            return np.full(len(time_ns), np.nan), np.zeros(len(time_ns), bool)
        if self.ends_with(time_ns):
            return self.values[-len(time_ns) :].copy(), np.ones(len(time_ns), bool)
        own_ns = self._step_ns() or 2 * grace_ns
        after = np.minimum(self.time_ns.searchsorted(time_ns), len(self.time_ns) - 1)
        before = np.maximum(after - 1, 0)
        early, late = _window(max(own_ns, row_step_ns), grace_ns)
        ahead, behind = self.time_ns[after] - time_ns, time_ns - self.time_ns[before]
        nearest = np.where((ahead <= late) & ((ahead < behind) | (behind >= early)), after, before)
        offset = self.time_ns[nearest] - time_ns
        values = np.where((-early < offset) & (offset <= late), self.values[nearest], np.nan)
        early, late = _window(own_ns, grace_ns)
        return values, (-early < offset) & (offset <= late)

    def _step_ns(self) -> int:
        steps = sorted(np.diff(self.time_ns[-_PACE_POINTS:]).tolist())
        return int(steps[(len(steps) - 1) // 2]) if steps else 0


def _window(step_ns: int, grace_ns: int) -> tuple[int, int]:
    """How much earlier and later than a row its point may be. One step wide, so that it holds one point."""
    late = min(grace_ns, step_ns // 2)
    return min(step_ns - late, max(LONGEST_HOLD_NS, late)), late
