"""A block under inspection: its values, and the marks that the checks put on them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.sentinels import is_sentinel
from stringwatch.stages.quality.alarms import Alarms

# Each reason has a bit. The low byte is the flags that go on with the readings.
REASONS = {
    **{str(flag.name).lower(): int(flag) for flag in Flag},
    "sentinel": 1 << 8 | int(Flag.MISSING),
    "unreachable": 1 << 9 | int(Flag.MISSING),
    "implausible_value": 1 << 10 | int(Flag.SENSOR),
    "scale_error": 1 << 11 | int(Flag.SENSOR),
    "zero_poll": 1 << 12 | int(Flag.MISSING),
    "no_output": 1 << 13 | int(Flag.NIGHT),
    "below_resolution": 1 << 14 | int(Flag.SENSOR),
}
# Shares of 1000 W/m², or of the group's peak output where there is no irradiance.
NIGHT, LOW_LIGHT = 0.01, 0.1
# Below this, a string's output cannot be told from a meter's offset without knowing its size.
_FLOORS = {"W": 20.0, "A": 0.3}
_LIVE_V = 20  # one module's, in any light


@dataclass
class Sheet:
    strings: tuple[str, ...]
    time_ns: Ints
    hours: Floats  # that each row stands for
    age_h: Floats  # their running sum
    settled: Bools  # a whole day has been seen, so that peaks can be trusted
    daily: Bools  # the row stands for a whole day
    unit: str
    values: dict[str, Floats]  # copies, by the field's name
    extra: dict[str, Floats]
    lane: Lane
    alarms: Alarms
    counts: Counter[str]
    rating: Floats  # in `unit`, NaN where the plant file gives none
    declared: Bools  # named in the plant file
    in_use: Bools  # known to be wired, whatever it carries
    marks: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.marks = np.zeros((len(self.time_ns), len(self.strings)), np.uint16)

    @property
    def output(self) -> Floats:
        return self.values["power_w" if self.unit == "W" else "current_a"]

    @property
    def irradiance(self) -> Floats | None:
        return self.values.get("irradiance_wm2")

    @property
    def floor(self) -> float:
        return _FLOORS[self.unit]

    def witness(self, name: str) -> Floats | None:
        """One of the block's other quantities, without its markers."""
        values = self.extra.get(name)
        return None if values is None else np.where(is_sentinel(values), np.nan, values)

    def live(self) -> Bools:
        """Where an input has voltage, and so is wired and in the light."""
        voltage = self.values.get("voltage_v")
        return np.zeros(self.marks.shape, bool) if voltage is None else voltage > _LIVE_V

    def mark(self, reason: str, where: Bools) -> None:
        np.bitwise_or(self.marks, REASONS[reason], out=self.marks, where=where)

    def marked(self, reason: str) -> Bools:
        return np.asarray(self.marks & REASONS[reason] == REASONS[reason])

    def refuse(self, reason: str, where: Bools, *names: str) -> None:
        """Mark readings and blank the quantities named, or all of a string's."""
        if where.any():
            self.mark(reason, where)
            for name in names or ("power_w", "voltage_v", "current_a"):
                if name in self.values:
                    self.values[name][where] = np.nan
