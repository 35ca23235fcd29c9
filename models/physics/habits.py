"""What a sound inverter does besides tracking: it scans the I-V curve, starts, stops and limits its power."""

import numpy as np

from stringwatch.models.physics.injection import Fault
from stringwatch.schemas.arrays import Floats

_SCAN_STEPS = 16  # of a stepped scan
_LONGEST_RAMP_S = 10


def bears_on(fault: Fault, first_s: float, last_s: float) -> bool:
    """Whether a fault or habit may act between two times."""
    if fault.kind == "start_up":
        return first_s < fault.start_s + _LONGEST_RAMP_S
    return fault.start_s <= last_s and first_s < fault.end_s + _LONGEST_RAMP_S * (fault.kind == "shutdown")


def scan_voltage(scan: Fault, time_s: Floats, v_oc: Floats, tracked_v: float) -> Floats:
    """The voltage that a scan asks for. It reaches from open circuit down to 60 to 10% of that."""
    done = ((time_s - scan.start_s) / (scan.end_s - scan.start_s)).clip(0, 1)
    lowest = scan.size(0.6, 0.1)
    if scan.kind == "scan_both_ways":
        tracked = tracked_v / max(float(v_oc.max()), tracked_v)
        return np.asarray(v_oc * np.interp(done, [0, 0.15, 0.6, 1], [tracked, 1, lowest, tracked]))
    if scan.kind == "scan_stepped":
        done = np.minimum(np.floor(done * _SCAN_STEPS) / (_SCAN_STEPS - 1), 1)
    return np.asarray(v_oc * np.interp(done, [0, 1], [lowest, 1] if scan.kind == "scan_up" else [1, lowest]))


def running_share(stop: Fault, time_s: Floats) -> Floats:
    """The share of the available power that a converter takes, around a shutdown or a start-up.

    Its power ramps over 10 to 1 s. A shutdown is followed by a start-up at its end.
    """
    ramp_s = stop.size(_LONGEST_RAMP_S, 1)
    if stop.kind == "start_up":
        return ((time_s - stop.start_s) / ramp_s).clip(0, 1)
    down, up = 1 - (time_s - stop.start_s) / ramp_s, (time_s - stop.end_s) / ramp_s
    return np.asarray(np.maximum(down, up).clip(0, 1))
