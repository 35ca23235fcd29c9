"""PV physics: modules, arrays and their faults, weather, and sampled waveforms. docs/simulator.md explains.

Slow quantities:   Array.of(design).under(irradiance, temp_c, faults) -> .key_points, .curve(), .operate()
Days of weather:   Weather(seed, "cloudy").irradiance(time_s), .temp_module(time_s)
1 ms windows:      labelled_runs(design, runs, seconds, seed)
10 µs samples:     waveforms(design, PassingClouds(...), {string: [Fault(...)]}, seed)
"""

from stringwatch.models.physics.array import (
    DEFAULT_DESIGN,
    DEFAULT_MODULE,
    Array,
    Circuit,
    KeyPoints,
    OperatingPoint,
)
from stringwatch.models.physics.diode import Diode, diode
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
from stringwatch.models.physics.injection import (
    ARRAY_FAULTS,
    FAULT_KINDS,
    HABITS,
    INVISIBLE_FAULTS,
    THESIS_FAULTS,
    Fault,
)
from stringwatch.models.physics.waveform import Runs, Second, labelled_runs, waveforms
from stringwatch.models.physics.weather import SKIES, PassingClouds, Sky, Weather

# Raise it when a change here alters what the models learn from, so that cached default models are replaced.
PHYSICS_REVISION = 1

__all__ = [
    "ARRAY_FAULTS",
    "DEFAULT_DESIGN",
    "DEFAULT_MODULE",
    "FAULT_KINDS",
    "HABITS",
    "INVISIBLE_FAULTS",
    "PHYSICS_REVISION",
    "SKIES",
    "THESIS_FAULTS",
    "Ageing",
    "Array",
    "ArrayFault",
    "Bridge",
    "Circuit",
    "Diode",
    "Fault",
    "Heat",
    "HotSpot",
    "KeyPoints",
    "OpenCircuit",
    "OperatingPoint",
    "PassingClouds",
    "Runs",
    "Second",
    "Shade",
    "ShortCircuit",
    "Sky",
    "Weather",
    "diode",
    "ground_fault",
    "labelled_runs",
    "waveforms",
]
