"""The quantities of a recording, each with a sample of its values to judge it by."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.sources.readers.headings import ELECTRICAL, Heading, read_heading, without_unit
from stringwatch.sources.readers.mapping import Mapping
from stringwatch.sources.readers.recording import Recording
from stringwatch.sources.readers.spill import Rows
from stringwatch.sources.readers.wiring.plan import Series

# Beyond an idle input's offset and an inverter's draw at night.
_LEAST_NEGATIVE = {"power": 200, "voltage": 20, "current": 1}
_MOST_LABELS = 1000


@dataclass(slots=True, eq=False)
class Signal:
    """A column; or, where a column names each row's quantity, the rows of one such name."""

    recording: Recording
    column: int
    heading: Heading
    devices: Ints  # those with any value
    level: float = 0.0  # what it reaches on a good day, as written
    floor: float = 0.0  # what it falls to at night
    low: float = 0.0
    whole: bool = True  # no value has a fraction
    sign: float = 1.0  # -1 for a logger that counts generation as negative
    alone: bool = False  # its number is only a place in the table
    energy: str = ""  # "counter" or "interval", for energy that is read as power
    grain: float = 0.0  # that energy's resolution
    idle: bool = False  # it shows no more than noise
    guessed: bool = False  # neither its header nor its neighbours say that it is a power
    doubt: str = ""  # why it is not a string's

    @property
    def family(self) -> tuple[object, ...]:
        """The same for headers that differ only in a number or, having none, in a letter."""
        heading = self.heading
        column = self.column if "quantity" in self.recording.devices[0] else None
        return heading.quantity, column, heading.text if self.alone else pattern(heading.text)

    def follow(self, model: "Signal") -> None:
        """Takes on what was found for the same column of another file."""
        self.heading, self.doubt, self.guessed = model.heading, model.doubt, model.guessed
        if model.energy:
            self.energy, self.grain, self.level, self.whole = model.energy, model.grain, model.level, False

    def values(self, sample: Rows) -> Floats:
        """NaN in the rows of other signals."""
        values: Floats = sample["values"][:, self.column]
        if len(self.devices) == len(self.recording.devices):
            return values
        return np.where(np.isin(sample["device"], self.devices), values, np.nan)

    def series(self, device: int) -> Series:
        scale = (self.heading.scale or 1.0) * self.sign
        return Series(self.recording, device, self.column, scale, self.heading.offset)


@lru_cache(maxsize=4096)
def pattern(header: str) -> str:
    name = without_unit(re.sub(r" #\d+$", "", header)).casefold()
    numbered = re.sub(r"\d+", "#", name)
    return numbered if numbered != name else re.sub(r"(?<![^\W_])[a-z](?![^\W_])", "#", name)


def find_signals(recording: Recording, sample: Rows, mapping: Mapping) -> list[Signal]:
    _name_quantities(recording)
    by_label: dict[tuple[str, str], list[int]] = {}
    for at, device in enumerate(recording.devices):
        by_label.setdefault((device.get("quantity", ""), device.get("unit", "")), []).append(at)
    signals = []
    for column, headings in enumerate(recording.headings):
        filled = ~np.isnan(recording.peaks[:, column])
        for (label, unit), members in by_label.items():
            devices = np.array(members)[filled[members]]
            named = bool(label or unit) and _is_bare(headings[0])
            for heading in mapping.headings(label or headings[0].text, unit) if named else headings:
                alone = bool(re.fullmatch(r"column \d+", heading.text))
                signals.append(_measure(Signal(recording, column, heading, devices, alone=alone), sample))
    _settle_signs(signals)
    return signals


def _is_bare(heading: Heading) -> bool:
    """Whether it is a header like "value", which leaves it to each row's label to say what it holds."""
    own = read_heading(heading.text)
    return not heading.stated and own.quantity in ("", "other") and own.scale is None


def _name_quantities(recording: Recording) -> None:
    """Labels like "Inv1.Str2.Current" beside one column of values are that series' header."""
    devices, (heading, *_) = recording.devices, recording.headings[0]
    if len(recording.headings) > 1 or not _is_bare(heading) or "quantity" in devices[0]:
        return
    labels = {device.get("string", "") for device in devices[:_MOST_LABELS]}
    alone = devices[0].keys() - {"unit"} == {"string"} and len(devices) <= _MOST_LABELS
    if alone or 2 * sum(read_heading(label).quantity in ELECTRICAL for label in labels) > len(labels):
        for device in devices:
            device["quantity"] = device.pop("string")


def _measure(signal: Signal, sample: Rows) -> Signal:
    values = signal.values(sample)
    values = values[~np.isnan(values)]
    if not len(values):
        return signal
    low, floor, high = np.percentile(values, (2, 5, 98), method="nearest").tolist()
    level = high if high > 0 else max(0.0, float(values.max()))
    return replace(signal, level=level, low=low, floor=floor, whole=bool((values == np.rint(values)).all()))


def _settle_signs(signals: list[Signal]) -> None:
    """Some loggers count generation as negative. One string among others that does so is being back-fed."""
    negative = [s for s in signals if s.heading.quantity in ELECTRICAL and -s.low > max(1, 20 * s.level)]
    poles = {signal.heading.key for signal in negative if signal.heading.quantity == "voltage"}
    upright = {(s.heading.quantity, s.heading.ac) for s in signals if s.level > 0.1 and s not in negative}
    for signal in negative:
        heading = signal.heading
        large = -signal.low * (heading.scale or 1) > _LEAST_NEGATIVE[heading.quantity]
        if large and (heading.key in poles or (heading.quantity, heading.ac) not in upright):
            signal.level, signal.floor, signal.sign = -signal.low, 0.0, -1.0
