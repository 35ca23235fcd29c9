"""Columns that can say why strings give nothing: the AC output, a battery's charge, a limit on power."""

from dataclasses import replace

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC, POWER_LIMIT
from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.relations import Family, Relation, summed
from stringwatch.sources.readers.wiring.inputs import Input, Key
from stringwatch.sources.readers.wiring.signals import Signal

_MOST_TRIALS = 500


def find_witnesses(
    inputs: list[Input], signals: list[Signal], excerpt: Excerpt, daylight: Daylight | None
) -> None:
    used = {signal for one in inputs for signal in one.signals.values()}
    spare = [s for s in signals if s not in used and len(s.devices) and not s.energy]
    charges = [signal for signal in spare if _is_charge(signal, excerpt, daylight)]
    for one in inputs if len(charges) == 1 else ():
        one.witnesses[BATTERY_SOC] = charges[0]
    below: dict[Key, list[Input]] = {}
    for one in inputs:
        for length in range(len(one.key) + 1):
            below.setdefault(one.key[:length], []).append(one)
    families = {key: Family(own, excerpt) for key, own in below.items()}
    powers = [s for s in spare if s.heading.quantity in ("power", "limit") and not s.heading.dc]
    for signal in sorted(powers, key=lambda signal: not signal.heading.ac)[:_MOST_TRIALS]:
        fed = families.get(signal.heading.key, families[()])
        name, fits = (POWER_LIMIT, _limits) if signal.heading.quantity == "limit" else (AC_POWER, _converts)
        if name not in fed.inputs[0].witnesses and fed.watts is not None and fits(signal, fed.watts, excerpt):
            for one in fed.inputs:
                one.witnesses[name] = signal


def _is_charge(signal: Signal, excerpt: Excerpt, daylight: Daylight | None) -> bool:
    """Under any header, a percentage that fills while the sun shines and runs down at night."""
    quantity, values = signal.heading.quantity, excerpt[signal]
    if quantity not in ("charge", "share") or not 20 < np.nanmax(values, initial=0) <= 100:
        return False
    if quantity == "charge" or daylight is None:
        return quantity == "charge"
    before, after = excerpt.steps(signal)
    steps, sun = values[after] - values[before], np.nan_to_num(daylight.sun[after])
    rises = steps.clip(0).sum()
    by_sun = steps[sun > 0.05].clip(0).sum() > 0.9 * rises > 0
    return bool(by_sun and steps[sun < 0.01].sum() < -0.3 * rises and np.percentile(steps, 2) > -20)


def _converts(signal: Signal, watts: Floats, excerpt: Excerpt) -> bool:
    """An output that other strings feed too would go on through a real outage of these."""
    relation = Relation(excerpt[signal][:, None], watts)
    return relation.is_converted and (signal.heading.ac or relation.ratio < 0.99)


def _limits(signal: Signal, watts: Floats, excerpt: Excerpt) -> bool:
    """A limit that the strings pass is one on something else. One in percent is of their peak."""
    total = summed(watts)
    peak, limit = float(np.nanmax(total, initial=0)), excerpt[signal]
    if signal.heading.scale is None:
        if not 50 < np.nanmax(limit, initial=0) <= 110:
            return False
        signal.heading, limit = replace(signal.heading, scale=peak / 100), limit * peak / 100
    return bool(np.sum(total > 1.1 * limit + 0.05 * peak) < 0.02 * np.sum(total > 0))
