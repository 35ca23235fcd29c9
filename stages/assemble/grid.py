"""Which readings make one row, and the time that the row is given.

A row is one round of reports: it ends when a string reports again, or after a pause. So the cadence need not
be known, and may drift or change. It is learnt from them, to tell a pause and to put rows on round times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import msgspec

from stringwatch.models.comparison.pace import Pace
from stringwatch.schemas.times import HOUR, JUMP_NS, LONGEST_STEP_NS, MINUTE, SECOND

_USUAL_STEPS_NS = [n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 20, 30)] + [HOUR]
_USUAL_WITHIN = 1.25
_STEPS_KEPT = 5
# Shares of the step.
_PAUSE = 0.7  # between two rounds
_HOLE = 1.5  # in which a row may be missing
_JITTER = 0.4  # the furthest that a row is moved to the grid
# Devices that report in turn are waited for, up to this.
_WIDEST_ROUND_NS = 15 * MINUTE
_SPREAD_MARGIN, _SPREAD_FADE = 1.25, 0.95
SKIPPED, LATE = -1, -2


@dataclass
class Instants:
    """The distinct times that wait, in order."""

    time_ns: list[int]
    masks: list[int]  # a bit for each column with a value
    weathered: Sequence[bool]  # its weather has come
    overdue: Sequence[bool]  # its grace is over


@dataclass
class Rounds:
    rows: list[int] = field(default_factory=list)  # for each instant taken: its row, SKIPPED or LATE
    starts_ns: list[int] = field(default_factory=list)  # for each row: its first reading
    labels_ns: list[int] = field(default_factory=list)  # and its time
    in_turn: list[bool] = field(default_factory=list)  # whether rounds then took much of a step


class Grid(msgspec.Struct):
    steps_ns: list[int] = []  # between the latest rounds
    step_ns: int = 0  # their median; 0 while unknown
    spread_ns: int = 0  # how long a round has lately taken, with a margin
    settled: bytes = b""  # the columns that have had a value, as bits
    # The last row that the quality stage accepted: its time, and the later of that and its last reading.
    clock_ns: int = -1
    edge_ns: int = -1
    # The last row made, which may have been refused.
    label_ns: int = -1
    start_ns: int = -1
    end_ns: int = -1
    mask: bytes = b""
    pace: Pace = msgspec.field(default_factory=Pace)

    @property
    def sure_step_ns(self) -> int:
        """One step can be an accident, as that from a poller's first reading to its grid."""
        return self.step_ns if len(self.steps_ns) > 1 else 0

    def reach_ns(self, grace_ns: int) -> int:
        return max(grace_ns, self.spread_ns)

    def jitter_ns(self, grace_ns: int) -> int:
        return min(grace_ns, int(_JITTER * self.step_ns))

    def accept(self, time_ns: int) -> None:
        self.clock_ns = time_ns
        self.edge_ns = max(time_ns, self.end_ns) if time_ns == self.label_ns else time_ns

    def gather(self, waiting: Instants, everyone: Sequence[int], grace_ns: int) -> Rounds:
        """The first rounds that are complete or overdue. `everyone` has each string's columns."""
        times, masks, rounds = waiting.time_ns, waiting.masks, Rounds()
        settled, last_mask = as_mask(self.settled), as_mask(self.mask)
        all_heard = all(settled & own for own in everyone)
        label, start = self.clock_ns, self.start_ns if self.label_ns == self.clock_ns else self.clock_ns
        first = 0
        while first < len(times):
            now, step = times[first], self.step_ns
            stop, mask = self._round(times, masks, first, grace_ns)
            if not mask and (start >= 0 and now - start < step - self.jitter_ns(grace_ns) // 2):
                rounds.rows.append(SKIPPED)  # nulls off the grid pad some other device's message
                first += 1
                continue
            complete = mask == settled and all_heard and waiting.weathered[first]
            if not (waiting.overdue[first] or (complete and not self._follows_a_hole(now - start, grace_ns))):
                break
            if mask & ~settled:
                settled |= mask
                all_heard = all(settled & own for own in everyone)
            time_ns = _on_grid(now, step or (times[stop] - now if stop < len(times) else 0), grace_ns)
            if mask and last_mask and not mask & last_mask and time_ns <= label:
                rounds.rows += [LATE] * (stop - first)  # the rest of a row that has gone
                first = stop
                continue
            # The round before was cut short if this one begins with what it lacked, and after no pause.
            goes_on = masks[first] and last_mask and not masks[first] & last_mask
            goes_on = goes_on and 0 < now - self.end_ns <= (_PAUSE * step or _WIDEST_ROUND_NS)
            self._learn_spread(now - start if goes_on else times[stop - 1] - now)
            if start >= 0 and mask & last_mask and now > start:
                self._learn_pace(now - start)
            rounds.rows += [len(rounds.labels_ns)] * (stop - first)
            label, start, last_mask = time_ns if time_ns > label else max(now, label + 1000), now, mask
            rounds.starts_ns.append(start)
            rounds.labels_ns.append(label)
            rounds.in_turn.append(self.spread_ns > max(2 * grace_ns, self.step_ns // 2))
            self.label_ns, self.start_ns, self.end_ns = label, start, times[stop - 1]
            first = stop
            if mask == settled and all_heard and (steady := self._steady(waiting, first)):
                rounds.rows += range(len(rounds.labels_ns), len(rounds.labels_ns) + len(steady))
                rounds.starts_ns += steady
                rounds.labels_ns += steady
                rounds.in_turn += [False] * len(steady)
                label = start = self.label_ns = self.start_ns = self.end_ns = steady[-1]
                first += len(steady)
        self.settled, self.mask = as_bytes(settled), as_bytes(last_mask)
        return rounds

    def _steady(self, waiting: Instants, first: int) -> list[int]:
        """The next times that are rows as they stand and teach nothing, as most of a recording is."""
        times, masks, step = waiting.time_ns, waiting.masks, self.step_ns
        if (
            self.spread_ns
            or self.pace.score
            or self.steps_ns.count(step) < _STEPS_KEPT
            or step > LONGEST_STEP_NS
        ):
            return []
        mask, usual_ns, stop = masks[first - 1], _usual(step), first
        if self.label_ns != times[first - 1] or (usual_ns and (step % usual_ns or self.label_ns % usual_ns)):
            return []
        while (
            stop + 1 < len(times)
            and times[stop] - times[stop - 1] == step
            and masks[stop] == masks[stop + 1] == mask != 0
            and (waiting.weathered[stop] or waiting.overdue[stop])
        ):
            stop += 1
        return times[first:stop]

    def _round(self, times: list[int], masks: list[int], first: int, grace_ns: int) -> tuple[int, int]:
        """Where the round that begins at `first` stops, and the columns that it has."""
        stop, mask = first + 1, masks[first]
        latest_ns = times[first] + self.reach_ns(grace_ns)
        pause_ns = _PAUSE * self.step_ns or grace_ns + self.spread_ns
        while (
            stop < len(times)
            and not masks[stop] & mask
            and times[stop] < latest_ns
            and times[stop] - times[stop - 1] <= pause_ns
            # Nulls have no second report to end their round.
            and (mask or not self.step_ns or times[stop] - times[first] <= pause_ns)
        ):
            mask |= masks[stop]
            stop += 1
        return stop, mask

    def _follows_a_hole(self, since_ns: int, grace_ns: int) -> bool:
        """The row before may yet come. After a jump the quality stage does the waiting."""
        step_ns = self.step_ns
        if since_ns <= _HOLE * step_ns or not self.sure_step_ns:
            return False
        return step_ns <= grace_ns or since_ns <= JUMP_NS

    def _learn_spread(self, width_ns: int) -> None:
        if width_ns or self.spread_ns:
            widest_ns = _SPREAD_MARGIN * min(width_ns, _WIDEST_ROUND_NS)
            self.spread_ns = int(max(widest_ns, _SPREAD_FADE * self.spread_ns))

    def _learn_pace(self, step_ns: int) -> None:
        """A long step is a gap, unless the source has no others."""
        if not self.steps_ns or (len(self.steps_ns) == 1 and self.pace.slow and step_ns <= LONGEST_STEP_NS):
            self.steps_ns = []  # a first step may have been a night
            self.pace.begin(step_ns)
        if step_ns <= LONGEST_STEP_NS:
            if self.pace.score:
                self.pace.note_short()
            self._learn_step(step_ns)
        elif slow_ns := self.pace.note_long(step_ns):
            self._learn_step(slow_ns)

    def _learn_step(self, step_ns: int) -> None:
        if self.steps_ns.count(step_ns) < _STEPS_KEPT:
            self.steps_ns = [*self.steps_ns[1 - _STEPS_KEPT :], step_ns]
            self.step_ns = sorted(self.steps_ns)[len(self.steps_ns) // 2]


def as_mask(bits: bytes) -> int:
    return int.from_bytes(bits, "little")


def as_bytes(mask: int) -> bytes:
    return mask.to_bytes((mask.bit_length() + 7) // 8, "little")


def _on_grid(time_ns: int, step_ns: int, grace_ns: int) -> int:
    """The nearest round time, if the cadence is a usual one and the row is off it by no more than jitter."""
    if not (usual_ns := _usual(step_ns)) or not time_ns % usual_ns:
        return time_ns
    nearest_ns = (time_ns + usual_ns // 2) // usual_ns * usual_ns
    return nearest_ns if abs(nearest_ns - time_ns) < min(grace_ns, _JITTER * usual_ns) else time_ns


@lru_cache(maxsize=256)
def _usual(step_ns: int) -> int:
    if not step_ns:
        return 0
    ratio, usual_ns = min((max(each / step_ns, step_ns / each), each) for each in _USUAL_STEPS_NS)
    return usual_ns if ratio <= _USUAL_WITHIN else 0
