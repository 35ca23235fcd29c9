"""A table whose rows have been parsed and set aside, and can be had for any span of time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY, MINUTE
from stringwatch.sources.readers.headings import Heading
from stringwatch.sources.readers.spill import WINDOW_CELLS, Rows, Spill, windows
from stringwatch.sources.readers.table import Source

# A device is whatever a long table's labels tell apart, as {level: label}. A wide table has one, unlabelled.
Device = dict[str, str]
Owner = tuple[tuple[str, str], ...]  # a device, whichever of its quantities is meant
# Rows of one device: their times, the device, and their values.
Batch = tuple[Ints, int, Floats]
_EVEN_MINUTES = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)


@dataclass(slots=True)
class Blanked:
    """Cells of one column that were read as missing, for one reason."""

    count: int
    first: str


@dataclass(eq=False)
class Recording:
    source: Source
    station: str
    dated: bool
    timed: bool  # it has a time column
    headings: list[list[Heading]]  # of each column of values
    devices: list[Device]
    statuses: list[str] | None  # a last column of values indexes these
    peaks: Floats  # (device, column): the largest size of a value, NaN if there is none
    blanked: dict[tuple[int, str], Blanked]  # by column and reason
    spill: Spill
    start_ns: int
    end_ns: int  # just after the last row
    stray_days: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    shift_ns: int = 0  # added to every time
    grid: tuple[int, int] | None = None  # the step and the phase that times are moved to

    def between(self, start_ns: int, end_ns: int) -> Rows:
        """The rows from the start up to the end, sorted by device and then by time."""
        margin = self.grid[0] if self.grid else 0
        low, high = max(start_ns - margin, self.start_ns), min(end_ns + margin, self.end_ns)
        rows = self.spill.between(low - self.shift_ns, high - self.shift_ns)
        if len(self.stray_days):
            rows = rows[~np.isin(rows["time"] // DAY, self.stray_days)]
        rows["time"] += self.shift_ns
        if self.grid:
            step, phase = self.grid
            rows["time"] = ((rows["time"] - phase + step // 2) // step * step + phase).clip(0)
            rows = rows[(rows["time"] >= start_ns) & (rows["time"] < end_ns)]
        return rows

    def rewrite(self, batches: Iterable[Batch]) -> None:
        """Replaces the rows with others that are made from them."""
        spill, peaks = self.spill.another(), np.full_like(self.peaks, np.nan)
        waiting: list[Batch] = []
        cells, spans = 0, list[int]()

        def add() -> None:
            times, devices, values = zip(*waiting, strict=True)
            time_ns = np.concatenate(times)
            spill.add(time_ns, np.repeat(devices, list(map(len, times))), np.concatenate(values))
            spans.extend((int(time_ns.min()), int(time_ns.max())))
            waiting.clear()

        for time_ns, device, values in batches:
            if (filled := ~np.isnan(values).all(axis=1)).any():
                peaks[device] = np.fmax(peaks[device], np.fmax.reduce(np.abs(values)))
                waiting.append((time_ns[filled], device, values[filled]))
                if (cells := cells + values.size) > WINDOW_CELLS // 2:
                    cells = 0
                    add()
        if waiting:
            add()
        if not spans:
            raise BadInput(
                f"{self.source.name} has too few rows to work out power from: export a longer time"
            )
        self.spill, self.peaks, self.start_ns, self.end_ns = spill, peaks, min(spans), max(spans) + 1
        self.stray_days, self.shift_ns = self.stray_days[:0], 0
        self.step_ns = usual_step(self.opening())

    def windows(self) -> list[tuple[int, int]]:
        spans = windows([self.spill], self.start_ns - self.shift_ns, self.end_ns - self.shift_ns)
        return [(start + self.shift_ns, end + self.shift_ns) for start, end in spans]

    def sample(self, share_of_window: float = 0.5) -> Rows:
        rows = self.spill.sample(self.step_ns, share_of_window)
        return rows[~np.isin(rows["time"] // DAY, self.stray_days)] if len(self.stray_days) else rows

    def opening(self) -> Rows:
        return self.between(*self.windows()[0])

    @cached_property
    def step_ns(self) -> int:
        """The usual time between a device's rows, or 0 if it has only one."""
        return usual_step(self.opening())


def owner_of(device: Device) -> Owner:
    return tuple(sorted(item for item in device.items() if item[0] not in ("quantity", "unit")))


def even_step(step_ns: int) -> int:
    """The shortest step that divides the day evenly and is about as long."""
    return next((n * MINUTE for n in _EVEN_MINUTES if n * MINUTE >= 0.9 * step_ns), DAY // 2)


def usual_step(rows: Rows) -> int:
    steps = np.diff(rows["time"])[np.diff(rows["device"]) == 0]
    return int(np.median(steps[steps > 0])) if (steps > 0).any() else 0
