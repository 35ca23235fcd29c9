"""Which strings are under those that they should equal, in every hour and under every sky."""

from collections.abc import Sequence

import numpy as np

from stringwatch.models.comparison.chronic import Weakness
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.plant import Design

_LEAST, _PLAIN = 0.05, 0.22  # the second needs only a day
# Without a nameplate, a string further under the others is taken to be a shorter one.
_LIKE_SIZE = 0.2
# And one that is not weak in its first days can only become so by falling, which is a loss or drift.
_FEWEST_DAYS, _FIRST_DAYS = 3, 10


def weakness(watch: Watch, rating: Floats, designs: Sequence[Design], daily: bool) -> Weakness | None:
    rated, days = bool(np.isfinite(rating).all()), watch.standing.days
    may_begin = rated | (days <= _FIRST_DAYS)
    if not (may_begin & (days > 0)).any() and not watch.chronic:
        return None
    dull, bright = watch.trend.lately()[:2] - (np.log(rating) if rated else 0)
    size = np.where(np.isnan(bright), dull, bright)
    least = np.where(days >= _FEWEST_DAYS, _LEAST, np.where(days, _PLAIN, np.inf))
    if not np.fmax.reduce(size) - np.fmin.reduce(size) > _LEAST / 2:
        return Weakness(size * 0, least, may_begin)
    facing = np.array([round(each.tilt or 0) * 360 + round(each.azimuth or 0) % 360 for each in designs])
    like = (facing[:, None] == facing) & np.isfinite(size[:, None] - size)  # [other, string]
    if not rated:
        like &= np.abs(size[:, None] - size) < _LIKE_SIZE
    loss, beside = _under(size, like)
    count = like.sum(axis=0)
    scatter = np.where(count >= 5, 1.4826 * median(np.abs(beside - loss)), 0)
    if not rated:  # several strings at one lower level are a second string length
        loss[(3 * (beside < loss - _LEAST / 2).sum(axis=0) > count) & (loss > _LEAST)] = 0
    # A string that faces another way, or is shaded, makes up for it in some hours or under cloud.
    may_begin &= ~(_under(dull, like)[0] < loss / 2) & (_unevenness(watch, facing) < loss)
    if daily and not rated:  # a day has no hours, so only cloud can tell
        may_begin &= np.isfinite(dull)
    return Weakness(loss, np.fmax(least, 2.5 * scatter), may_begin)


def _under(size: Floats, like: Bools) -> tuple[Floats, Floats]:
    beside = np.where(like, size[:, None] - size, np.nan)
    return median(beside, upper=True), beside


def _unevenness(watch: Watch, facing: np.ndarray) -> Floats:
    """The range of the middle half of each string's hours, beside those that face the same way."""
    shape = np.where(watch.profile.visits > 0, np.log(watch.profile.share / watch.profile.usual), np.nan)
    for way in np.unique(facing):
        shape[:, facing == way] -= median(shape[:, facing == way].T)[:, None]
    return np.asarray(2 * median(np.abs(shape - median(shape))))
