"""How long something has been so, carried on from block to block."""

import numpy as np

from stringwatch.models.tracking.scans import held
from stringwatch.schemas.arrays import Bools, Floats, Ints


def latest_ns(time_ns: Ints, where: Bools, last_ns: int) -> tuple[Ints, int]:
    """For each row, the time of the last in which `where` was true; and that to carry on from."""
    times = np.maximum.accumulate(np.where(where, time_ns, last_ns))
    return times, int(times[-1])


def latest(values: Floats, where: Bools, last: float) -> tuple[Floats, float]:
    """The same of its value."""
    values = held(values, where, last)
    return values, float(values[-1])
