"""How many of the rows that show no light, or never came, lay in the hours when a group is usually lit."""

from enum import IntEnum

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY, WHOLE_DAY_NS
from stringwatch.stages.sun import SLOT_NS, SLOTS, slot_of

_SEASON_NS = 14 * DAY  # in which dawn moves by less than a slot
_TWILIGHT_SLOTS = 3  # by which cloud moves the first and last light
_GAP_STEPS, _NEARBY = 1.5, np.arange(-7, 8)
_SLOT_STARTS_NS = np.arange(SLOTS) * SLOT_NS


class Unseen(IntEnum):
    GAP = 0  # no row came
    BLIND = 1  # a row with no value to tell the light by
    DARK = 2  # a row of nothing, with no irradiance to say that it is night


class Gaps:
    """Counts rows, of one group."""

    def __init__(self) -> None:
        self.first_ns = self.last_ns = -1
        self.step_ns = 0
        self._season_ns = 0
        self._lit, self._unseen = np.zeros(SLOTS), np.zeros((len(Unseen), SLOTS))
        self._by_day = np.zeros(len(Unseen))  # of the seasons that are over
        self._daylight: Bools | None = None

    def add(self, time_ns: Ints, lit: Bools, blind: Bools, dark: Bools) -> None:
        if self.first_ns < 0:
            self.first_ns, self._season_ns = int(time_ns[0]), int(time_ns[0])
        before_ns = np.concatenate(([self.last_ns if self.last_ns >= 0 else time_ns[0]], time_ns[:-1]))
        self.last_ns, apart_ns = int(time_ns[-1]), time_ns - before_ns
        missed = self._gaps_among(apart_ns)
        start = 0
        while start < len(time_ns):
            if time_ns[start] >= self._season_ns + _SEASON_NS:
                self._end_season()
                self._season_ns = int(time_ns[start])
            rows = slice(start, start := int(time_ns.searchsorted(self._season_ns + _SEASON_NS)))
            slots = slot_of(time_ns[rows])
            self._lit += np.bincount(slots[lit[rows]], minlength=SLOTS)
            for kind, which in ((Unseen.BLIND, blind), (Unseen.DARK, dark)):
                self._unseen[kind] += np.bincount(slots[which[rows]], minlength=SLOTS)
            if len(ends := rows.start + np.flatnonzero(missed[rows])):
                lasted_ns = _by_slot(before_ns[ends] + missed[ends], time_ns[ends])
                self._unseen[Unseen.GAP] += (lasted_ns / missed[ends, None]).sum(axis=0)

    def by_day(self, first_ns: int, last_ns: int) -> Floats:
        """The rows of each kind of `Unseen` that lay in daylight, of a recording between these times."""
        unseen = self._unseen.copy()
        if self.step_ns:  # other groups began earlier, or went on
            starts_ns = np.array([first_ns, self.last_ns + self.step_ns])
            ends_ns = np.maximum([self.first_ns, last_ns], starts_ns)
            unseen[Unseen.GAP] += _by_slot(starts_ns, ends_ns).sum(axis=0) / self.step_ns
        return self._by_day + self._share(unseen, self._usual())

    def _gaps_among(self, apart_ns: Ints) -> Ints:
        """For each row after a gap, the pace around it. Else 0."""
        missed = np.zeros_like(apart_ns)
        if not len(known := apart_ns[apart_ns > 0]):
            return missed
        # Too few rows do not show a change of pace.
        settled = self.step_ns and len(known) < len(_NEARBY)
        pace_ns = self.step_ns if settled else int(np.sort(known)[(len(known) - 1) // 2])
        self.step_ns = pace_ns
        if len(rows := np.flatnonzero(apart_ns > _GAP_STEPS * pace_ns)):
            around = np.pad(apart_ns, len(_NEARBY) // 2, constant_values=pace_ns)
            local_ns = np.median(around[rows[:, None] + _NEARBY - _NEARBY[0]], axis=1).clip(pace_ns)
            missed[rows] = np.where(apart_ns[rows] > _GAP_STEPS * local_ns, local_ns, 0)
        return missed

    def _end_season(self) -> None:
        if (daylight := self._usual()) is not None:
            self._by_day += self._share(self._unseen, daylight)
            self._daylight, self._lit[:], self._unseen[:] = daylight, 0, 0

    def _usual(self) -> Bools | None:
        """All slots but the longest run of dark ones, so that a gap at every noon is daylight too."""
        if self.step_ns >= WHOLE_DAY_NS:
            return np.ones(SLOTS, bool)
        if not self._lit.any():
            return self._daylight
        lit = np.flatnonzero(self._lit >= self._lit.max() / 2)
        to_next = np.diff(lit, append=lit[0] + SLOTS)
        dusk, night = lit[to_next.argmax()], to_next.max()
        since_dusk = (np.arange(SLOTS) - dusk) % SLOTS
        return np.asarray((since_dusk < max(1, self.step_ns // SLOT_NS)) | (since_dusk >= night))

    @staticmethod
    def _share(unseen: Floats, daylight: Bools | None) -> Floats:
        if daylight is None:  # it was never lit
            return np.asarray(unseen.sum(axis=1) / 2)
        surely = daylight & np.roll(daylight, _TWILIGHT_SLOTS) & np.roll(daylight, -_TWILIGHT_SLOTS)
        by_day = unseen[:, surely].sum(axis=1, keepdims=True)
        # What is lost at twilight beyond the rate of the day is a logger's sleep, or a dull evening.
        twilight = np.minimum(unseen[:, daylight & ~surely], by_day / max(surely.sum(), 1))
        return np.asarray(by_day[:, 0] + twilight.sum(axis=1))


def _by_slot(starts_ns: Ints, ends_ns: Ints) -> Floats:
    """How long each span lies in each slot of the day."""

    def up_to(time_ns: Ints) -> Ints:
        days, rest_ns = np.divmod(time_ns[:, None], DAY)
        return np.asarray(days * SLOT_NS + (rest_ns - _SLOT_STARTS_NS).clip(0, SLOT_NS))

    return (up_to(ends_ns) - up_to(starts_ns)).astype(float)
