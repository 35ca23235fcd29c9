"""Faults that a device reports by itself."""

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.stages.quality.sheet import Sheet

# An inverter clears its alarm when it tries again.
_CLEAR_READINGS = 3


def check(sheet: Sheet, alarms: dict[str, Floats]) -> None:
    for kind, raised in alarms.items():
        if (raised > 0).any() or sheet.alarms.watching(kind):
            evidence = np.where(raised > 0, 1, np.where(raised == 0, -1 / _CLEAR_READINGS, 0))
            sheet.alarms.weigh(kind, sheet.time_ns, evidence)
