"""Finding a string's voltage, current and power among columns whose headers do not tie them together."""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.wiring.signals import Signal

_PRODUCT_GAP = 0.015  # an inverter loses more, so its output does not pass for the product
_MOST_TRIALS = 6000
_MOST_MAINS = 9
_MOST_ROWS = 200
_MOST_AMPERES = 100
_PHASES = (1, 3**0.5, 3)


def pair(
    outputs: list[Signal], others: list[Signal], excerpt: Excerpt, daylight: Daylight | None
) -> list[Floats]:
    """Gives partners one key, and unnamed columns their quantity. Returns the grid's voltages."""
    voltages, mains = _voltages(others, daylight)
    if not voltages and not any(signal.heading.dc for signal in outputs):
        # With no other DC side in sight, a steady voltage may be the array's: held at night, or made up.
        only_currents = all(signal.heading.quantity == "current" for signal in outputs)
        named = (v for v in mains if v.heading.quantity and not v.heading.ac)
        voltages = [voltage for voltage in named if only_currents or voltage.heading.plain]
        mains = [] if voltages else mains
    for voltage in mains:
        voltage.heading = replace(voltage.heading, ac=True)
    on_mains = {v.heading.key for v in mains if v.heading.quantity and v.heading.key}
    on_mains -= {v.heading.key for v in voltages}
    for signal in outputs:
        if signal.heading.key in on_mains and not signal.heading.dc and signal.heading.quantity:
            signal.heading = replace(signal.heading, ac=True)
    keys = {s.heading.key for s in voltages if s.heading.quantity}
    keys &= {s.heading.key for s in outputs if s.heading.quantity == "current"}
    free = {s for s in voltages if s.heading.key not in keys}
    buckets: dict[tuple[str, ...], tuple[list[Signal], list[Signal]]] = {}
    for signal in outputs:
        if not signal.heading.ac and signal.heading.part is None:
            buckets.setdefault(_numbers(signal), ([], []))[0].append(signal)
    for voltage in voltages:
        buckets.setdefault(_numbers(voltage), ([], []))[1].append(voltage)
    for numbers, (own, volts) in buckets.items():
        if daylight and (volts or mains):
            _by_product(own, volts, mains, excerpt, free)
        if numbers:
            _by_number(own, [voltage for voltage in volts if voltage in free])
    _like_siblings(buckets)
    return [excerpt[voltage] for voltage in mains[:_MOST_MAINS]]


def _voltages(signals: list[Signal], daylight: Daylight | None) -> tuple[list[Signal], list[Signal]]:
    """Those of the array, and those of the grid or a battery, which stay up all night."""
    voltages, mains = [], []
    for signal in signals:
        heading, habits = signal.heading, daylight and daylight.habits[signal]
        if heading.quantity not in ("", "voltage") or heading.part is not None:
            continue
        if habits and habits.steady and not habits.dark and not heading.dc:
            mains.append(signal)
        elif not heading.ac and (heading.quantity or (habits and habits.dark and habits.flat)):
            voltages.append(signal)
    return voltages, mains


def _numbers(signal: Signal) -> tuple[str, ...]:
    if signal.alone:
        return ()
    return tuple(word for word in signal.heading.key if word.isdigit())


def _join(signal: Signal, quantity: str, lead: Signal) -> None:
    signal.heading = replace(signal.heading, quantity=quantity, key=lead.heading.key, name=lead.heading.name)


