"""Rows on disk, to be read back in time order whatever order they came in."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY

WINDOW_CELLS = 500_000
_CELLS_A_MARK = 1_000
_LEAST_ROWS = 16
_LEAST_DAYS = 4
# Records of `time`, `device` and `values`.
Rows = NDArray[Any]


@dataclass(frozen=True, slots=True)
class _Run:
    """Rows sorted by time. `marks` are the times of every so many, which is all that stays in memory."""

    offset: int
    count: int
    marks: Ints
    last_ns: int


class Spill:
    def __init__(self, folder: Path, columns: int) -> None:
        handle, path = tempfile.mkstemp(dir=folder)
        os.close(handle)
        self._path = Path(path)
        self._dtype = np.dtype([("time", "i8"), ("device", "i8"), ("values", "f8", (columns,))])
        self.row_cells = columns + 1
        self._stride = max(1, _CELLS_A_MARK // self.row_cells)
        self._runs: list[_Run] = []
        self.count = 0
        self.devices = 0

    def another(self) -> "Spill":
        """An empty one for rows of the same kind."""
        return Spill(self._path.parent, self.row_cells - 1)

    def add(self, time_ns: Ints, device: Ints, values: Floats) -> None:
        order = np.argsort(time_ns, kind="stable")
        rows = np.empty(len(order), self._dtype)
        rows["time"], rows["device"], rows["values"] = time_ns[order], device[order], values[order]
        try:
            with self._path.open("ab") as file:
                file.write(rows.data)
        except OSError as error:
            raise BadInput(
                f"cannot sort the rows in {self._path.parent} ({error.strerror}): "
                "set TMPDIR to a folder with room"
            ) from None
        marks = rows["time"][:: self._stride].copy()
        self._runs.append(_Run(self.count * self._dtype.itemsize, len(rows), marks, int(rows["time"][-1])))
        self.count += len(rows)
        self.devices = max(self.devices, int(device.max()) + 1)

    def between(self, start_ns: int, end_ns: int) -> Rows:
        """The rows from the start up to the end, sorted by device and then by time."""
        parts = [np.empty(0, self._dtype)]
        for run in self._runs:
            if run.marks[0] < end_ns and run.last_ns >= start_ns:
                low, high = np.searchsorted(run.marks, (start_ns, end_ns)).tolist()
                rows = self._read(run, max(0, low - 1) * self._stride, high * self._stride)
                parts.append(rows[slice(*np.searchsorted(rows["time"], (start_ns, end_ns)))])
        return by_device(np.concatenate(parts))

    def sample(self, step_ns: int, share_of_window: float) -> Rows:
        """All rows, or those of days drawn evenly from the whole time. Sorted as `between` sorts.

        Whole days keep a counter's steps and the devices of one time together. Large ones are thinned.
        """
        share = WINDOW_CELLS * share_of_window / (self.count * self.row_cells)
        runs = (self._read(run, 0, run.count) for run in self._runs)
        if share >= 1:
            return by_device(np.concatenate(list(runs)))
        days = np.unique(np.concatenate([run.marks // DAY for run in self._runs]))
        spanned = max(len(days), self.count * step_ns // self.devices // DAY)
        count = min(len(days), max(_LEAST_DAYS, int(share * spanned)))
        chosen = days[((np.arange(count) + 0.5) * len(days) / count).astype(int)]
        every, step_ns = max(1, round(count / spanned / share)), max(1, step_ns)
        first = min(int(run.marks[0]) for run in self._runs if run.last_ns // DAY >= chosen[0])
        parts = [
            rows[np.isin(rows["time"] // DAY, chosen) & ((rows["time"] - first) // step_ns % every == 0)]
            for rows in runs
        ]
        sample = np.concatenate(parts)
        return by_device(sample if len(sample) else self._read(self._runs[0], 0, self._runs[0].count))

    def marks(self) -> Iterator[tuple[Ints, int]]:
        """Times, each standing for this many cells or fewer."""
        for run in self._runs:
            yield run.marks, run.count * self.row_cells // len(run.marks)

    def _read(self, run: _Run, low: int, high: int) -> Rows:
        offset = run.offset + low * self._dtype.itemsize
        return np.fromfile(self._path, self._dtype, min(high, run.count) - low, offset=offset)


def windows(spills: Sequence[Spill], start_ns: int, end_ns: int) -> list[tuple[int, int]]:
    """Consecutive spans of time, each with about `WINDOW_CELLS` of these spills together."""
    marks = [mark for spill in spills for mark in spill.marks()]
    times = np.concatenate([times for times, _ in marks])
    order = np.argsort(times)
    cells = np.cumsum(np.concatenate([np.full(len(times), cells) for times, cells in marks])[order])
    # Each block costs the stages the same however short, so a large fleet gets room for several rows.
    fleet = max(spill.devices * spill.row_cells for spill in spills)
    size = min(max(WINDOW_CELLS, _LEAST_ROWS * fleet), 8 * WINDOW_CELLS)
    edges = np.unique(times[order][1:][np.diff(cells // size) > 0]).tolist()
    return list(pairwise([start_ns, *(edge for edge in edges if start_ns < edge < end_ns), end_ns]))


def by_device(rows: Rows) -> Rows:
    return rows.take(np.lexsort((rows["time"], rows["device"])))
