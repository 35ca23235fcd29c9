"""Energy, for each interval or on a counter, as the mean power of each interval."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND, to_datetime
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.recording import Batch, Recording, even_step
from stringwatch.sources.readers.wiring.signals import Signal

_LEAST_STEPS = 20  # of a counter in a bright interval, so that its rounding hides no loss
_GAP_STEPS = 3
_MOST_OF_LEVEL = 4  # a rise beyond this is a counter that was replaced, or that has caught up


def read_as_power(recording: Recording, energies: list[Signal], zone: tzinfo, notes: Notes) -> None:
    """An interval is stamped at its start, and a day at its noon."""
    own_ns = recording.step_ns
    names = listed((signal.heading.text for signal in energies), 2)
    if not 0 < own_ns < 1.5 * DAY:
        raise BadInput(
            f"{recording.source.name} has energy ({names}) "
            + ("for more than a day at a time" if own_ns else "for one time only")
            + ": export several days, with a row for each day or less"
        )
    daily = own_ns > 0.9 * DAY
    if counters := [signal for signal in energies if signal.energy == "counter"]:
        step_ns = DAY if daily else _counter_step(own_ns, counters)
        recording.rewrite(_from_counters(recording, energies, step_ns))
        notes.say(f"The steps of the energy counter ({names}) are read as mean power {_over(step_ns)}")
    else:
        recording.rewrite(_from_intervals(recording, energies, _to_noon(recording, zone) if daily else 0))
        notes.say(f"Energy ({names}) is read as mean power {_over(DAY if daily else own_ns)}")


def _over(step_ns: int) -> str:
    return "over each day" if step_ns == DAY else f"over {step_ns / MINUTE:.3g} min"


def _to_noon(recording: Recording, zone: tzinfo) -> int:
    """A day's total is stamped at its midnight, in whatever zone, or when the logger last wrote."""
    moment = to_datetime(recording.start_ns).astimezone(zone)
    of_day_ns = moment.hour * HOUR + moment.minute * MINUTE + moment.second * SECOND
    return 12 * HOUR - (0 if of_day_ns % (30 * MINUTE) == 0 and of_day_ns != 12 * HOUR else of_day_ns)


def _counter_step(own_ns: int, counters: list[Signal]) -> int:
    live = [signal for signal in counters if signal.level > 0]
    hours = np.median([s.grain / (s.level * (s.heading.scale or 1)) for s in live] or [0])
    return even_step(max(own_ns, MINUTE, min(HOUR, int(_LEAST_STEPS * hours * HOUR))))


def _devices(recording: Recording, margin_ns: int) -> Iterator[tuple[int, int, int, Ints, Floats]]:
    """Each device's rows in each span of time, with some on either side."""
    for start_ns, end_ns in recording.windows():
        reach_ns = max(margin_ns, min(DAY, end_ns - start_ns))
        rows = recording.between(start_ns - reach_ns, end_ns + reach_ns)
        for own in np.split(rows, np.flatnonzero(np.diff(rows["device"])) + 1) if len(rows) else ():
            yield start_ns, end_ns, int(own["device"][0]), own["time"], own["values"].copy()


def _by_device(energies: list[Signal]) -> dict[int, list[Signal]]:
    found: dict[int, list[Signal]] = {}
    for signal in energies:
        for device in signal.devices.tolist():
            found.setdefault(device, []).append(signal)
    return found


def _lengths(time_ns: Ints, usual_ns: int) -> Ints:
    """Of each row's interval. A logger's step may change, but a gap is no long interval."""
    if usual_ns > 0.9 * DAY:
        return np.full(len(time_ns), DAY)
    times, row = np.unique(time_ns, return_inverse=True)
    steps = np.diff(times, prepend=times[0] - usual_ns, append=times[-1] + usual_ns)
    nearer = np.minimum(steps[:-1], steps[1:])
    lengths: Ints = np.where((nearer <= HOUR) & (np.abs(nearer / usual_ns - 1) > 0.4), nearer, usual_ns)[row]
    return lengths


def _divide_by_length(values: Floats, time_ns: Ints, signals: list[Signal], usual_ns: int) -> None:
    if columns := [signal.column for signal in signals if signal.energy == "interval"]:
        values[:, columns] *= HOUR / _lengths(time_ns, usual_ns)[:, None]


