"""Tells a whole group that has stopped from nightfall by its own habits, where nothing else can."""

import re

import msgspec
import numpy as np

from stringwatch.models.comparison.outages import ENOUGH_SUN_H, Grade, Sight
from stringwatch.models.tracking.scans import held, previous
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import HOUR, LONGEST_STEP_NS, MINUTE

# Shares of the group's peak. The sun does not set from the second to the first in half an hour.
_DARK, _BRIGHT = 0.003, 0.2
_LIT, _SURELY_DAY = 0.02, 0.1
# How long it must stay dark in hours that were day on each of the last days, or only dim on some.
_SURELY_DAY_H, _USUALLY_DAY_H = 2, 8
_COUNTED_H = 1 / 3  # the most of a row that an outage counts, which slower rows make up for
_DAYS = 3
_TRIPPED = re.compile(r"fault|error|fail|unexpected|trip", re.IGNORECASE)


class Habits(msgspec.Struct):
    today: Floats = msgspec.field(default_factory=lambda: np.zeros((2, 24)))  # by hour: light, rows
    recent: Floats = msgspec.field(default_factory=lambda: np.full((_DAYS, 24), np.nan))
    last_ns: int = 0
    last_light: float = 0.0
    fell_ns: int = 0

    def end_day(self) -> None:
        if self.today[0].any():
            self.recent = np.concatenate((self.recent[1:], [self.today[0] / self.today[1]]))
        self.today = np.zeros((2, 24))

    def note(self, time_ns: Ints, light: Floats) -> Bools | None:
        """The rows within an hour of a sudden fall, or None if no row is dark.

        `light` is the output over its peak, and NaN in the rows that are not to be judged.
        """
        hour, known = time_ns // HOUR % 24, np.isfinite(light)
        np.add.at(self.today[0], hour[known], light[known])
        np.add.at(self.today[1], hour[known], 1)
        last_ns, last_light = self.last_ns, self.last_light
        self.last_ns, self.last_light = int(time_ns[-1]), float(light[-1])
        if not (dark := light < _DARK).any():
            return None
        # Before a day is known, the peak may be no more than dusk, which can end in half an hour.
        within_ns = (15 if np.isnan(self.recent).all() else 30) * MINUTE
        fell = dark & (previous(light, last_light) >= _BRIGHT)
        # Between slower readings the sun can set, but not in an hour that has been bright on every day.
        by_day = np.fmin.reduce(self.recent)[hour] >= _BRIGHT
        fell &= time_ns - previous(time_ns, last_ns) <= np.where(by_day, LONGEST_STEP_NS, within_ns)
        fell_ns = held(time_ns, fell, self.fell_ns)
        self.fell_ns = int(fell_ns[-1])
        return np.asarray(time_ns - fell_ns <= LONGEST_STEP_NS)

    def look(
        self, time_ns: Ints, hours: Floats, light: Floats, peak: float, sudden: Bools, cold: Bools
    ) -> Sight:
        hour, dark = time_ns // HOUR % 24, light < _DARK
        recent = self.recent[:, hour]
        usual = np.nansum(recent, axis=0) / np.isfinite(recent).sum(axis=0)
        sudden = sudden & dark & ~(usual < _LIT)
        least = recent.min(axis=0)
        usually_day = (usual >= _LIT) & (least >= _DARK)
        grade = np.where(sudden | (light >= _LIT), Grade.SURE, Grade.FAINT * (dark & usually_day))
        # As much sun as confirms an outage in that time.
        sun = ENOUGH_SUN_H / np.where(least >= _SURELY_DAY, _SURELY_DAY_H, _USUALLY_DAY_H)
        sun = sun * np.maximum(hours / _COUNTED_H, 1)
        expected = np.where(dark, usual, np.where(usual > 0, light, np.nan)) * peak
        columns = grade, 1.0 - dark, light * peak, expected
        return Sight._make((time_ns, hours, sun * dark, cold & ~sudden, *(each[:, None] for each in columns)))


def tripped(status: tuple[str | None, ...] | None, count: int) -> Bools:
    if status is None:
        return np.zeros(count, bool)
    said = {words for words in set(status) if words and _TRIPPED.search(words)}
    return np.array([words in said for words in status])
