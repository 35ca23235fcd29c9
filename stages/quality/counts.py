"""Counts each reading once, under the first reason for which it was set aside."""

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas.arrays import Ints
from stringwatch.stages.quality.sheet import REASONS
from stringwatch.stages.quality.unused import LONGEST_NIGHT_H

_PRECEDENCE = (
    *("unused", "sentinel", "unreachable", "zero_poll", "implausible_value", "scale_error", "stuck"),
    *("no_output", "night", "missing", "low_light", "below_resolution", "clipped", "curtailed"),
)
# The rows of a lane's counts, in the order in which releases added them. "" is a usable reading.
_STORED = (
    *("unused", "sentinel", "unreachable", "implausible_value", "scale_error", "stuck", "night"),
    *("missing", "low_light", "clipped", "curtailed", "", "zero_poll", "no_output", "below_resolution"),
)
_MARKS = np.arange(1 << max(REASONS.values()).bit_length(), dtype=np.uint16)
_ROW = np.select(
    [_MARKS & REASONS[reason] == REASONS[reason] for reason in _PRECEDENCE],
    [_STORED.index(reason) for reason in _PRECEDENCE],
    _STORED.index(""),
)


def fresh(count: int) -> Ints:
    return np.zeros((len(_STORED), count), np.int64)


def of_earlier_release(counts: Ints) -> Ints:
    return np.pad(counts, ((0, len(_STORED) - len(counts)), (0, 0)))


def add(counts: Ints, marks: Ints) -> None:
    cells = _ROW[marks] * marks.shape[1] + np.arange(marks.shape[1])
    counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)


def by_reason(lane: Lane, column: int) -> dict[str, int]:
    own = dict(zip(_STORED, lane["counts"][:, column].tolist(), strict=False))
    del own[""]
    # What began as a night was none, if it has not ended.
    if not lane.get("started", True) and lane["age_h"] >= LONGEST_NIGHT_H and not lane["seen_day"]:
        own["no_output"] += own.pop("night")
    # Until it first produced, a string that is in use after all had nothing to be judged by.
    own["not_started"] = own.pop("unused")
    return own
