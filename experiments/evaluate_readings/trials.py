"""The faults that are put into readings, as a meter would have recorded them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stringwatch.experiments.evaluate_readings.starts import Start
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.sentinels import is_sentinel

LOSSES = {"outage": 1.0, "20% loss": 0.2, "10% loss": 0.1, "5% loss": 0.05}
DIODE = "bypass diode"
MODULE_V = 40
_DIODES_A_MODULE = 3
_FEWEST_LEVELS = 20  # different values, to tell a meter's resolution by


@dataclass(frozen=True, eq=False)
class Trial:
    fault: str
    start: Start
    kept: dict[str, float]  # by quantity, the share that is left
    resolution: dict[str, float]  # by quantity; 0 where the readings are not rounded
    estimated_modules: int | None = None

    def lowered(self, block: Readings) -> Readings:
        if block.group != self.start.record.group or self.start.string not in block.strings:
            return block
        column = block.strings.index(self.start.string)
        changed: dict[str, Any] = {}
        for name in self.kept:
            if (values := getattr(block, name)) is not None:
                changed[name] = values = values.astype(float)
                rows = (block.time_ns >= self.start.recorded_from_ns) & ~is_sentinel(values[:, column])
                values[rows, column] = self._metered(name, values[rows, column])
        return replace(block, **changed)

    def output(self) -> Floats:
        """The string's cleaned output in the rows of the loss."""
        record, cells = self.start.record, (self.start.rows, self.start.column)
        if "power_w" in record.metered:
            return self._metered("power_w", record.output[cells])
        output = record.output[cells].copy()
        for name in self.kept.keys() & record.metered.keys():
            before = record.metered[name][cells]
            output *= np.divide(self._metered(name, before), before, np.ones(len(before)), where=before > 0)
        return output

    def _metered(self, name: str, values: Floats) -> Floats:
        values, step = values * self.kept[name], self.resolution.get(name)
        return np.round(values / step) * step if step else values


def trials_at(start: Start, plant: Plant) -> list[Trial]:
    """One of each fault that the string's meters can show."""
    record = start.record
    metered = {name: values[start.rows, start.column] for name, values in record.metered.items()}
    steps = {name: resolution(values) for name, values in metered.items()}
    trials = [
        Trial(fault, start, {"power_w": 1 - loss, "current_a": 1 - loss}, steps)
        for fault, loss in LOSSES.items()
    ]
    if "voltage_v" in metered and metered["voltage_v"][0] > 0:
        declared = plant.design(record.group, start.string).modules
        modules = declared or _modules_by_voltage(start)
        kept = 1 - 1 / (_DIODES_A_MODULE * modules)
        trials.append(
            Trial(DIODE, start, {"power_w": kept, "voltage_v": kept}, steps, None if declared else modules)
        )
    return trials


def resolution(values: Floats) -> float:
    """The coarsest step that nearly all the values are multiples of, or 0."""
    levels = np.unique(values[values > 0])
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    # Besides decimals there are steps such as 12 W, from a count of watt-hours every five minutes.
    gaps = (float(f"{gap:.3g}") for gap in np.percentile(np.diff(levels), [0, 10], method="lower"))
    for step in sorted({*gaps, *(10.0**power for power in range(-4, 4))}, reverse=True):
        if step <= levels[0] * 1.01 and np.mean(np.abs((levels / step + 0.5) % 1 - 0.5) < 0.05) >= 0.95:
            return step
    return 0.0


def _modules_by_voltage(start: Start) -> int:
    voltage_v = start.record.metered["voltage_v"][:, start.column]
    working = (start.record.flags[:, start.column] == 0) & (start.record.output[:, start.column] > 0)
    return max(1, round(float(np.nanmedian(voltage_v[working])) / MODULE_V))
