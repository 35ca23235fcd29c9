"""How coarse a group's meters are beside what they read."""

from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.tracking.scans import held, previous
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats

# A current meter's offset and dead band reach a few tenths of an ampere, whatever steps it counts in.
_FAINTEST_A = 0.5
_COARSEST = 0.25  # of a reading


class Legibility(NamedTuple):
    """For each row."""

    blur: Floats  # the meter's step over the highest reading
    legible: Bools  # that reading can be told from nothing
    faintest: Floats  # the least output that could be


class Meter(msgspec.Struct):
    last: float = np.nan  # the highest reading of the last row
    step: float = np.inf  # the smallest change ever seen in that
    changes: int = 0
    per_ampere: float = 0.0  # output

    def read(self, block: Readings, output: Floats) -> Legibility:
        current = block.current_a
        by_current = current is not None and (block.voltage_v is not None or block.power_w is None)
        top = np.fmax.reduce(current if current is not None and by_current else output, axis=1)
        change = np.abs(top - previous(top, self.last))
        moved = change > 0
        step = np.minimum(np.minimum.accumulate(np.where(moved, change, np.inf)), self.step)
        # A day's rise and fall is not the meter's doing: a step shows only among many changes.
        changes = self.changes + np.cumsum(moved)
        self.last, self.step, self.changes = float(top[-1]), float(step[-1]), int(changes[-1])
        blur = np.where(changes >= 20, np.fmin(step / np.abs(top), 1), 0)
        legible, faintest = blur < _COARSEST, np.zeros(len(blur))
        if current is not None:
            legible &= (amps := np.fmax.reduce(current, axis=1)) >= _FAINTEST_A
            per_ampere = np.fmax.reduce(output, axis=1) / amps
            faintest = _FAINTEST_A * held(
                per_ampere, (amps > _FAINTEST_A / 5) & (per_ampere > 0), self.per_ampere
            )
            self.per_ampere = float(faintest[-1] / _FAINTEST_A)
        return Legibility(blur, legible, faintest)
