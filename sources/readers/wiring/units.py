"""The units of power and irradiance where no header gives one."""

from dataclasses import replace

import numpy as np

from stringwatch.schemas.times import HOUR
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.options import WATTS
from stringwatch.sources.readers.spill import Rows
from stringwatch.sources.readers.wiring.inputs import CURRENT, POWER, VOLTAGE, Input
from stringwatch.sources.readers.wiring.signals import Signal

_NAMES = {1.0: "W", 1e3: "kW", 1e6: "MW"}
# No string peaks under this many watts, and the sun never gives more kW/m².
_LEAST_PEAK_W = 50
_MOST_KW_M2 = 2
# A scale to watts, and the reason for it.
Clue = tuple[float, str]


def power_clue(inputs: list[Input], signals: list[Signal]) -> Clue | None:
    """What the other columns of a recording say of its bare power columns."""
    bare = [
        one for one in inputs if POWER in one.signals and one.lead.heading.scale is None and one.lead.level
    ]
    if not bare or bare[0].lead.energy:
        return None
    one = max(bare, key=lambda one: one.lead.level)
    power = one.lead
    if VOLTAGE in one.signals and CURRENT in one.signals:
        volts, amperes = (
            s.level * (s.heading.scale or 1) for s in (one.signals[VOLTAGE], one.signals[CURRENT])
        )
        scale = _near_a_unit(volts * amperes / power.level)
        if scale and scale > 1 and _is_milliamperes(one.signals[CURRENT], volts):
            for current in (each.signals[CURRENT] for each in inputs if CURRENT in each.signals):
                current.heading = replace(current.heading, scale=current.heading.scale or 1e-3)
            return scale / 1e3, "as voltage times current shows, with the current in mA"
        if scale:
            return scale, "as voltage times current shows"
    for other in signals:
        heading = other.heading
        if heading.quantity == "power" and heading.scale and heading.key == power.heading.key:
            if scale := _near_a_unit(other.level * heading.scale / power.level):
                return scale, f"to agree with {heading.text!r}"
        elif heading.quantity == "energy" and len(inputs) == 1:
            ratio = _counted_over_integrated(other, power, power.recording.sample())
            # Counters are in kWh, unless they count along with a power in whole watts.
            unit = heading.scale or (1.0 if power.whole and other.whole and ratio > 0.3 else 1e3)
            if scale := _near_a_unit(ratio * unit):
                return scale, f"to agree with the counter {heading.text!r}" + (
                    "" if heading.scale else _as(unit)
                )
    return None


def _is_milliamperes(current: Signal, volts: float) -> bool:
    """Only a central inverter takes hundreds of amperes, and none at a low voltage."""
    return current.heading.scale is None and current.whole and current.level > (4000 if volts > 450 else 500)


def _as(unit: float) -> str:
    return f" in {_NAMES[unit]}h"


def _near_a_unit(scale: float) -> float | None:
    return next((unit for unit in _NAMES if 0.5 < scale / unit < 2), None)


def _counted_over_integrated(counter: Signal, power: Signal, sample: Rows) -> float:
    hours, watts, counted = (
        np.diff(sample["time"]) / HOUR,
        power.values(sample),
        np.diff(counter.values(sample)),
    )
    mean = (watts[1:] + watts[:-1]) / 2
    usable = (np.diff(sample["device"]) == 0) & (hours > 0) & (hours <= 2) & (counted > 0)
    usable &= mean > 0.2 * power.level
    return float(np.median(counted[usable] / (mean * hours)[usable])) if usable.sum() >= 3 else 0.0


def settle_irradiance(signals: list[Signal], notes: Notes) -> bool:
    """Give the bare columns a scale. True if that is kW/m²."""
    bare = [
        signal for signal in signals if signal.heading.quantity == "irradiance" and not signal.heading.scale
    ]
    level = max((signal.level for signal in bare), default=0)
    # At night a sensor in W/m² is as small, but reads under zero as often as above.
    kilo = 0.1 < level < _MOST_KW_M2 and min(signal.floor for signal in bare) > -0.05
    if kilo:
        names = listed(signal.heading.text for signal in bare)
        notes.say(f"Irradiance ({names}) has no unit and peaks near {level:.2g}: read as kW/m²")
        for signal in bare:
            signal.heading = replace(signal.heading, scale=1e3)
    return kilo


def settle_power(
    inputs: list[Input], clues: list[Clue], kilo: bool, stated: str | None, notes: Notes
) -> None:
    """Give all bare power columns one scale, so that a dark day's file is read like the others."""
    powers = [s for one in inputs for (quantity, _), s in one.signals.items() if quantity == "power"]
    bare = [signal for signal in powers if signal.heading.scale is None]
    if not bare:
        return
    level = max(signal.level for signal in bare)
    if stated:
        scale = WATTS[stated.lower()]
    else:
        whole = all(signal.whole for signal in bare)
        if clues:
            scale, reason = max(clues, key=clues.count)
        elif kilo and not whole:
            scale, reason = 1e3, "like the irradiance in kW/m²"
        else:
            small = 0 < level < _LEAST_PEAK_W and not whole and not bare[0].heading.part
            scale, reason = 1e3 if small else 1.0, f"since it peaks near {level:,.4g}"
        names = listed((signal.heading.text for signal in bare), 2)
        notes.say(f"Power ({names}) has no unit: read as {_NAMES[scale]}, {reason}; --power-unit overrides")
    for signal in bare:
        signal.heading = replace(signal.heading, scale=scale)
