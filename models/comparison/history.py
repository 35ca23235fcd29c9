"""A bounded sample of past hours that covers the year and every sky. It is what "normal" means."""

from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from stringwatch.models.comparison.columns import UNKNOWN, Logs, packed, picked, unpacked
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Floats, Ints

KEPT = 64  # for each hour of the day: the last two weeks, and one or two of each month and sky
ALIKE = 12
# What makes two hours one unit apart. The sun's declination is counted in days at the equinox.
_DECLINATION_DAYS, _CALENDAR_DAYS, _LOG_LEVEL, _CLOCK_H, _AGE_H = 14.0, 70.0, 0.25, 0.5, 730 * 24
# The last week may hold a loss that is not yet suspected, so it serves only where nothing older does.
_RECENT_H, _RECENT_UNITS = 7 * 24, 4.0
_PROTECTED_H = 2 * _RECENT_H
_SKY_STEP, _KINDS = 0.9, 1200  # in the logarithm of the level, and room for any month and sky
_YEAR_H = 365.2425 * 24
_SOLSTICE_H = -10 * 24  # in 1970


class Alike(NamedTuple):
    """For each hour asked about, its most alike past hours."""

    hour: Ints  # (asked, ALIKE)
    values: Floats  # (asked, ALIKE, quantity, column), NaN where there are too few
    distance: Floats  # (asked,), in season and sky
    duller: Floats  # (asked,): how far its sky is under three quarters of theirs, as a logarithm


