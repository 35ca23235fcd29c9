"""One sample in words, for `init`."""

import math

from stringwatch.sources.live.modbus.sample import Input, Sample
from stringwatch.sources.live.modbus.strings import Strings, status_of

_UNITS = {"power_w": "W", "voltage_v": "V", "current_a": "A"}
_WEATHER = {
    "irradiance_wm2": "{:g} W/m² in the plane of the array",
    "temp_module_c": "modules at {:g} °C",
    "temp_air_c": "air at {:g} °C",
}
_LIT = {"power_w": 50.0, "current_a": 0.5}  # under both, it is too dark to tell an unwired input
_IDLE_SHARE = 0.02  # of the best input: no more than a meter's offset


def carrying(inputs: list[Input]) -> dict[str, bool]:
    """False for an input that carries nothing while others do."""
    for quantity, lit in _LIT.items():
        values = {found.name: found.values.get(quantity, math.nan) for found in inputs}
        if (best := max((value for value in values.values() if value >= lit), default=None)) is not None:
            return {name: value > _IDLE_SHARE * best for name, value in values.items()}
    return {found.name: True for found in inputs}


def is_lit(found: Input) -> bool:
    return any(found.values.get(quantity, 0) >= lit for quantity, lit in _LIT.items())


def describe(sample: Sample, strings: Strings) -> list[str]:
    chosen = strings.of(sample)
    lines = [f"state: {status}"] if (status := status_of(sample, chosen)) else []
    if raised := _raised(sample.alarms):
        lines.append(f"alarms: {', '.join(raised)}")
    for found in sample.inputs:
        name = strings.prefix + found.name + (f" ({found.label})" if found.label else "")
        if not found.is_pv:
            lines.append(f"{name}: a battery or other port, not a string")
        elif strings.is_excluded(found):
            lines.append(f"{name}: excluded")
        elif found in chosen:
            values = [f"{v:g} {_UNITS[key]}" for key, v in found.values.items() if not math.isnan(v)]
            lines.append(f"{name}: {', '.join((values or ['no values']) + _raised(found.alarms))}")
    if sample.ac_power_w >= _LIT["power_w"] and not chosen:
        lines.append(f"It delivers {sample.ac_power_w:g} W, but no input has values to collect")
    elif sample.inputs and not any(map(is_lit, sample.inputs)):
        lines.append("It makes little or nothing now, as at night. Its strings will appear as they wake")
    if sample.weather:
        lines.append("weather: " + ", ".join(_WEATHER[key].format(v) for key, v in sample.weather.items()))
    if sample.has_horizontal_irradiance and "irradiance_wm2" not in sample.weather:
        lines.append("Its irradiance is horizontal, not in the plane of the array, and is not used")
    return lines


def _raised(alarms: dict[str, bool]) -> list[str]:
    return [alarm.replace("_", " ") for alarm, raised in alarms.items() if raised]
