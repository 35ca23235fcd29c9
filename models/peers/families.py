"""Which strings of a group are true peers, and which of those are weak."""

from collections.abc import Sequence

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.plant import Design

# Between the logarithms of two strings' morning-to-afternoon ratios. East against west gives over 1.
_ORIENTATION_GAP = 0.1
_LEAST_WEAKNESS, _PLAIN_WEAKNESS = 0.05, 0.2  # the second needs only a day
# Without a nameplate, a string further under the others is taken to be a shorter one.
_LIKE_SIZE = 0.82
_WEAK_AFTER_DAYS = 3


def declared(designs: Sequence[Design]) -> Ints:
    """A number for each string, equal for strings that face the same way."""
    # Small and stable, so that it means the same in any block of the group.
    return np.array([round(d.tilt or 0) * 360 + round(d.azimuth or 0) % 360 for d in designs])


def regroup(lane: Lane, designs: Sequence[Design]) -> None:
    """Begin again from the plant file's orientations, if they have changed."""
    facing = declared(designs)
    if (lane.setdefault("facing", facing) != facing).any():
        lane["facing"], lane["family"] = facing, facing.copy()


def split(family: Ints, hourly: Floats) -> Ints:
    """Part the strings whose day leans to the morning from those whose day leans to the afternoon.

    `hourly` is the mean output in each hour from midnight, NaN where unknown.
    """
    hourly = hourly[np.isfinite(hourly).any(axis=1)]
    half = len(hourly) // 2
    if half < 3:
        return family
    shape = hourly / median(hourly.T)[:, None]
    lean = np.log(median(shape[:half]) / median(shape[-half:]))
    family = family.copy()
    for label in np.unique(family):
        members = np.flatnonzero((family == label) & np.isfinite(lean))
        members = members[np.argsort(lean[members])]
        # Each side needs two strings: one string that differs is a suspect, not a family.
        gaps = np.diff(lean[members])[1:-1]
        if len(gaps) and gaps.max() > max(_ORIENTATION_GAP, np.ptp(lean[members]) / 2):
            family[members[gaps.argmax() + 2 :]] = min(family.min(), 0) - 1
    return family


def members(family: Ints) -> list[Ints]:
    """The columns of each family of two or more, if there is more than one family."""
    if family.min() == family.max():
        return []
    return [columns for label in np.unique(family) if len(columns := np.flatnonzero(family == label)) > 1]


def weakness(size: Floats, rated: bool, family: Ints, days: Floats) -> tuple[Floats, Floats]:
    """How far each string is under those it should equal, and how far is more than their own scatter.

    `size` is the learnt output beside the group's, for each unit of nameplate if `rated`.
    """
    if not np.fmin.reduce(size) < (1 - _LEAST_WEAKNESS / 2) * np.fmax.reduce(size):
        return np.zeros(len(size)), np.ones(len(size))
    beside = size[:, None] / size  # [other, string]
    like = (family[:, None] == family) & np.isfinite(beside)
    if not rated:
        like &= (beside > _LIKE_SIZE) & (beside < 1 / _LIKE_SIZE)
    beside = np.where(like, beside, np.nan)
    usual = median(beside, upper=True)
    deficit = np.nan_to_num(1 - 1 / usual)
    count = like.sum(axis=0)
    scatter = np.where(count >= 5, 1.4826 * median(np.abs(beside / usual - 1)), 0)
    if not rated:
        # Several strings at one lower level are a second string length.
        low = (beside < usual * (1 - _LEAST_WEAKNESS / 2)).sum(axis=0)
        deficit[(3 * low > count) & (deficit > _LEAST_WEAKNESS)] = 0
    least = np.where(days >= _WEAK_AFTER_DAYS, _LEAST_WEAKNESS, np.where(days, _PLAIN_WEAKNESS, 1))
    return deficit, np.maximum(least, 2.5 * scatter)
