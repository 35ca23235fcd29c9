"""Sums rows into clock hours, over which passing cloud evens out."""

from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison.columns import picked
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import HOUR

_FEWEST_H = 0.45  # of usable rows
# Voltage is a plain mean, so a string must have been there for about as long as the others.
_WHOLE = 0.9


class Hours(NamedTuple):
    """Shaped (hour,) or (hour, column), and NaN where a column had too few rows."""

    hour: Ints  # since 1970
    known_ns: Ints  # when it was seen to be over
    level: Floats  # the reference's mean
    blur: Floats  # the meter's resolution, as a share of what it read
    output: Floats  # the logarithm of output over the reference
    voltage: Floats  # and of volts
    made: Floats  # output times hours
    lasted_h: Floats

    @classmethod
    def none(cls, count: int) -> "Hours":
        times, plain, wide = np.empty(0, np.int64), np.empty(0), np.empty((0, count))
        return cls(times, times, plain, plain, wide, wide, wide, wide)

    def pick(self, places: Ints) -> "Hours":
        logs = picked(self.output, places), picked(self.voltage, places)
        return Hours(*self[:4], *logs, picked(self.made, places, 0), picked(self.lasted_h, places, 0))


class HourSums(msgspec.Struct):
    """The hour in progress. Rows count alike in its ratios, and by their length in its energy."""

    columns: Floats  # output, reference, voltage times reference, output times hours, hours
    group: Floats = msgspec.field(default_factory=lambda: np.zeros(4))  # reference, blur, rows, hours
    hour: int = -1

    @classmethod
    def blank(cls, count: int) -> "HourSums":
        return cls(np.zeros((5, count)))

    def pick(self, places: Ints) -> None:
        self.columns = picked(self.columns, places, 0)

    def add(
        self,
        time_ns: Ints,
        hours: Floats,
        level: Floats,
        blur: Floats,
        fit: Bools,
        output: Floats,
        voltage: Floats | None,
    ) -> Hours | None:
        """Returns the hours that these rows ended."""
        # Single precision adds up exactly in double, so the sums do not depend on where blocks are cut.
        parts = np.empty((len(time_ns), 5, fit.shape[1]), np.float32)
        parts[:, 0], parts[:, 1] = output, level[:, None]
        parts[:, 2] = np.nan if voltage is None else voltage * level[:, None]
        parts[:, 3], parts[:, 4] = output * hours[:, None], hours[:, None]
        parts = np.where(fit[:, None], parts, 0)
        shared = np.ones((len(time_ns), 4), np.float32)
        shared[:, 0], shared[:, 1], shared[:, 3] = level, blur, hours
        shared[~fit.any(axis=1)] = 0
        if time_ns[-1] // HOUR <= self.hour:
            self.columns += parts.sum(axis=0, dtype=np.float64)
            self.group += shared.sum(axis=0, dtype=np.float64)
            return None
        hour = np.concatenate(([self.hour], np.maximum(time_ns // HOUR, self.hour)))
        starts = np.flatnonzero(np.concatenate(([True], hour[1:] != hour[:-1])))
        columns = np.add.reduceat(np.concatenate((self.columns[None], parts)), starts)
        group = np.add.reduceat(np.concatenate((self.group[None], shared)), starts)
        self.columns, self.group, self.hour = columns[-1].copy(), group[-1].copy(), int(hour[-1])
        return _means(hour[starts[:-1]], time_ns[starts[1:] - 1], columns[:-1], group[:-1])

    def close(self, now_ns: int) -> Hours | None:
        ended = _means(np.array([self.hour]), np.array([now_ns]), self.columns[None], self.group[None])
        self.columns, self.group = np.zeros_like(self.columns), np.zeros_like(self.group)
        return ended


def joined(first: Hours | None, second: Hours | None) -> Hours | None:
    if first is None or second is None:
        return first or second
    return Hours._make(map(np.concatenate, zip(first, second, strict=True)))


def _means(hour: Ints, known_ns: Ints, columns: Floats, group: Floats) -> Hours | None:
    if not (lit := group[:, 3] >= _FEWEST_H).any():
        return None
    output, reference, volts, made, lasted_h = columns[lit].swapaxes(0, 1)
    level, blur, rows, all_h = group[lit].T
    output = np.log(np.where(lasted_h >= _FEWEST_H, output / reference, np.nan))
    voltage = np.log(np.where((lasted_h >= _WHOLE * all_h[:, None]) & (volts > 0), volts / reference, np.nan))
    return Hours(hour[lit], known_ns[lit], level / rows, blur / rows, output, voltage, made, lasted_h)
