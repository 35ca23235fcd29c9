"""Faults by name, with a time and a severity, and what each does to the array."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stringwatch.models.physics.array import Array
from stringwatch.models.physics.faults import (
    Ageing,
    ArrayFault,
    Bridge,
    Heat,
    HotSpot,
    OpenCircuit,
    Shade,
    ShortCircuit,
    ground_fault,
)
from stringwatch.schemas.arrays import Bools, Floats

# In the order of the thesis's classes 1 to 7.
THESIS_FAULTS = (
    "inverter_fault",
    "feedback_sensor_fault",
    "grid_anomaly",
    "partial_shade",
    "open_circuit",
    "mppt_controller_fault",
    "boost_controller_fault",
)
# These leave a string's mean voltage and current, and its switching ripple, where they were.
INVISIBLE_FAULTS = frozenset({"feedback_sensor_fault", "mppt_controller_fault", "boost_controller_fault"})
# The rest act in the converter or the grid, within milliseconds, so only waveforms can show them.
ARRAY_FAULTS = (
    "partial_shade",
    "open_circuit",
    "modules_out",
    "short_circuit",
    "bridged",
    "ground_fault",
    "hot_spot",
    "ageing",
    "overheating",
)
FAULT_KINDS = tuple(dict.fromkeys((*THESIS_FAULTS, *ARRAY_FAULTS)))
SCANS = ("scan", "scan_up", "scan_stepped", "scan_both_ways")
# No faults, but injected like them, into waveforms only.
HABITS = (*SCANS, "blip", "start_up", "shutdown", "export_limit")


@dataclass(frozen=True, slots=True)
class Fault:
    """One of FAULT_KINDS or HABITS, from `start_s` to `end_s` after the start of a run.

    `severity` runs from 0 (the mildest form) to 1; 0.5 is the thesis's size where it gives one.
    `modules` (from 1) places an array fault; by default its extent follows from the severity.
    """

    kind: str
    start_s: float = 0.0
    end_s: float = math.inf
    severity: float = 0.5
    modules: tuple[int, ...] = ()

    def active(self, time_s: Floats) -> Bools:
        return (time_s >= self.start_s) & (time_s < self.end_s)

    def size(self, mildest: float, worst: float) -> float:
        return mildest + (worst - mildest) * self.severity

    def in_array(self, array: Array) -> list[ArrayFault]:
        """Empty for a fault of the converter or the grid."""
        module_ohm = array.module.v_mp / array.module.i_mp
        every = self.modules or range(1, array.series + 1)

        def first(mildest: float, worst: float) -> tuple[int, ...]:
            return self.modules or tuple(
                range(1, max(1, round(array.series * self.size(mildest, worst))) + 1)
            )

        match self.kind:
            case "partial_shade":
                shaded, deepest = first(0.4, 0.6), self.size(0.15, 0.25)
                halves = zip((shaded[::2], shaded[1::2]), (deepest, deepest / 2), strict=True)
                return [Shade(half, loss, branch=None) for half, loss in halves if half]
            case "open_circuit":
                broken = int(np.ceil(array.parallel * self.size(0.1, 0.2)))
                return [OpenCircuit(self.modules or (1,), branch=b + 1) for b in range(broken)]
            case "modules_out" | "short_circuit":
                return [ShortCircuit(first(0.1, 0.4))]
            case "bridged":
                span = first(0.2, 0.4)
                return [Bridge(span, len(span) * module_ohm * self.size(2, 0.2))]
            case "ground_fault":
                return [ground_fault(max(first(0.1, 0.6)), 0.5)]
            case "hot_spot":
                return [HotSpot(first(0.1, 0.2), self.size(0.4, 0.9))]
            case "ageing":
                return [Ageing(every, module_ohm * self.size(0.08, 0.3), branch=None)]
            case "overheating":
                return [Heat(every, self.size(20, 45), branch=None)]
            case "blip":
                return [Shade(first(0.3, 1.0), self.size(0.2, 0.9), branch=None)]
        return []


def spells(faults: Sequence[Fault], array: Array, time_s: Floats) -> Iterator[tuple[Bools, list[ArrayFault]]]:
    """Each combination of array faults that a string has, with a mask of the times at which it has it."""
    physical = [
        (on, parts) for f in faults if (on := f.active(time_s)).any() and (parts := f.in_array(array))
    ]
    left = np.any([on for on, _ in physical], axis=0)
    while left.any():
        first = left.argmax()
        when = np.all([on == on[first] for on, _ in physical], axis=0)
        yield when, [part for on, parts in physical if on[first] for part in parts]
        left &= ~when
