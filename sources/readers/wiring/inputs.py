"""The signals of one string, bundled by what their headers have in common."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from stringwatch.sources.readers.headings import without_unit
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.recording import Owner
from stringwatch.sources.readers.wiring.plan import Target
from stringwatch.sources.readers.wiring.signals import Signal

Key = tuple[str, ...]
POWER, VOLTAGE, CURRENT = (("power", None), ("voltage", None), ("current", None))
# DC over AC power: an inverter loses a few percent, and more where it clips or charges a battery.
_PLAUSIBLE_RATIO = (0.5, 3.0)


@dataclass(slots=True, eq=False)
class Input:
    """The signals of one string, or in a long table of one string of each device."""

    name: str
    signals: dict[Target, Signal] = field(default_factory=dict)
    witnesses: dict[str, Signal] = field(default_factory=dict)  # by their name in `Readings.extra`
    other_devices: set[Owner] = field(default_factory=set)  # whose rows are no string's

    @property
    def carries(self) -> bool:
        return any(quantity != "voltage" or part for quantity, part in self.signals)

    @property
    def lead(self) -> Signal:
        return self.signals.get(POWER) or self.signals.get(CURRENT) or next(iter(self.signals.values()))

    @property
    def key(self) -> Key:
        return self.lead.heading.key

    def leave_out(self, why: str) -> None:
        for signal in self.signals.values():
            signal.doubt = signal.doubt or why


def bundle(signals: list[Signal], notes: Notes) -> list[Input]:
    """Of two signals for the same thing, the earlier stands."""
    dc = _by_key(signal for signal in signals if not signal.heading.ac)
    ac = _by_key(s for s in signals if s.heading.ac and s.heading.quantity == "power")
    inputs = [one for one in dc.values() if one.carries]
    for key, one in ac.items():
        # A bare number is a phase's on the AC side, and an input's on the DC side.
        same = dc.get(key) if not (inputs and key and all(map(str.isdigit, key))) else None
        if same is None:
            inputs.append(one)
            continue
        inputs += [] if same.carries else [same]
        _weigh_against_ac(same, one.signals[POWER], notes)
    for one in inputs:
        # Strings in parallel share their inverter's voltage.
        parents = (dc.get(one.key[:length]) for length in range(len(one.key), -1, -1))
        shared = next((p.signals[VOLTAGE] for p in parents if p and VOLTAGE in p.signals), None)
        if shared and CURRENT in one.signals:
            one.signals[VOLTAGE] = shared
    return inputs


def share_lone_voltage(inputs: list[Input], signals: list[Signal]) -> None:
    voltages = {
        s.heading.key: s
        for s in reversed(signals)
        if (s.heading.quantity, s.heading.part) == VOLTAGE and not s.heading.ac
    }
    if len(voltages) == 1:
        ((key, voltage),) = voltages.items()
        for one in inputs if len(inputs) == 1 or not any(map(str.isdigit, key)) else ():
            if CURRENT in one.signals:
                one.signals.setdefault(VOLTAGE, voltage)


def name_inputs(inputs: list[Input]) -> None:
    for one in inputs:
        heading = one.lead.heading
        if re.fullmatch(r"\d{1,3}", one.name) and not heading.stated:
            # A bare number is a poor name. "P1" can keep its header, but "Vdc1" with "Idc1" needs a new one.
            own = len(one.signals) == 1 and one.name in heading.text.removesuffix(f" #{one.name}")
            one.name = without_unit(heading.text) if own else f"s{one.name}"
    names = [one.name.casefold() for one in inputs]
    for one in inputs if len(set(names)) < len(names) else ():
        one.name = without_unit(one.lead.heading.text)


def _by_key(signals: Iterable[Signal]) -> dict[Key, Input]:
    inputs: dict[Key, Input] = {}
    for signal in signals:
        heading = signal.heading
        one = inputs.setdefault(heading.key, Input(heading.name))
        first = one.signals.setdefault((heading.quantity, heading.part), signal)
        if first is not signal:
            signal.doubt = f"{first.heading.text!r} gives the same"
    return inputs


def _weigh_against_ac(one: Input, ac: Signal, notes: Notes) -> None:
    """DC is closer to the string, but AC is metered and so the one to trust where they disagree."""
    dc = one.signals.get(POWER)
    if dc is None or not len(dc.devices):
        if CURRENT not in one.signals or VOLTAGE not in one.signals:
            one.signals[POWER] = ac
    elif dc.level and ac.level and (dc.heading.scale is None) == (ac.heading.scale is None):
        ratio = dc.level * (dc.heading.scale or 1) / (ac.level * (ac.heading.scale or 1))
        totals = dc.heading.total or ac.heading.total
        if not _PLAUSIBLE_RATIO[0] < ratio < _PLAUSIBLE_RATIO[1] and not totals:
            one.signals[POWER] = ac
            dc.doubt = f"it is {ratio:.3g} times the AC output"
            notes.say(
                f"{dc.heading.text!r} is {ratio:.3g} times {ac.heading.text!r}, which no inverter does: "
                "the latter is used"
            )
