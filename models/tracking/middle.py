"""The robust middle of a group."""

import numpy as np

from stringwatch.models.tracking.scans import median
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import Flag

# Of the expected output. Even deep shade leaves a string more.
OUT_BELOW = 0.05
UNREADABLE = int(Flag.MISSING | Flag.STUCK | Flag.SENSOR | Flag.UNUSED)
LIMITED = int(Flag.CLIPPED | Flag.CURTAILED)
CURTAILED, UNUSED = int(Flag.CURTAILED), int(Flag.UNUSED)
NIGHT, DIM = int(Flag.NIGHT), int(Flag.NIGHT | Flag.LOW_LIGHT)


def readable(block: Readings, output: Floats) -> tuple[Floats, Ints]:
    """The output where it can be believed, and the flags."""
    flags = np.zeros(output.shape, np.uint16) if block.flags is None else block.flags
    return np.ascontiguousarray(np.where((flags & UNREADABLE) | np.isinf(output), np.nan, output)), flags


def middle(scaled: Floats) -> Floats:
    """Each row's median over the strings that produce.

    Faults only ever lower a string, so dead strings are left out and a tie goes to the higher value.
    One live string among dead ones, or a healthy half, is then still the reference.
    """
    top = np.fmax.reduce(scaled, axis=1, keepdims=True)
    return median(np.where((scaled >= OUT_BELOW * top) | (top <= 0), scaled, np.nan).T, upper=True)


def ratings(plant: Plant, block: Readings, unit: str) -> Floats:
    """Nameplate output in `unit`, NaN where the plant file gives none."""
    designs = [plant.design(block.group, string) for string in block.strings]
    if unit == "W":
        return np.array([design.rated_w or np.nan for design in designs])
    return np.array([d.module.i_mp * d.parallel if d.module else np.nan for d in designs])
