"""Checks the irradiance sensor against the strings: one that they all outshine is shaded, soiled or dead."""

from dataclasses import dataclass, field
from math import nan

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import HOUR
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality.alarms import Change
from stringwatch.stages.quality.history import Known
from stringwatch.stages.quality.sheet import Sheet

_BRIGHT = 0.15  # of the group's peak
_DEAD_WM2 = 5
# Output for each W/m², over the most that this hour of the day has given.
_SOILED, _SHADED = 1.15, 1.6
# Hours of bright sun for which each sign must last.
_DEAD_H, _FROZEN_H, _SHADED_H, _SOILED_H, _MISSING_H, _SOUND_H = 1, 3, 4, 6, 8, 2
_GAIN_FADE = 0.995  # a day
_LEARNT_HOURS = 10
_GAMMA = -0.004


@dataclass
class _Watch:
    raised: bool = False
    score: float = 0.0  # towards the other state
    since_ns: int = 0
    last: float = nan
    changes: int = 0
    frozen_h: float = 0.0
    hour: int = 0  # since 1970
    sums: list[float] = field(default_factory=lambda: [0.0] * 3)  # of this hour: output, irradiance, hours
    gains: list[float] = field(default_factory=lambda: [0.0] * 24)
    brightest: list[float] = field(default_factory=lambda: [0.0] * 24)
    learnt: int = 0
    resized: int = 0  # as in the records, when the gains were begun

    def weigh(self, weight: float, time_ns: int) -> None:
        if not self.score:
            self.since_ns = time_ns
        self.score = max(0.0, self.score + (-weight if self.raised else weight))

    def end_hour(self) -> None:
        (output, irradiance, hours), slot = self.sums, self.hour % 24
        self.sums = [0.0] * 3
        if hours < 0.5:
            return
        gain, mean, known = output / irradiance, irradiance / hours, sorted(filter(None, self.gains))
        excess = gain / max(self.gains[slot], known[len(known) // 2]) if known else 1
        # A sensor that reads as much as it ever has is not the one that changed: the array has recovered.
        if self.learnt >= _LEARNT_HOURS and excess > _SOILED and mean < 0.9 * self.brightest[slot]:
            self.weigh(hours / (_SHADED_H if excess > _SHADED else _SOILED_H), self.hour * HOUR)
            return
        if excess < _SOILED**0.5 or not self.raised:
            self.weigh(-hours / _SOUND_H, self.hour * HOUR)
        if not self.raised:
            self.gains[slot] = max(self.gains[slot] * _GAIN_FADE, gain)
            self.brightest[slot] = max(self.brightest[slot] * _GAIN_FADE, mean)
            self.learnt += 1


def check(sheet: Sheet, irradiance: Floats, top: Floats, peak: Floats, known: Known) -> None:
    """`top` is the highest output in each row, and `peak` its peak. Blanks what is not believed."""
    watch = _Watch(**sheet.lane.get("irradiance", {}))
    bright = (top > _BRIGHT * peak) & (top > 5 * sheet.floor) & ~sheet.daily
    # A much larger string that joins or returns would seem to outshine the sensor.
    witness = np.fmax.reduce(sheet.output, axis=1, where=known.ordinary, initial=0)
    if sheet.unit == "W" and (temp_c := sheet.values.get("temp_module_c")) is not None:
        witness = witness / (1 + _GAMMA * np.nan_to_num(temp_c - 25))
    doubted, floor = [], sheet.floor
    lasted_h = sheet.hours * ~sheet.daily
    columns = sheet.time_ns, lasted_h, irradiance, witness, known.resized, bright, sheet.settled
    for row, (time_ns, hours, value, output, resized, is_bright, settled) in enumerate(
        zip(*(each.tolist() for each in columns), strict=True)
    ):
        if resized != watch.resized:  # another output for each W/m² is then no fault of the sensor
            watch.resized, watch.gains, watch.sums = resized, [0.0] * 24, [0.0] * 3
        if value == watch.last and value > 10 * _DEAD_WM2:
            watch.frozen_h += hours
        else:
            watch.changes += value > 10 * _DEAD_WM2
            watch.last, watch.frozen_h = value, 0.0
        if watch.sums[2] and time_ns // HOUR != watch.hour:
            watch.end_hour()
        # A source that has never varied is a lamp or a set point, not a frozen sensor.
        if watch.frozen_h > 1 and watch.changes > 20:
            watch.weigh(hours / _FROZEN_H, time_ns)
            doubted.append(row)
        elif is_bright:
            if value > _DEAD_WM2:
                if output > floor:
                    watch.hour, sums = time_ns // HOUR, watch.sums
                    watch.sums = [sums[0] + output * hours, sums[1] + value * hours, sums[2] + hours]
            elif value == value:
                watch.weigh(min(hours / _DEAD_H, 1 / 3), time_ns)
                doubted += [row] * settled
            elif watch.learnt:
                watch.weigh(hours / _MISSING_H, time_ns)
        if watch.score >= 1:
            watch.raised, watch.score = not watch.raised, 0.0
            sheet.alarms.changes.append(
                Change(time_ns, watch.raised, "irradiance_sensor", WHOLE_GROUP, watch.since_ns)
            )
        if watch.raised:
            doubted.append(row)
    sheet.lane["irradiance"] = vars(watch)
    if doubted:
        sheet.counts["irradiance_sensor"] += len(set(doubted))
        irradiance[doubted] = np.nan
