"""Stored arrays with one column a string, on their last axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas.arrays import Floats, Ints

# Logarithms are stored in two bytes, to a twentieth of a percent.
Logs = NDArray[np.int16]
UNKNOWN, _STEPS = -32768, 2000


def packed(logs: Floats) -> Logs:
    return np.where(np.abs(logs) < 16, np.rint(logs * _STEPS), UNKNOWN).astype(np.int16)


def unpacked(logs: Logs) -> Floats:
    return np.where(logs == UNKNOWN, np.nan, logs / _STEPS)


def places_of(wanted: Sequence[str], given: Sequence[str]) -> Ints:
    """Where each wanted name is among those given, or -1."""
    known = {name: place for place, name in enumerate(given)}
    return np.array([known.get(name, -1) for name in wanted], int)


def picked(values: NDArray[Any], places: Ints, blank: float = np.nan) -> NDArray[Any]:
    """The columns at these places. At -1, a blank one."""
    spare = np.full((*values.shape[:-1], 1), blank, values.dtype)
    return np.ascontiguousarray(np.concatenate((values, spare), axis=-1)[..., places])
