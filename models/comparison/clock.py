"""Tells a logger whose clock is an hour or two off from a string that loses half of every morning."""

import numpy as np

from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Floats, Ints

_SHIFTS_H = (0, -1, 1, -2, 2)
_FEWEST_HOURS = 7
# The median miss of a day that calls for a reason, and the share of it that a shift may leave unexplained.
ODD, _LEFT = 0.1, 0.45


def shifts_h(hour: Ints, typical: Floats, residual: Floats, known_h: Ints) -> Ints:
    """How many hours each column is ahead, by one day. Where the day does not tell, `known_h` stands.

    `typical` is the logarithm of a typical column's output.
    """
    light = np.full(hour[-1] - hour[0] + 5, np.nan)
    places = hour - hour[0] + 2
    light[places] = typical
    made = np.array([light[places - shift] - light[places] for shift in _SHIFTS_H])[..., None]
    # Each shift is set against none on the same hours.
    misses = np.abs(residual - made)
    count, plain = np.isfinite(misses).sum(axis=1), np.abs(residual) + 0 * made
    shifted, plain = (
        median(each.swapaxes(0, 1).reshape(len(hour), -1)).reshape(count.shape) for each in (misses, plain)
    )
    # What it lacks at one end of the day, it has too much of at the other.
    both_ways = np.minimum(np.fmax.reduce(residual), -np.fmin.reduce(residual)) > 2 * ODD
    left = np.where((count >= _FEWEST_HOURS) & (plain > ODD) & both_ways, shifted / plain, np.inf)
    best = np.array(_SHIFTS_H)[left.argmin(axis=0)]
    stays = (known_h != 0) & (np.array(_SHIFTS_H)[:, None] == known_h)
    right = (stays & (count >= _FEWEST_HOURS) & (plain < _LEFT * shifted)).any(axis=0)
    return np.where(right, 0, np.where((left.min(axis=0) < _LEFT) & (known_h == 0), best, known_h))
