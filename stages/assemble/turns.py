"""Devices that report in turn, each at its own pace. A round ends with the quickest, and lacks the slower."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.readings import PER_STRING
from stringwatch.stages.assemble.columns import Column
from stringwatch.stages.series import LONGEST_HOLD_NS


class Turns(msgspec.Struct):
    """Each column's latest value, and the start of its row. Empty while a group reports together."""

    values: Any = None
    time_ns: Any = None

    def fill(self, matrix: Floats, columns: Sequence[Column], starts_ns: Ints, in_turn: Bools) -> None:
        """A value stands until its device's next turn. A zero does not, or it would bear itself out."""
        if not in_turn.any():
            self.values = self.time_ns = None
            return
        values, time_ns = np.full(len(columns), np.nan), np.zeros(len(columns), np.int64)
        if self.values is not None:
            values[: len(self.values)], time_ns[: len(self.values)] = self.values, self.time_ns
        given = ~np.isnan(matrix)
        renewed = given | ~in_turn[:, None]
        values = _latest(np.where(in_turn[:, None], matrix, np.nan), renewed, values)
        time_ns = _latest(np.broadcast_to(starts_ns[:, None], matrix.shape), renewed, time_ns)
        self.values, self.time_ns = values[-1].copy(), time_ns[-1].copy()
        stands = ~given & (values > 0) & (starts_ns[:, None] - time_ns <= LONGEST_HOLD_NS)
        np.copyto(matrix, values, where=stands & [quantity in PER_STRING for quantity, _, _ in columns])


def _latest(values: Any, where: Bools, last: Any) -> Any:
    rows = np.maximum.accumulate(np.where(where, np.arange(len(where))[:, None], -1))
    return np.where(rows < 0, last, np.take_along_axis(values, rows, axis=0))
