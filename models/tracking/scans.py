"""Operations along time that carry on from the block before, and give the same bits however it was cut."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import HOUR, LONGEST_STEP_NS

# A peak fades about as fast as the seasons change it.
_PEAK_MEMORY_H = 90 * 24
NO_PEAK = -100.0


def previous(values: NDArray[Any], last: Any) -> NDArray[Any]:
    """Each row's predecessor."""
    shifted = np.empty_like(values)
    shifted[0], shifted[1:] = last, values[:-1]
    return shifted


def held(values: NDArray[Any], where: Bools, last: Any) -> NDArray[Any]:
    """The value at the latest row in which `where` was true."""
    rows = np.arange(len(where)).reshape(-1, *[1] * (where.ndim - 1))
    latest = np.maximum.accumulate(np.where(where, rows, -1))
    return np.where(latest < 0, last, values[latest])


def running_sum(values: Floats, total: Any) -> Floats:
    sums = values.astype(np.float64)
    sums[0] += total
    return np.cumsum(sums, axis=0, out=sums)


def running_peak(values: Floats, age_h: Floats, mark: Any) -> tuple[Floats, Any]:
    """The slowly fading maximum so far, and the mark to carry on from. The first mark is NO_PEAK."""
    fade = (age_h / _PEAK_MEMORY_H).reshape(-1, *[1] * (values.ndim - 1))
    marks = np.log(np.fmax(values, 1e-30)) + fade
    marks[0] = np.maximum(marks[0], mark)
    np.maximum.accumulate(marks, out=marks)
    return np.exp(marks - fade), marks[-1].copy()


def steps_ns(time_ns: Ints, last_ns: int, last_step_ns: int) -> Ints:
    """The time that each row stands for. A row after a gap stands for as long as the one before it."""
    steps: Ints = time_ns - previous(time_ns, last_ns if last_ns >= 0 else time_ns[0])
    if steps.max() > LONGEST_STEP_NS:
        steps = held(steps, steps <= LONGEST_STEP_NS, last_step_ns or HOUR)
    return steps


def durations_h(time_ns: Ints, lane: dict[str, Any]) -> Floats:
    steps = steps_ns(time_ns, lane["time_ns"], lane["step_ns"])
    lane["time_ns"], lane["step_ns"] = int(time_ns[-1]), int(steps[-1])
    return np.asarray(steps / HOUR)


def median(values: Floats, upper: bool = False) -> Floats:
    """Down the columns, skipping NaN: many times faster than numpy's on small arrays.

    With `upper`, the higher of two middle values is taken instead of their mean.
    """
    ordered = np.sort(values, axis=0)
    if ordered.ndim == 1 or ordered.shape[1] == 1:
        known = int(ordered.ravel().searchsorted(np.nan))
        return np.asarray((ordered[known // 2] + ordered[known // 2 if upper else (known - 1) // 2]) / 2)
    count = np.add.reduce(ordered == ordered, axis=0)
    columns = np.arange(values.shape[1])
    high: Floats = ordered[count // 2, columns]
    return high if upper else (high + ordered[(count - 1) // 2, columns]) / 2