class History(msgspec.Struct):
    slots: list[int]  # the hours of the day that have had light
    hour: NDArray[np.int32]  # (slot, KEPT), since 1970; 0 where empty
    level: NDArray[np.float16]  # the logarithm of the reference
    values: Logs  # (slot, KEPT, quantity, column): output, and voltage if it is measured

    @classmethod
    def blank(cls, count: int) -> "History":
        empty = np.empty((0, KEPT))
        return cls(
            [], empty.astype(np.int32), empty.astype(np.float16), np.empty((0, KEPT, 1, count), np.int16)
        )

    def pick(self, places: Ints) -> None:
        self.values = picked(self.values, places, UNKNOWN)

    def alike(self, hour: Ints, level: Floats, other_sky: float) -> Alike:
        clock_h = np.abs((hour[:, None] - np.array(self.slots) + 12) % 24 - 12)
        # Shade keeps its hours, so those far off serve only on the first day, when there are no others.
        first_day = not self.hour[:, 1].any()
        rows = np.argsort(clock_h, axis=1, kind="stable")[:, : ALIKE if first_day else 3]
        asked = np.arange(len(hour))[:, None]
        clock_h = np.repeat(clock_h[asked, rows], KEPT, axis=1)
        past, levels = self.hour[rows].reshape(len(hour), -1), self.level[rows].reshape(len(hour), -1)
        apart = _apart(_place(hour, np.log(level))[..., None], _place(past, levels))
        age_h = hour[:, None] - past
        cost = apart + (clock_h / _CLOCK_H) ** 2 + (age_h / _AGE_H) ** 2
        cost += (_RECENT_UNITS * np.maximum(1 - age_h / _RECENT_H, 0)) ** 2
        cost[(past == 0) | (clock_h > np.where(first_day & (clock_h[:, :1] > 0), 12, 1))] = np.inf
        cost[(np.abs(levels - np.log(level)[:, None]) > other_sky) & (not first_day)] = np.inf
        nearest = np.argpartition(cost, ALIKE, axis=1)[:, :ALIKE]
        there = np.isfinite(cost[asked, nearest])
        values = self.values[rows[asked, nearest // KEPT], nearest % KEPT]
        sky = self._skies(rows, hour, level)[asked, nearest]
        return Alike(
            past[asked, nearest],
            unpacked(np.where(there[..., None, None], values, UNKNOWN)),
            (np.sqrt(apart[asked, nearest]) * there).sum(axis=1) / np.maximum(there.sum(axis=1), 1),
            _duller(np.where(there, sky, np.nan)) * (not first_day),
        )

    def add(self, hour: Ints, level: Floats, values: Floats) -> None:
        """One hour at most for each hour of the day. Each takes the place that tells least."""
        self._make_room(set((hour % 24).tolist()), values.shape[1])
        rows = np.array([self.slots.index(slot) for slot in (hour % 24).tolist()])
        fresh = np.full((len(hour), *self.values.shape[2:]), UNKNOWN, np.int16)
        fresh[:, : values.shape[1]] = packed(values)
        if (fresh == UNKNOWN).any():
            # A string that is out or faulty for months must not lose its normal as the sample is renewed.
            kept, place = self.values[rows], _place(self.hour[rows], self.level[rows])
            apart = _apart(_place(hour, np.log(level))[..., None], place)
            nearest = np.where(kept == UNKNOWN, np.inf, apart[..., None, None]).argmin(axis=1, keepdims=True)
            fresh = np.where(fresh == UNKNOWN, packed(_lent(unpacked(fresh), unpacked(kept), nearest)), fresh)
        cells = rows, self._spare(rows, hour)
        self.hour[cells], self.level[cells], self.values[cells] = hour, np.log(level), fresh

    def erase(self, column: int, first_hour: int, last_hour: int) -> None:
        self.values[(self.hour >= first_hour) & (self.hour <= last_hour), :, column] = UNKNOWN

    def _skies(self, rows: Ints, hour: Ints, level: Floats) -> Floats:
        """How much clearer each past hour was. A dull noon is as bright as a clear morning."""
        past, levels = self.hour[rows], self.level[rows] - np.log(level)[:, None, None]
        lately = np.where((past > 0) & (hour[:, None, None] - past <= _PROTECTED_H), levels, np.nan)
        best = np.fmax.reduce(lately, axis=2, keepdims=True)
        clearer = (levels - np.nan_to_num(best - best[:, :1])).reshape(len(hour), -1)
        # After cloudy days the best hours say little of the sun, so its own hour of the day must agree.
        return np.asarray(np.fmin(clearer, median(lately[:, 0].T)[:, None]))

    def _spare(self, rows: Ints, hour: Ints) -> Ints:
        """In each row: an empty place, or the oldest of the month and sky that has most."""
        past = self.hour[rows]
        kind = (past % _YEAR_H * (12 / _YEAR_H)).astype(int) + 12 * (self.level[rows] // _SKY_STEP).astype(
            int
        )
        kind += _KINDS * np.arange(len(rows))[:, None] - kind.min()
        age_h = hour[:, None] - past
        counted = (past > 0) & (age_h > _PROTECTED_H)
        spare = np.bincount(kind.ravel(), counted.ravel())[kind] * (1 + age_h / _AGE_H) * counted
        return np.asarray(np.where(past == 0, np.inf, spare).argmax(axis=1))

    def _make_room(self, slots: set[int], quantities: int) -> None:
        new, more = sorted(slots.difference(self.slots)), max(0, quantities - self.values.shape[2])
        if new or more:
            self.slots += new
            self.hour = np.pad(self.hour, ((0, len(new)), (0, 0)))
            self.level = np.pad(self.level, ((0, len(new)), (0, 0)))
            widths = (0, len(new)), (0, 0), (0, more), (0, 0)
            self.values = np.pad(self.values, widths, constant_values=UNKNOWN)


def _duller(skies: Floats) -> Floats:
    ordered, count = np.sort(skies, axis=1), np.isfinite(skies).sum(axis=1)
    return np.asarray(np.fmax(ordered[np.arange(len(skies)), count // 4], 0))


def _lent(fresh: Floats, kept: Floats, nearest: Ints) -> Floats:
    """Each column's value in its nearest kept hour, moved by as much as the other columns have since."""
    changes = (fresh[:, None] - kept).reshape(-1, fresh.shape[2])
    moved = kept + np.nan_to_num(median(changes.T)).reshape(*kept.shape[:3], 1)
    return np.take_along_axis(moved, nearest, axis=1)[:, 0]


def _place(hour: NDArray[np.integer], log_level: NDArray[np.floating]) -> NDArray[np.float32]:
    """Spring and autumn lie close together, since the sun takes the same path in both."""
    angle, radius_days = 2 * np.pi / _YEAR_H * (hour - _SOLSTICE_H), _YEAR_H / 24 / (2 * np.pi)
    place = np.empty((3, *hour.shape), np.float32)
    place[0] = np.cos(angle) * (radius_days / _DECLINATION_DAYS)
    place[1] = np.sin(angle) * (radius_days / _CALENDAR_DAYS)
    place[2] = log_level / _LOG_LEVEL
    return place


def _apart(one: NDArray[np.float32], other: NDArray[np.float32]) -> NDArray[np.float32]:
    """The distance, squared."""
    return np.asarray(((one - other) ** 2).sum(axis=0))
