"""Rows that each stand for a whole day, of which nothing within a day can be asked."""

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.scans import previous
from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.times import DAY, DAY_LEEWAY_NS, WHOLE_DAY_NS


def rows_of(time_ns: Ints, lane: Lane) -> Bools:
    """Those after two steps of whole days running, or after a first such step. One alone is a gap."""
    steps_ns = time_ns - previous(time_ns, lane["time_ns"] if lane["time_ns"] >= 0 else time_ns[0] - DAY)
    if steps_ns.max() < WHOLE_DAY_NS:
        lane["long_step"] = False
        return np.zeros(len(time_ns), bool)
    long = (steps_ns >= WHOLE_DAY_NS) & ((steps_ns + DAY_LEEWAY_NS) % DAY <= 2 * DAY_LEEWAY_NS)
    daily = long & previous(long, lane.get("long_step", False))
    lane["long_step"] = bool(long[-1])
    return np.asarray(daily)
