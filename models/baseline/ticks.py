"""The windows of a run as signals, tick by tick."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from stringwatch.models.baseline.lanes import Run, windows_per_tick
from stringwatch.models.compiled import as_input
from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.frames import CURRENT, VOLTAGE, Names
from stringwatch.schemas.times import SECOND

# The signals: these two, the other channels, then every channel's ripple in the same order.
VOLTS, AMPS = 0, 1


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    channels: int  # of a block
    watched: Names  # voltage, current, then any others
    sources: Ints  # where each of those is among a block's channels, or -1
    windows: int  # in a tick
    tick_s: float
    has_power: bool


@lru_cache(maxsize=256)
def layout_of(channels: Names, watched: Names, period_ns: int) -> Layout:
    sources = np.array([channels.index(name) if name in channels else -1 for name in watched])
    windows, has_power = windows_per_tick(period_ns), VOLTAGE in channels and CURRENT in channels
    return Layout(len(channels), watched, sources, windows, windows * period_ns / SECOND, has_power)


class Ticks(NamedTuple):
    mean: Floats  # (string, channel, window)
    ripple: Floats
    sources: Ints
    windows: int

    @classmethod
    def of(cls, run: Run, layout: Layout) -> Self:
        """Kernels check no bounds, so the shapes are checked here."""
        if run.mean.shape != run.ripple.shape or run.mean.shape[:2] != (
            run.lane["table"].shape[1],
            layout.channels,
        ):
            raise BadInput(f"windows shaped {run.mean.shape} do not fit their strings, channels and ripple")
        return cls(as_input(run.mean), as_input(run.ripple), layout.sources, layout.windows)


def average(windows: Floats, absolute: bool) -> float:
    """NaN if fewer than half have a value."""
    total, count = np.float32(0), 0
    for window in windows:
        if math.isfinite(window):
            total += abs(window) if absolute else window
            count += 1
    return np.float64(total) / count if math.isfinite(total) and 2 * count >= len(windows) else np.nan
