"""Stretches of time, sorted and apart, in a list of bounded length."""

from collections.abc import Iterable

import numpy as np

from stringwatch.schemas.arrays import Bools, Ints

Span = tuple[int, int]  # first and last time, in ns


def runs(time_ns: Ints, gap_ns: int) -> list[Span]:
    """Sorted times as spans, parted where they are more than `gap_ns` apart."""
    if len(time_ns) < 2:
        return [(time, time) for time in time_ns.tolist()]
    breaks = np.flatnonzero(np.diff(time_ns) > gap_ns)
    starts, ends = time_ns[np.append(0, breaks + 1)], time_ns[np.append(breaks, -1)]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def joined(spans: Iterable[Span], gap_ns: int) -> list[Span]:
    """The spans in order, with those that are no more than `gap_ns` apart made one."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start - merged[-1][1] <= gap_ns:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def thinned(spans: list[Span], most: int) -> list[Span]:
    """At most so many, by closing the gaps that are shortest for their age."""
    if len(spans) <= most:
        return spans
    starts, ends = np.array(spans).T
    worth = (starts[1:] - ends[:-1]) / (ends[-1] - ends[:-1])
    kept = np.sort(np.argsort(worth)[1 - most :])
    return list(zip(starts[np.append(0, kept + 1)].tolist(), ends[np.append(kept, -1)].tolist(), strict=True))


def length(spans: Iterable[Span]) -> int:
    return sum(end - start for start, end in spans)


def begun(spans: list[Span], time_ns: Ints) -> Ints:
    """How many spans start at or before each time. Times in one gap get one number."""
    return np.searchsorted(np.array([start for start, _ in spans], np.int64), time_ns, "right")


def inside(spans: list[Span], time_ns: Ints) -> Bools:
    ends = np.array([-1, *(end for _, end in spans)], np.int64)
    return np.asarray(time_ns <= ends[begun(spans, time_ns)])
