"""The SunSpec models that matter to strings, after github.com/sunspec/models.

Offsets count from a model's ID register, or from the start of a repeating block.
"""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from stringwatch.sources.live.modbus.registers import number, text
from stringwatch.sources.live.modbus.sample import Input, Sample

Words = Sequence[int]

_STATES = ("off", "sleeping", "starting", "tracking", "throttled", "shutting down", "fault", "standby")
_STATES_FROM_0, _STATES_FROM_1 = dict(enumerate(_STATES)), dict(enumerate(_STATES, 1))
_PORT_STATES = {0: "off", 1: "on", 2: "warning", 3: "fault"}
# The event bits that raise each alarm.
_INVERTER_EVENTS = {"ground_fault": 1 << 0, "blown_fuse": 1 << 12}
_TRACKER_EVENTS = _INVERTER_EVENTS | {"arc_fault": 1 << 15}
_COMBINER_EVENTS = {"ground_fault": 1 << 12, "blown_fuse": 1 << 8 | 1 << 9, "arc_fault": 1 << 18}
_BATTERY_LABELS = ("StCha", "StDisCha")  # Fronius lists its battery among the trackers
_PV_PORTS = (0, 0xFFFF)  # a port of no stated type is taken as PV
_LARGEST_EXPONENT = 10


@dataclass(frozen=True)
class Model:
    decode: Callable[[Words, Sample], None]  # adds what the model says to the sample
    role: str
    fixed: int  # registers before the first block; without blocks, as many as are needed
    block: int = 0
    scale_factors: slice | None = None  # of a model with blocks, which may take several reads


def _scaled(words: Words, at: int, kind: str, exponent: float) -> float:
    if not abs(exponent) <= _LARGEST_EXPONENT:
        return math.nan
    # Dividing keeps 9555 at -1 exactly 955.5.
    value, factor = number(words, at, kind), math.pow(10, abs(exponent))
    return value * factor if exponent >= 0 else value / factor


def _exponents(words: Words, *offsets: int) -> list[float]:
    return [number(words, at, "i16") for at in offsets]


def _alarms(words: Words, at: int, events: dict[str, int]) -> dict[str, bool]:
    bits = words[at] << 16 | words[at + 1]
    return {} if bits == 0xFFFF_FFFF else {alarm: bool(bits & mask) for alarm, mask in events.items()}


def _add_device_alarms(sample: Sample, alarms: dict[str, bool]) -> None:
    for alarm, raised in alarms.items():
        sample.alarms[alarm] = raised or sample.alarms.get(alarm, False)


def _add_state(sample: Sample, state: str | None) -> None:
    """Of two inverter models, the one with trouble to tell is believed."""
    if sample.state is None or state == "fault" or (state == "throttled" and sample.state != "fault"):
        sample.state = state


def _blocks(words: Words, stated: int = 0) -> Iterator[Words]:
    """As many as the model's length holds, unless it states fewer."""
    model = MODELS[words[0]]
    held = (len(words) - model.fixed) // model.block
    for n in range(min(held, stated or held)):
        start = model.fixed + n * model.block
        yield words[start : start + model.block]


def _next_name(sample: Sample, stem: str) -> str:
    return f"{stem}{len(sample.inputs) + 1}"


def _add_inverter(sample: Sample, ac_power_w: float, dc: dict[str, float]) -> None:
    """Its total is the one input of a device that lists none. AC power serves where it has no DC value."""
    if math.isnan(sample.ac_power_w):
        sample.ac_power_w = ac_power_w
    if not sample.inputs:
        if all(math.isnan(dc.get(quantity, math.nan)) for quantity in ("power_w", "current_a")):
            dc["power_w"] = ac_power_w
        sample.inputs.append(Input("total", dc))


def _inverter(words: Words, sample: Sample) -> None:
    ac, amps, volts, watts = _exponents(words, 15, 28, 30, 32)
    dc = {
        "power_w": _scaled(words, 31, "i16", watts),
        "voltage_v": _scaled(words, 29, "u16", volts),
        "current_a": _scaled(words, 27, "u16", amps),
    }
    _add_inverter(sample, _scaled(words, 14, "i16", ac), dc)
    _add_state(sample, _STATES_FROM_1.get(words[38]))
    _add_device_alarms(sample, _alarms(words, 40, _INVERTER_EVENTS))


def _float_inverter(words: Words, sample: Sample) -> None:
    ac, amps, volts, watts = (number(words, at, "f32") for at in (22, 34, 36, 38))
    _add_inverter(sample, ac, {"power_w": watts, "voltage_v": volts, "current_a": amps})
    _add_state(sample, _STATES_FROM_1.get(words[48]))
    _add_device_alarms(sample, _alarms(words, 50, _INVERTER_EVENTS))


def _ac_side(words: Words, sample: Sample) -> None:
    _add_inverter(sample, _scaled(words, 10, "i16", *_exponents(words, 116)), {})
    _add_state(sample, _STATES_FROM_0.get(words[4]))
    # ThrotPct can be read as the share cut or the share left, so neither end is a sign of throttling.
    if 0 < words[110] < 100:
        _add_state(sample, "throttled")
    _add_device_alarms(sample, _alarms(words, 6, _INVERTER_EVENTS))


