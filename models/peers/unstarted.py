"""A group that has stood at open circuit from its first reading, so that it has no habits to be judged by."""

from dataclasses import replace

import numpy as np

from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.outages import ENOUGH_SUN_H, Grade, Sight
from stringwatch.models.comparison.settings import AMONG_GROUPS
from stringwatch.models.tracking.middle import middle
from stringwatch.schemas.arrays import Bools, Floats

SETTINGS = replace(
    AMONG_GROUPS, reference="what the daylight suggests: it has voltage, and has never produced"
)
_LIVE_V = 20  # one module's, in any light
# The light is what a neighbour's string carries, over the first. Under the last, a sound one may read 0.
_FULL_SUN_A, _DAWN, _GOOD_LIGHT = 8.0, 0.02, 0.12
_LATEST_START_H = 3  # of a sound inverter, in good light


def look(own: Rows, level: Floats, neighbours: Floats, unit: str, cold: Bools) -> Sight:
    """Its strings are taken to be as large as the neighbours'."""
    theirs = middle(neighbours) if neighbours.size else np.full(len(level), np.nan)
    voltage = np.where(np.isfinite(own.output), np.nan if own.voltage is None else own.voltage, np.nan)
    live = (voltage > _LIVE_V).sum(axis=1)
    light = theirs / _FULL_SUN_A / (np.fmax.reduce(voltage, axis=1) if unit == "W" else 1)
    # With an irradiance sensor its zeros are usable. Without one, they have been taken for night.
    usable, night = own.usable.any(axis=1), own.limited.all(axis=1) & np.isfinite(level)
    nothing = np.where(usable, level <= 0, night)
    dead = (live > 0) & nothing & (usable | (light >= _DAWN))
    grade = np.where(~nothing & (level > 0), Grade.SURE, Grade.FAINT * dead)
    expected = np.where(dead, theirs * live / np.nan_to_num(own.nominal, nan=1).sum(), np.nan)
    columns = grade, 1.0 - dead, np.where(dead, 0, level), expected
    sun = (dead & (usable | (light >= _GOOD_LIGHT))) * ENOUGH_SUN_H / _LATEST_START_H
    return Sight._make((own.time_ns, own.hours, sun, cold, *(each[:, None] for each in columns)))
