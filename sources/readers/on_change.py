"""Logs that write a row only when a value changes, as rows at even steps."""

from collections.abc import Iterator

import numpy as np

from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import HOUR, MINUTE
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.recording import Batch, Recording, even_step
from stringwatch.sources.readers.spill import WINDOW_CELLS
from stringwatch.sources.readers.wiring.signals import Signal

_LEAST_VALUES = 50
_MOST_SERIES = 50
_NIGHT_NS = 5 * HOUR  # the shortest


def hold_values(recording: Recording, leads: list[Signal], used: list[Signal], notes: Notes) -> None:
    """If it is such a log. `leads` are the strings' own signals among those `used`."""
    if not recording.dated or not (night_ns := _longest_silence(recording, leads)):
        return
    step_ns = even_step(max(recording.step_ns, MINUTE))
    recording.rewrite(_held(recording, leads, used, step_ns, night_ns))
    notes.say(
        "Values are logged only when they change, so each holds until the next, "
        f"and is read every {step_ns // MINUTE} min"
    )


def _series(recording: Recording, values: Floats) -> Ints:
    """Which rows are a series' own. With one column of values, an empty one says "unavailable"."""
    return np.flatnonzero(~np.isnan(values) | (len(recording.headings) == 1))


def _longest_silence(recording: Recording, leads: list[Signal]) -> int:
    """That a night explains; or 0 if values repeat, or the log falls silent while they are still up."""
    rows = recording.opening()
    starts = np.searchsorted(rows["device"], np.arange(len(recording.devices) + 1))
    count = repeats = zeros = zero_repeats = 0
    pauses, from_zero = [], []
    for column, device in [(s.column, at) for s in leads for at in s.devices[:_MOST_SERIES]][:_MOST_SERIES]:
        own = rows[starts[device] : starts[device + 1]]
        own = own[_series(recording, own["values"][:, column])]
        values, steps = own["values"][:, column], np.diff(own["time"])
        same = np.diff(values) == 0
        count, repeats = count + len(values), repeats + same.sum()
        zeros, zero_repeats = zeros + (values == 0).sum(), zero_repeats + (same & (values[1:] == 0)).sum()
        long = steps > max(HOUR, 6 * recording.step_ns)
        pauses += steps[long].tolist()
        from_zero += (~(values[:-1][long] > 0)).tolist()
    if count < _LEAST_VALUES or repeats > 0.02 * count or zero_repeats > 0.1 * zeros:
        return 0
    if not zeros or not pauses or np.mean(from_zero) < 0.6:
        return 0
    return int(1.15 * np.median([pause for pause in pauses if pause > _NIGHT_NS] or [2 * _NIGHT_NS]))


def _held(
    recording: Recording, leads: list[Signal], used: list[Signal], step_ns: int, night_ns: int
) -> Iterator[Batch]:
    """A value holds only while the log shows life: a string's output for an hour, all else for a night."""
    outputs = {(device, s.column) for s in leads for device in s.devices.tolist()}
    columns: dict[int, set[int]] = {}
    for signal in used:
        for device in signal.devices.tolist():
            columns.setdefault(device, set()).add(signal.column)
    last: dict[tuple[int, int], float] = {}
    heard_ns, half = 0, step_ns // 2  # a row just after a tick was meant for it
    span_ns = step_ns * max(1, WINDOW_CELLS // (len(columns) * recording.spill.row_cells))
    for start_ns, end_ns in recording.windows():
        for first_ns in range(start_ns, end_ns, span_ns):
            rows = recording.between(first_ns, stop_ns := min(first_ns + span_ns, end_ns))
            closing = stop_ns == recording.end_ns
            ticks = np.arange(
                (first_ns - half + step_ns - 1) // step_ns * step_ns,
                stop_ns + (half if closing else -half),
                step_ns,
            )
            heard = np.append(heard_ns, np.sort(rows["time"]))
            heard_ns = int(heard[-1])
            silence = ticks - heard[np.searchsorted(heard, ticks + half, "right") - 1]
            starts = np.searchsorted(rows["device"], np.arange(len(recording.devices) + 1))
            for device, own_columns in columns.items():
                own = rows[starts[device] : starts[device + 1]]
                values = np.full((len(ticks), own["values"].shape[1]), np.nan)
                for column in own_columns:
                    changes = own[_series(recording, own["values"][:, column])]
                    known = np.append(last.get((device, column), np.nan), changes["values"][:, column])
                    last[device, column] = known[-1]
                    held = known[np.searchsorted(changes["time"], ticks + half, "right")]
                    limit_ns = np.where((held != 0) & ((device, column) in outputs), HOUR, night_ns)
                    values[:, column] = np.where(silence <= limit_ns, held, np.nan)
                yield ticks, device, values
