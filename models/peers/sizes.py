"""Outputs are compared by nameplate where every string has one. What was learnt follows a corrected one."""

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas.arrays import Floats


def scale(rating: Floats) -> Floats:
    return rating if np.isfinite(rating).all() else np.ones(len(rating))


def rescale(lane: Lane, rating: Floats) -> None:
    """Each string's expected output stays as it was. Only its standing among its peers changes."""
    new = scale(rating)
    old = lane["scale"] if "scale" in lane else scale(lane.pop("rating"))
    lane["scale"] = new
    if (old == new).all():
        return
    factor = old / new
    common = float(np.median(factor))
    for field in ("share", "history", "best", "last_ratio"):
        lane[field] = lane[field] * (factor / common)
    for output, reference in (lane["so_far"], lane["sums"].swapaxes(0, 1)[:2]):
        output *= factor
        reference *= common
    for field in ("last_level", "latest_peak", "known_peak"):
        lane[field] *= common
    lane["peak"] += float(np.log(common))