def _by_product(
    outputs: list[Signal], voltages: list[Signal], mains: list[Signal], excerpt: Excerpt, free: set[Signal]
) -> None:
    """Like strings nearly fit each other's voltage, so the closest products are settled first."""
    powers = [s for s in outputs if s.heading.quantity in ("", "power")]
    currents = [s for s in outputs if s.heading.quantity in ("", "current")]
    # What its header pairs already is not up for trial.
    paired = {s.heading.key for s in powers if s.heading.quantity}
    paired &= {s.heading.key for s in currents if s.heading.quantity}
    powers, currents = ([s for s in each if s.heading.key not in paired] for each in (powers, currents))
    if len(powers) * len(currents) * (len(voltages) + len(mains)) > _MOST_TRIALS:
        return
    trials = []
    for power, current in product(powers, currents):
        if power is current:
            continue
        rows = np.flatnonzero(excerpt[power] > 0.2 * np.nanmax(excerpt[power], initial=0))
        rows = rows[excerpt[current][rows] > 0]
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        implied = excerpt[power][rows] / excerpt[current][rows]
        units = (1,) if power.heading.scale and current.heading.scale else (1, 1e3, 1e-3)
        for voltage in (*voltages, *mains) if len(rows) >= 8 else ():
            ratio = np.nan_to_num(excerpt[voltage][rows]) / implied
            factors = np.outer(_PHASES if voltage in mains else 1, units).ravel()
            gap = float(np.median(np.abs(ratio[:, None] * factors - 1), axis=0).min())
            if gap < _PRODUCT_GAP:
                trials.append((gap, power, voltage, current))
    taken = set()
    for _, power, voltage, current in sorted(trials, key=lambda trial: trial[0]):
        if power in taken or current in taken:
            continue
        if voltage in mains:
            # A string can match a phase by chance, so this says nothing of the power.
            current.heading = replace(current.heading, quantity="current", ac=not current.heading.dc)
            taken.add(current)
            continue
        taken |= {power, current}
        _join(power, "power", power)
        _join(current, "current", power)
        if voltage in free or voltage.heading.key != power.heading.key:
            _join(voltage, "voltage", power)
            free.discard(voltage)


def _by_number(outputs: list[Signal], voltages: list[Signal]) -> None:
    """Tens. 2 goes with Corr. 2. Of several, the one with most words in common, then the nearest."""
    outputs = [s for s in outputs if not s.heading.ac]
    currents = [s for s in outputs if s.heading.quantity == "current"]
    for signal in currents or (outputs if len(outputs) == 1 else []):
        words = set(signal.heading.key)
        fitting = [v for v in voltages if v.heading.key == signal.heading.key or not _is_clear(v, signal)]
        if not fitting:
            continue
        best = min(fitting, key=lambda v: (-len(words & set(v.heading.key)), abs(v.column - signal.column)))
        if not best.heading.quantity:
            continue  # without a unit or a product to prove it, a status code would look the same
        if not signal.heading.quantity:
            _join(signal, "current" if signal.level < _MOST_AMPERES else "power", signal)
        voltages.remove(best)
        if best.heading.key != signal.heading.key:
            signal.heading = replace(signal.heading, name=_in_common(signal.heading.name, best.heading.name))
        _join(best, "voltage", signal)


def _in_common(name: str, other: str) -> str:
    theirs = re.findall(r"[^\W_]+", other)
    return " ".join(word for word in re.findall(r"[^\W_]+", name) if word in theirs) or name


def _is_clear(voltage: Signal, output: Signal) -> bool:
    """Headers that are both understood and differ name different things."""
    return voltage.heading.plain and output.heading.plain


def _like_siblings(buckets: dict[tuple[str, ...], tuple[list[Signal], list[Signal]]]) -> None:
    """An idle input proves nothing, and is paired as the others of its family were."""
    models: dict[object, Signal] = {}
    for numbers, (own, voltages) in buckets.items():
        for signal in (*own, *voltages) if numbers else ():
            if signal.heading.quantity and signal.level > 0:
                models.setdefault(signal.family[1:], signal)
    for numbers, (own, voltages) in buckets.items():
        for signal in (*own, *voltages) if numbers else ():
            model = models.get(signal.family[1:])
            if model and model is not signal and (signal.level <= 0 or not signal.heading.quantity):
                digits = iter(numbers)
                key = tuple(next(digits, word) if word.isdigit() else word for word in model.heading.key)
                name = signal.heading.name if key == signal.heading.key else _renumbered(model, numbers)
                signal.heading = replace(signal.heading, quantity=model.heading.quantity, key=key, name=name)


def _renumbered(model: Signal, numbers: tuple[str, ...]) -> str:
    digits = iter(numbers)
    return re.sub(r"\d+", lambda found: next(digits, found[0]), model.heading.name)
