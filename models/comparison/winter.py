"""When snow is possible: by a thermometer, or else by the length of the day, or the date and the sky."""

from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.tracking.scans import held
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY, HOUR, to_datetime

_FREEZING_C, _THAW_NS = 1.0, 12 * HOUR
# Snow keeps a module near freezing. One that is warm in the sun is bare.
_BARE_C = 12.0
# No tropical day is so short, nor one between the equinoxes in summer.
_SHORT_DAY_H, _DAYS = 10.5, 14
_NORTHERN_SUMMER_H = 14  # where days grow so long, snow also falls on those an hour longer
# A day whose best hour is under this share of the peak, as when snow falls, and for how long that counts.
_DARK_DAY, _DARK_NS = 0.25, 4 * DAY
# Daily values show no day's length. Few plants see snow south of the equator, and none without dark days.
_SNOW_MONTHS, _DARK_SEASON_NS = (11, 12, 1, 2, 3), 21 * DAY


class Cold(NamedTuple):
    """For each row."""

    frost: Bools  # measured
    likely: Bools  # or guessed
    warm: Bools


class Winter(msgspec.Struct):
    was_cold: bool = False  # in the last row, by the measure that its method uses
    frost_ns: int = 0
    measured_ns: int = 0
    days_h: list[float] = []  # of light, lately
    longest_h: float = 0.0
    dark_ns: int = 0
    dark: bool = False  # one of the last few days was

    def cold(self, block: Readings, rows: slice) -> Cold:
        time_ns = block.time_ns[rows]
        winter_h = _SHORT_DAY_H + (self.longest_h > _NORTHERN_SUMMER_H)
        short = len(self.days_h) >= 2 and max(self.days_h) < winter_h
        read = [each[rows] for each in (block.temp_air_c, block.temp_module_c) if each is not None]
        if not read or not len(time_ns):
            return Cold(never := np.zeros(len(time_ns), bool), never | short, never)
        coldest = np.where(np.isnan(read[0]), read[-1], read[0])
        frost_ns = held(time_ns, coldest <= _FREEZING_C, self.frost_ns)
        measured_ns = held(time_ns, np.isfinite(coldest), self.measured_ns)
        self.frost_ns, self.measured_ns = int(frost_ns[-1]), int(measured_ns[-1])
        frost = time_ns - frost_ns <= _THAW_NS
        return Cold(frost, frost | short & (time_ns - measured_ns > DAY), read[-1] > _BARE_C)

    def cold_day(self, time_ns: int, light: float) -> bool:
        """Of a daily value. A mean temperature would hide the night's frost."""
        if 0 < light < _DARK_DAY:
            self.dark_ns = time_ns
        self.dark = time_ns - self.dark_ns < _DARK_SEASON_NS
        return self.dark and to_datetime(time_ns).month in _SNOW_MONTHS

    def end_day(self, now_ns: int, hour: Ints, light: Floats, lasted_h: Floats) -> None:
        """Of the day's hours. `lasted_h` is by column."""
        if not (light >= _DARK_DAY).any():
            self.dark_ns = now_ns
        self.dark = now_ns - self.dark_ns < _DARK_NS
        if len(light):
            own_h = lasted_h.max(axis=1)
            # Hours in the middle that were curtailed or lost make no day shorter.
            unseen_h = (np.diff(hour) - np.ceil(own_h[1:]).clip(1)).clip(0).sum() * (np.ptp(hour) < 20)
            self.days_h = [*self.days_h[1 - _DAYS :], float(own_h.sum() + unseen_h)]
            self.longest_h = max(self.longest_h, float(np.median(self.days_h)))
