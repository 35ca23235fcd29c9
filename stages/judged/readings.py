"""Counts one group's daylight readings by what became of each."""

from collections import Counter
from collections.abc import Collection, Iterable
from enum import IntEnum
from math import ceil

import numpy as np

from stringwatch.models.tracking.lanes import output_of
from stringwatch.models.tracking.middle import NIGHT, UNREADABLE, UNUSED
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.readings import NEIGHBOUR, Flag
from stringwatch.schemas.times import DAY, HOUR, WHOLE_DAY_NS
from stringwatch.stages.judged.gaps import Gaps, Unseen

# A day to learn a normal from, and the hours that the deepest loss takes to show.
_LEARNING_NS = DAY + 4 * HOUR
_LEARNING_STEPS = 13  # the same, for rows of a day each
_SPARSE_NS = 4 * HOUR  # between rows, beyond which even an outage can pass unseen


class Fate(IntEnum):
    COMPARED = 0  # with peers, neighbours, irradiance or a model
    WATCHED = 1  # for outages only
    NO_BASIS = 2
    UNUSED = 3
    MISSING = 4
    STUCK = 5
    SENSOR = 6
    LOW_LIGHT = 7
    CLIPPED = 8
    CURTAILED = 9
    DARK = 10
    GAP = 11


_FLAGGED = [fate for fate in Fate if fate.name in Flag.__members__]
# For each value of the flags. A usable reading has no basis until a method is known to have one.
_FATES = np.select(
    [np.arange(256) & Flag[fate.name] != 0 for fate in _FLAGGED], _FLAGGED, Fate.NO_BASIS
).astype(np.uint8)


class GroupReadings:
    def __init__(self, methods: Collection[str]) -> None:
        self.has_peers, self._expected = "peers" in methods, "expected" in methods
        self.gaps = Gaps()
        self.strings: dict[str, int] = {}  # and their columns
        self.has_output = False
        # Of rows with light, and of blind ones, which may be night: (fate, string).
        self._counts: Ints = np.zeros((2, len(Fate), 0), np.int64)
        self._blind_rows = 0
        self._spans_ns: Ints = np.zeros((2, 0), np.int64)  # each string's first and last row
        self._judged_ns: list[int] = []  # the first and last time that anything was
        self._skipped_days = 0  # between those

    def enrol(self, strings: Iterable[str]) -> None:
        for name in strings:
            self.strings.setdefault(name, len(self.strings))
        if more := len(self.strings) - self._counts.shape[2]:
            self._counts = np.pad(self._counts, ((0, 0), (0, 0), (0, more)))
            self._spans_ns = np.pad(self._spans_ns, ((0, 0), (0, more)), constant_values=-1)

    def add(self, block: Readings, opined: Bools | None) -> None:
        """`opined` is where a method other than `peers` and `expected` held an opinion."""
        assert block.flags is not None
        self.enrol(block.strings)
        flags, time_ns, output = block.flags, block.time_ns, output_of(block)[1]
        self.has_output |= output is not None
        sensed = np.zeros(len(time_ns), bool)
        if block.irradiance_wm2 is not None:
            sensed = np.isfinite(block.irradiance_wm2)
        readable, night = (flags & UNREADABLE == 0).sum(axis=1), (flags & NIGHT != 0).any(axis=1)
        blind = ~sensed & (readable == 0) & (flags & UNUSED == 0).any(axis=1)
        lit = ~night & ~blind
        self.gaps.add(time_ns, lit, blind, night & ~sensed & ~blind)

        fates = _FATES[flags & 0xFF]
        usable = (fates == Fate.NO_BASIS) & lit[:, None]
        if output is not None:
            np.copyto(fates, self._basis(block, readable, sensed)[:, None], where=usable)
        if opined is not None:
            fates[usable & opined] = Fate.COMPARED
        columns = np.array([self.strings[name] for name in block.strings])
        for counts, rows in zip(self._counts, (lit, blind), strict=True):
            if rows.any():
                cells = fates[rows].astype(np.intp) * counts.shape[1] + columns
                counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)
        self._blind_rows += int(blind.sum())
        self._note_times(time_ns, fates <= Fate.WATCHED, columns)

    def counts(self, first_ns: int, last_ns: int) -> dict[str, Counter[Fate]]:
        """Each string's daylight readings, in a recording between these times."""
        rows = self.gaps.by_day(first_ns, last_ns)
        counts: Floats = self._counts[0] + self._counts[1] * rows[Unseen.BLIND] / max(self._blind_rows, 1)
        counts[Fate.DARK] += rows[Unseen.DARK]
        counts[Fate.GAP] += rows[Unseen.GAP]
        return {
            name: +Counter(dict(zip(Fate, own, strict=True)))
            for name, own in zip(self.strings, counts.round().astype(int).T.tolist(), strict=True)
        }

    def has_a_normal(self, string: str) -> bool:
        first_ns, last_ns = self._spans_ns[:, self.strings[string]].tolist()
        return bool(last_ns - first_ns >= max(_LEARNING_NS, _LEARNING_STEPS * self.gaps.step_ns))

    def is_sparse(self) -> bool:
        """Its rows are too far apart for hours to be compared, and too close to stand for days."""
        return _SPARSE_NS < self.gaps.step_ns < WHOLE_DAY_NS

    def judged_ns(self) -> int:
        """From the first reading that was judged to the last, less the whole days without one."""
        if not self._judged_ns:
            return 0
        span_ns = self._judged_ns[1] - self._judged_ns[0] + self.gaps.step_ns - self._skipped_days * DAY
        # A day on which the clocks go back has 25 hours.
        return span_ns if span_ns < DAY // 4 else ceil(span_ns / DAY - 0.05) * DAY

    def _basis(self, block: Readings, readable: Ints, sensed: Bools) -> Ints:
        """The fate of each row's usable readings by `peers` and `expected`, which speak only of faults."""
        if self.is_sparse():
            return np.full(len(sensed), Fate.NO_BASIS, np.uint8)
        beside = (readable > 1) & self.has_peers
        for name, output in block.extra.items():
            if self.has_peers and name.startswith(NEIGHBOUR):
                beside |= output > 0
        # Of several strings, `expected` sees only the middle one.
        beside |= sensed & (readable == 1) & self._expected
        alone = np.where(self.has_peers | (sensed & self._expected), Fate.WATCHED, Fate.NO_BASIS)
        return np.where(beside, Fate.COMPARED, alone).astype(np.uint8)

    def _note_times(self, time_ns: Ints, judged: Bools, columns: Ints) -> None:
        if not len(rows := np.flatnonzero(judged.any(axis=1))):
            return
        some, (first_ns, last_ns) = judged.any(axis=0), self._spans_ns
        new = some & (first_ns[columns] < 0)
        first_ns[columns[new]] = time_ns[judged[:, new].argmax(axis=0)]
        last_ns[columns[some]] = time_ns[::-1][judged[::-1].argmax(axis=0)[some]]
        began_ns, reached_ns = self._judged_ns or [int(time_ns[rows[0]])] * 2
        apart_ns = np.diff(time_ns[rows], prepend=reached_ns) - self.gaps.step_ns
        self._skipped_days += int(((apart_ns + HOUR) // DAY).clip(0).sum())
        self._judged_ns = [began_ns, int(time_ns[rows[-1]])]