def _from_intervals(recording: Recording, energies: list[Signal], shift_ns: int) -> Iterator[Batch]:
    signals = _by_device(energies)
    for start_ns, end_ns, device, time_ns, values in _devices(recording, 2 * recording.step_ns):
        _divide_by_length(values, time_ns, signals.get(device, []), recording.step_ns)
        inside = (time_ns >= start_ns) & (time_ns < end_ns)
        yield time_ns[inside] + shift_ns, device, values[inside]


def _from_counters(recording: Recording, energies: list[Signal], step_ns: int) -> Iterator[Batch]:
    signals = _by_device(energies)
    gap_ns = _GAP_STEPS * recording.step_ns if step_ns < DAY else int(1.5 * DAY)
    # At the rows' own times if they are even, so that nothing is smeared.
    phase_ns = recording.start_ns % step_ns if abs(recording.step_ns / step_ns - 1) < 0.01 else 0
    for start_ns, end_ns, device, time_ns, values in _devices(recording, gap_ns + step_ns):
        ticks = np.arange(start_ns + (phase_ns - start_ns) % step_ns, end_ns, step_ns)
        ticks = ticks[
            (ticks >= time_ns[0] - step_ns // 20) & (ticks + step_ns <= time_ns[-1] + step_ns // 20)
        ]
        _divide_by_length(values, time_ns, signals.get(device, []), recording.step_ns)
        means = _means(time_ns, values, ticks, step_ns)
        means[:, len(recording.headings) :] = np.nan  # a status has no mean
        for signal in signals.get(device, ()):
            if signal.energy == "counter":
                means[:, signal.column] = _mean_power(
                    time_ns, values[:, signal.column], ticks, step_ns, gap_ns, signal
                )
        yield ticks + (DAY // 2 if step_ns == DAY else 0), device, means


def _means(time_ns: Ints, values: Floats, ticks: Ints, step_ns: int) -> Floats:
    low, high = np.searchsorted(time_ns, ticks), np.searchsorted(time_ns, ticks + step_ns, "right")
    sums, counts = (
        np.cumsum(np.insert(each, 0, 0, axis=0), axis=0)
        for each in (np.nan_to_num(values), ~np.isnan(values))
    )
    count = counts[high] - counts[low]
    means: Floats = (sums[high] - sums[low]) / np.where(count, count, np.nan)
    return means


def _mean_power(
    time_ns: Ints, counts: Floats, ticks: Ints, step_ns: int, gap_ns: int, signal: Signal
) -> Floats:
    """NaN over a reset, and over a gap in which the counter rose."""
    grain = signal.grain / (signal.heading.scale or 1)
    # A lifetime counter reads 0 when its device cannot be reached.
    lifetime = np.percentile(np.nan_to_num(counts), 90) > 100 * signal.level
    known = counts > 0 if lifetime else ~np.isnan(counts)
    time_ns, counts = time_ns[known], counts[known]
    if len(counts) < 2:
        return np.full(len(ticks), np.nan)
    rise, span_ns = np.diff(counts), np.diff(time_ns)
    leap = rise > _MOST_OF_LEVEL * signal.level * np.maximum(span_ns, gap_ns // _GAP_STEPS) / HOUR + 2 * grain
    # One that stood still and then leapt was frozen, and the strings were not.
    moved = np.flatnonzero(np.append(rise != 0, True))
    frozen = np.append(leap, False)[moved[np.searchsorted(moved, np.arange(len(rise)))]]
    reset = rise < -1.5 * grain
    if step_ns == DAY:  # a month's counter has the first day's energy after its reset
        rise, reset = np.where(reset, counts[1:], rise), np.zeros_like(reset)
    unknown = frozen | reset | ((span_ns > gap_ns) & (rise > 2 * grain))
    since = (time_ns - time_ns[0]).astype(np.float64)

    def over_intervals(steps: Floats) -> Floats:
        total = np.append(0, np.cumsum(steps))
        start, end = (np.interp(ticks - time_ns[0] + lag, since, total) for lag in (0, step_ns))
        within: Floats = end - start
        return within

    covered = over_intervals(np.where(unknown, 0.0, span_ns)) / step_ns
    energy = over_intervals(np.where(unknown, 0.0, rise.clip(0)))
    power: Floats = energy * HOUR / step_ns / np.where(covered > 0.9, covered, np.nan)
    return power
