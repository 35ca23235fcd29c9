"""Each column's recent share of the reference by hour of the day: quick, and good enough for an outage."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from stringwatch.models.comparison.columns import picked
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import HOUR

_GAIN = 0.25  # of a day, once four are known
_LARGEST_STEP = 0.5  # so that an hour of garbage does little harm
_PEAK_FADE = 0.989  # a day: about as fast as the seasons change it
_HOUR_OF_READING, _MOST_RISE = 0.75, 2  # an hour beside its best reading; a peak beside yesterday's
_YIELD_GAIN = 0.1


class Profile(msgspec.Struct):
    share: NDArray[np.float32]  # (24, column), NaN for a column that has taught nothing yet
    visits: NDArray[np.uint8]
    usual: Floats  # over the hours of the latest day
    day: Floats  # a usual day's output times hours
    peak: float = 0.0  # of the reference, over an hour
    brightest: float = 0.0  # its highest reading today

    @classmethod
    def blank(cls, count: int) -> "Profile":
        share = np.full((24, count), np.nan, np.float32)
        return cls(share, np.zeros(share.shape, np.uint8), np.full(count, np.nan), np.zeros(count))

    def pick(self, places: Ints) -> None:
        self.share, self.visits = picked(self.share, places), picked(self.visits, places, 0)
        self.usual, self.day = picked(self.usual, places), picked(self.day, places, 0)

    def shares(self, time_ns: Ints, nominal: Floats) -> tuple[Floats, Floats]:
        """For these rows, and for any hour. A column that is new has its `nominal` beside the others'."""
        share, usual = self.share[time_ns // HOUR % 24].astype(float), self.usual
        if (new := np.isnan(usual)).any():
            scale = median(usual / nominal)
            usual = np.where(new, nominal * (scale if scale > 0 else 1), usual)
            share = np.where(new, usual, share)
        return share, usual

    def peak_by_row(self, level: Floats) -> Floats:
        """Today counts at once, so that the dusk of the first sunny day is not taken for daylight."""
        brightest = np.fmax(np.fmax.accumulate(level), self.brightest)
        self.brightest = float(brightest[-1]) if len(level) else self.brightest
        return np.clip(_HOUR_OF_READING * brightest, self.peak, _MOST_RISE * self.peak)

    def learn(self, hour: Ints, level: Floats, output: Floats, references: slice) -> None:
        """`output` is as in `Hours`, and NaN where the column was not healthy."""
        slot, seen = hour % 24, np.isfinite(output)
        known, visits = np.log(self.share[slot]), self.visits[slot]
        step = np.clip(output - known, -_LARGEST_STEP, _LARGEST_STEP) * np.maximum(1 / (visits + 1.0), _GAIN)
        step = np.where(visits > 0, step, output - known)
        # The references' steps must sum to nothing, or the shares would wander off together.
        shared = step[:, references]
        there = np.isfinite(shared)
        common = np.where(there, shared, 0).sum(axis=1) / np.maximum(there.sum(axis=1), 1)
        learnt = np.exp(np.where(np.isnan(known), output, known + step) - common[:, None])
        self.share[slot] = np.where(seen, learnt, self.share[slot])
        self.visits[slot] += seen & (visits < 1 / _GAIN)
        usual = median(np.where(seen & (level >= median(level))[:, None], learnt, np.nan))
        self.usual = np.where(np.isnan(usual), self.usual, usual)
        self.share = np.where(self.visits == 0, self.usual, self.share).astype(np.float32)
        # The second brightest, since one hour may be a glitch.
        self.peak = max(self.peak, float(np.sort(level)[-min(2, len(level))]))

    def end_day(self, made: Floats) -> None:
        self.peak, self.brightest = self.peak * _PEAK_FADE, 0.0
        self.day = np.where(self.day > 0, self.day + _YIELD_GAIN * (made - self.day) * (made > 0), made)
