"""Telling a counter by its steps, and weighing energy as the mean power that it stands for."""

from dataclasses import replace

import numpy as np

from stringwatch.schemas.times import DAY, HOUR
from stringwatch.sources.readers.evidence.excerpt import Excerpt, resolution
from stringwatch.sources.readers.wiring.signals import Signal

_LEAST_RISES = 3
_JITTER = 1e-5  # of its value, by which a counter kept as a float may fall
_RESET = 0.3  # a fall to under this share of its value


def find_counters(signals: list[Signal], excerpt: Excerpt) -> set[Signal]:
    """A morning's power only rises too, so any header but energy's needs a whole day to speak against it."""
    whole_day = excerpt.dated and len(excerpt.time_ns) > 0 and np.ptp(excerpt.time_ns) > DAY - 2 * HOUR
    found = set()
    for signal in signals:
        heading = signal.heading
        energy = "energy" in (heading.quantity, heading.aside)
        stated = heading.stated and heading.quantity == "power" and whole_day
        if energy or stated or not heading.quantity:
            before, after = (excerpt[signal][rows] for rows in excerpt.steps(signal))
            rises = int((after > before).sum())
            falls = (after < before * (1 - _JITTER)) & (after > _RESET * before)
            resets = int(((after <= _RESET * before) & (before > 0)).sum())
            enough = _LEAST_RISES if energy else 10 if whole_day else 20
            if rises >= enough and falls.sum() <= 0.03 * rises and resets <= rises / 3:
                found.add(signal)
    return found


def as_powers(signals: list[Signal], counting: set[Signal], excerpt: Excerpt) -> tuple[list[Signal], Excerpt]:
    """From here on these are powers, each with the `energy` that says how to make it one."""
    values = np.full_like(excerpt.values, np.nan)
    for signal in signals:
        own, at = excerpt[signal], excerpt.columns[signal]
        signal.energy = "counter" if signal in counting else "interval"
        signal.grain, signal.doubt = resolution(own), ""
        if signal in counting:
            before, after = excerpt.steps(signal)
            rise, span_ns = own[after] - own[before], excerpt.time_ns[after] - excerpt.time_ns[before]
            sound = (rise >= 0) & (span_ns > 0) & ((own[before] > 0) | (rise < np.nanmax(own) / 2))
            values[before[sound], at] = rise[sound] * HOUR / span_ns[sound]
        else:
            values[:, at] = own * HOUR / max(1, excerpt.step_ns)
        if not signal.heading.aside:
            signal.guessed = not signal.heading.quantity
            signal.heading = replace(signal.heading, quantity="power")
    powers = replace(excerpt, values=values).hourly()
    for signal in signals:
        signal.level = float(np.percentile(np.nan_to_num(powers[signal]), 98)) / (signal.heading.scale or 1)
    return _without_second_counters(signals, powers), powers


def _without_second_counters(signals: list[Signal], powers: Excerpt) -> list[Signal]:
    """The day's counter and the lifetime one tell the same, to within their steps. The finer stays."""
    kept: list[Signal] = []
    for signal in sorted(signals, key=lambda each: (bool(each.heading.aside), each.grain)):
        rivals = (other for other in kept[:20] if other.family != signal.family)
        twin = next((other for other in rivals if _count_alike(signal, other, powers)), None)
        if twin:
            signal.doubt = f"{twin.heading.text!r} gives the same"
        else:
            kept.append(signal)
    return [signal for signal in signals if not signal.doubt]


def _count_alike(coarse: Signal, fine: Signal, powers: Excerpt) -> bool:
    gaps = (powers[coarse] - powers[fine]) * powers.step_ns / HOUR
    gaps = gaps[np.nan_to_num(powers[fine]) > 0]
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) < _LEAST_RISES or "counter" not in (coarse.energy, fine.energy):
        return False
    level = np.nanmean(powers[fine][powers[fine] > 0]) * powers.step_ns / HOUR
    rounding = np.percentile(np.abs(gaps), 90) <= 2.1 * coarse.grain
    return bool(rounding and abs(gaps.mean()) < 0.002 * level + coarse.grain / np.sqrt(len(gaps)))
