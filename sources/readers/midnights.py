"""The day of each row that has only a time of day, counted from the table's first."""

import numpy as np

from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.times import DAY, HOUR

# Beyond the end of summer time, and rows that were written late.
_LEAST_FALL_NS = 4 * HOUR
_LATE_ROW_NS = 23 * HOUR  # a leap this long is a row from before the midnight just passed
_IN_ORDER = 0.8  # of the steps; shuffled rows show no midnight


class Midnights:
    """Takes a table's rows in their own order. A device's day ends where its times start over."""

    def __init__(self) -> None:
        self._direction: int | None = None  # 1 for oldest first, -1 for newest first, 0 for neither
        self._last: dict[int, tuple[int, int]] = {}  # each device's time of day, and its day

    def days(self, of_day_ns: Ints, device: Ints, relabelled: Bools) -> Ints:
        """Times that start over in a `relabelled` row are another device's first day."""
        days = np.zeros(len(device), np.int64)
        if not len(device):
            return days
        order = np.argsort(device, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(device[order])) + 1)
        before = [self._last.get(int(device[rows[0]]), (int(of_day_ns[rows[0]]), 0)) for rows in runs]
        steps = [np.diff(of_day_ns[rows], prepend=ns) for rows, (ns, _) in zip(runs, before, strict=True)]
        if self._direction is None:
            self._direction = _direction(np.concatenate(steps))
        sign = self._direction or 0
        for rows, (_, day), step in zip(runs, before, steps, strict=True):
            fell = sign * step < -_LEAST_FALL_NS
            own = day + sign * np.cumsum(fell.astype(np.int64) - (sign * step > _LATE_ROW_NS))
            for part in np.split(np.arange(len(rows)), np.flatnonzero(fell & relabelled[rows])):
                if len(part):
                    counted = own[part] - own[part[0]] * (fell & relabelled[rows])[part[0]]
                    days[rows[part]] = counted - counted.min() if sign < 0 else counted.clip(0)
            self._last[int(device[rows[0]])] = int(of_day_ns[rows[-1]]), int(days[rows[-1]])
        return days


def _direction(steps: Ints) -> int | None:
    steps = steps[steps % DAY != 0] % DAY
    if not len(steps):
        return None
    forward = np.mean(steps <= DAY // 2)
    return 1 if forward >= _IN_ORDER else -1 if 1 - forward >= _IN_ORDER else 0