def _trackers(words: Words, sample: Sample) -> None:
    amps, volts, watts = _exponents(words, 2, 3, 4)
    _add_device_alarms(sample, _alarms(words, 6, _TRACKER_EVENTS))
    for block in _blocks(words, words[8]):
        values = {
            "power_w": _scaled(block, 11, "u16", watts),
            "voltage_v": _scaled(block, 10, "u16", volts),
            "current_a": _scaled(block, 9, "u16", amps),
        }
        label, state = text(block[1:9]), _STATES_FROM_1.get(block[17])
        alarms, is_pv = _alarms(block, 18, _TRACKER_EVENTS), not label.startswith(_BATTERY_LABELS)
        sample.inputs.append(Input(_next_name(sample, "mppt"), values, label, state, alarms, is_pv))


def _ports(words: Words, sample: Sample) -> None:
    amps, volts, watts = _exponents(words, 15, 16, 17)
    for block in _blocks(words, words[4]):
        values = {
            "power_w": _scaled(block, 12, "i16", watts),
            "voltage_v": _scaled(block, 11, "u16", volts),
            "current_a": _scaled(block, 10, "i16", amps),
        }
        label, state = text(block[2:10]), _PORT_STATES.get(block[22])
        alarms, is_pv = _alarms(block, 23, _TRACKER_EVENTS), block[0] in _PV_PORTS
        sample.inputs.append(Input(_next_name(sample, "port"), values, label, state, alarms, is_pv))


def _add_combiner_input(sample: Sample, block: Words, values: dict[str, float], bus_v: float) -> None:
    found = Input(_next_name(sample, "string"), values, alarms=_alarms(block, 1, _COMBINER_EVENTS))
    # The shared voltage alone must not make a string of an empty slot.
    if found.has_values and math.isnan(values["voltage_v"]):
        values["voltage_v"] = bus_v
    sample.inputs.append(found)


def _combiner(words: Words, sample: Sample) -> None:
    volts, amps = _exponents(words, 4, 16)
    _add_device_alarms(sample, _alarms(words, 7, _COMBINER_EVENTS))
    for block in _blocks(words, words[6]):
        values = {"voltage_v": math.nan, "current_a": _scaled(block, 5, "i16", amps)}
        _add_combiner_input(sample, block, values, _scaled(words, 14, "i16", volts))


def _advanced_combiner(words: Words, sample: Sample) -> None:
    bus_volts, amps, volts, watts = _exponents(words, 4, 22, 24, 25)
    _add_device_alarms(sample, _alarms(words, 9, _COMBINER_EVENTS))
    for block in _blocks(words, words[8]):
        values = {
            "power_w": _scaled(block, 9, "i16", watts),
            "voltage_v": _scaled(block, 8, "i16", volts),
            "current_a": _scaled(block, 5, "i16", amps),
        }
        _add_combiner_input(sample, block, values, _scaled(words, 16, "i16", bus_volts))


def _add_weather(sample: Sample, quantity: str, value: float) -> None:
    if not math.isnan(value):
        sample.weather.setdefault(quantity, value)


def _irradiance(words: Words, sample: Sample) -> None:
    for block in _blocks(words):
        sample.has_horizontal_irradiance |= not math.isnan(number(block, 0, "u16"))
        _add_weather(sample, "irradiance_wm2", number(block, 1, "u16"))


def _module_temperatures(words: Words, sample: Sample) -> None:
    sensors = (_scaled(block, 0, "i16", -1) for block in _blocks(words))
    if known := [value for value in sensors if not math.isnan(value)]:
        _add_weather(sample, "temp_module_c", statistics.median(known))


def _base_weather(words: Words, sample: Sample) -> None:
    _add_weather(sample, "temp_air_c", _scaled(words, 2, "i16", -1))


def _mini_weather(words: Words, sample: Sample) -> None:
    sample.has_horizontal_irradiance |= not math.isnan(number(words, 2, "u16"))
    _add_weather(sample, "temp_module_c", _scaled(words, 3, "i16", -1))
    _add_weather(sample, "temp_air_c", _scaled(words, 4, "i16", -1))


# Finest first. A device's inputs come from one of them, as the others would count the same power again.
INPUT_ROLES = ("combiner", "trackers", "ports")
MODELS = {
    **dict.fromkeys((101, 102, 103), Model(_inverter, "inverter", 42)),
    **dict.fromkeys((111, 112, 113), Model(_float_inverter, "inverter", 52)),
    160: Model(_trackers, "trackers", 10, 20, slice(2, 5)),
    302: Model(_irradiance, "weather", 2, 5),
    303: Model(_module_temperatures, "weather", 2, 1),
    307: Model(_base_weather, "weather", 3),
    308: Model(_mini_weather, "weather", 5),
    403: Model(_combiner, "combiner", 18, 8, slice(16, 17)),
    404: Model(_advanced_combiner, "combiner", 27, 14, slice(22, 26)),
    701: Model(_ac_side, "ac_side", 117),
    714: Model(_ports, "ports", 20, 25, slice(15, 18)),
}
