"""Some days of all the files that have the same columns, as one table to weigh the evidence on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from stringwatch.sources.readers.recording import Owner, owner_of
from stringwatch.sources.readers.spill import WINDOW_CELLS
from stringwatch.sources.readers.wiring.signals import Signal

_MOST_FILES = 16
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Excerpt:
    """Rows by device and then by time. Values are in W, V, A and Wh where the header has a unit."""

    time_ns: Ints
    device: Ints
    values: Floats  # (row, signal)
    columns: dict[Signal, int]
    owners: dict[int, Owner]  # by device
    step_ns: int
    dated: bool

    def __getitem__(self, signal: Signal) -> Floats:
        return self.values[:, self.columns[signal]]

    def steps(self, signal: Signal) -> tuple[Ints, Ints]:
        """The rows of each value and of the same device's next."""
        known = np.flatnonzero(~np.isnan(self[signal]))
        same = np.diff(self.device[known]) == 0
        return known[:-1][same], known[1:][same]

    def typical(self) -> "Excerpt":
        """Without devices that are never at rest, if others are: they would hide the night."""
        starts = np.flatnonzero(np.diff(self.device, prepend=-1))
        if len(starts) < 2:
            return self
        size = np.nansum(np.abs(self.values), axis=1)
        peaks = np.repeat(np.maximum.reduceat(size, starts), counts := np.diff(starts, append=len(size)))
        rests = np.add.reduceat(size <= 0.01 * peaks, starts, dtype=np.int64) > 0.2 * counts
        if rests.all() or not rests.any():
            return self
        return replace(self, values=np.where(np.repeat(rests, counts)[:, None], self.values, np.nan))

    def hourly(self) -> "Excerpt":
        """Means by the hour, which hide a coarse counter's pulses."""
        hours = self.time_ns // HOUR
        starts = np.flatnonzero((np.diff(hours, prepend=-1) != 0) | (np.diff(self.device, prepend=-1) != 0))
        counts = np.add.reduceat(~np.isnan(self.values), starts, dtype=np.int64)
        means = np.add.reduceat(np.nan_to_num(self.values), starts) / np.where(counts, counts, np.nan)
        step_ns = max(HOUR, self.step_ns)
        return replace(
            self, time_ns=hours[starts] * HOUR, device=self.device[starts], values=means, step_ns=step_ns
        )

    @cached_property
    def is_measured(self) -> bool:
        """Real readings wobble. A model's smooth curves can be equal without one being another's copy."""
        for values in self.values.T[:_MOST_COLUMNS]:
            bright = values[values > 0.2 * np.nanmax(values, initial=0)]
            bends = np.diff(bright, 4)
            turns = (bends[1:] * bends[:-1] < 0) & (np.abs(bends[1:]) > 1e-4 * bright[5:])
            if len(turns) >= 20 and turns.mean() > 0.4:
                return True
        return False

    @property
    def shows_days(self) -> bool:
        """Whether it has enough of the day's hours to tell what follows the sun."""
        hours, days = (len(np.unique(each)) for each in (self.time_ns // HOUR % 24, self.time_ns // DAY))
        return self.dated and self.step_ns <= 3 * HOUR and hours >= (7 if days > 2 else 10)


def take_excerpt(files: Sequence[Sequence[Signal]]) -> Excerpt:
    """Each file has the same signals in the same order. The first file's stand for them all."""
    chosen = [files[at] for at in np.unique(np.linspace(0, len(files) - 1, _MOST_FILES).astype(int))]
    times, devices, tables, owners = [], [], [], dict[int, Owner]()
    for signals in chosen:
        time_ns, device, values, own = _side_by_side(signals, 0.5 / len(chosen))
        times.append(time_ns)
        devices.append(device + len(owners))
        tables.append(values)
        owners.update(enumerate(own, len(owners)))
    recordings = [signals[0].recording for signals in chosen]
    return Excerpt(
        np.concatenate(times),
        np.concatenate(devices),
        np.concatenate(tables),
        {signal: at for at, signal in enumerate(files[0])},
        owners,
        max(recording.step_ns for recording in recordings),
        recordings[0].dated,
    )


def _side_by_side(signals: Sequence[Signal], share: float) -> tuple[Ints, Ints, Floats, list[Owner]]:
    recording = signals[0].recording
    rows, owners = recording.sample(share), dict[Owner, int]()
    owner = np.array([owners.setdefault(owner_of(device), len(owners)) for device in recording.devices])
    scales = np.array([signal.sign * (signal.heading.scale or 1.0) for signal in signals])
    if len(owners) == len(owner):
        values = rows["values"][:, [signal.column for signal in signals]]
        values[:, [not len(signal.devices) for signal in signals]] = np.nan
        for at, signal in enumerate(signals if "quantity" in recording.devices[0] else ()):
            values[:, at] = signal.values(rows)
        return rows["time"], rows["device"], values * scales, list(owners)
    # A row for each quantity: those of about one time share a row.
    step_ns = max(recording.step_ns, MINUTE if recording.dated else 1)
    ticks = np.column_stack([owner[rows["device"]], (rows["time"] + step_ns // 2) // step_ns])
    keys, row = np.unique(ticks, axis=0, return_inverse=True)
    every = 1 + len(keys) * len(signals) // (4 * WINDOW_CELLS)
    values = np.full((len(keys[::every]), len(signals)), np.nan)
    starts = np.searchsorted(rows["device"], np.arange(len(owner) + 1))
    for at, signal in enumerate(signals):
        for device in signal.devices.tolist():
            own = np.arange(starts[device], starts[device + 1])
            own = own[row[own] % every == 0]
            values[row[own] // every, at] = rows["values"][own, signal.column]
    return keys[::every, 1] * step_ns, keys[::every, 0], values * scales, list(owners)


def quantile(values: Floats, share: float) -> Floats:
    """Of each column, passing over NaN; 0 for one without values."""
    if not len(values):
        return np.zeros(values.shape[1:])
    at = np.rint(share * (np.sum(~np.isnan(values), axis=0, keepdims=True) - 1).clip(0)).astype(np.int64)
    found: Floats = np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), at, axis=0)[0])
    return found


def resolution(values: Floats) -> float:
    """The least difference between two of its values."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(steps.min()) if len(steps) else 0.0
