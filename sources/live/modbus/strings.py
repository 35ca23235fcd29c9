"""Which of a device's inputs are strings, and their row of readings."""

import math
import re
from collections.abc import Collection
from typing import Any, get_args

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.readings import PER_STRING, Alarm
from stringwatch.sources.live.modbus.sample import Input, Sample

_SAYS_FAULT = re.compile(r"fault|error|fail|trip", re.IGNORECASE)


class Strings:
    """An input is a string from its first value or alarm on. Devices list slots that never have either."""

    def __init__(self, group: str, prefix: str, exclude: Collection[str]) -> None:
        self.group, self.prefix = group, prefix
        self._exclude = exclude
        self._known: set[str] = set()
        self._was_in_trouble = False

    def is_excluded(self, found: Input) -> bool:
        return found.name in self._exclude or self.prefix + found.name in self._exclude

    def candidates(self, sample: Sample) -> list[Input]:
        return [found for found in sample.inputs if found.is_pv and not self.is_excluded(found)]

    def misspelt(self, sample: Sample) -> str:
        """A complaint if `exclude` names an input that the device lacks."""
        names = [found.name for found in sample.inputs]
        for name in self._exclude:
            if name not in names and name.removeprefix(self.prefix) not in names:
                return f"exclude names {name!r:.60}, but the inputs are {', '.join(names) or 'none'}"
        return ""

    def of(self, sample: Sample) -> list[Input]:
        candidates = self.candidates(sample)
        self._known.update(found.name for found in candidates if found.has_values or _in_trouble(found))
        strings = [found for found in candidates if found.name in self._known]
        # A device that is in trouble from the start has not shown which slots are real. The first will be.
        return strings or (candidates[:1] if _in_trouble(sample) else [])

    def readings(self, sample: Sample, time_ns: int) -> Readings | None:
        """None if the device has nothing to tell."""
        strings = self.of(sample)
        in_trouble = _in_trouble(sample) or any(map(_in_trouble, strings))
        # Without values, a row still tells of trouble and of its end.
        is_news = in_trouble or self._was_in_trouble or any(found.has_values for found in strings)
        self._was_in_trouble = in_trouble
        times = np.array([time_ns], np.int64)
        fields: dict[str, Any] = {name: np.array([value]) for name, value in sample.weather.items()}
        if not (is_news and strings):
            return Readings(self.group, (), times, **fields) if fields else None
        for name in PER_STRING:
            if any(name in found.values for found in strings):
                fields[name] = np.array([[found.values.get(name, math.nan) for found in strings]])
        if status := status_of(sample, strings):
            fields["status"] = (status,)
        rows = {alarm: _alarm_row(alarm, sample, strings) for alarm in get_args(Alarm)}
        alarms = {alarm: np.array([row]) for alarm, row in rows.items() if not all(map(math.isnan, row))}
        names = tuple(self.prefix + found.name for found in strings)
        return Readings(self.group, names, times, alarms=alarms, **fields)


def status_of(sample: Sample, strings: list[Input]) -> str:
    """The inverter's state, and that of each tracker which is throttled or at fault."""
    if sample.state == "fault":
        return sample.state
    notable = [found for found in strings if found.state in ("throttled", "fault")]
    parts = [f"{found.name} {found.state}" for found in notable if found.state != sample.state]
    return ", ".join([sample.state, *parts] if sample.state else parts)


def _in_trouble(part: Sample | Input) -> bool:
    return any(part.alarms.values()) or bool(part.state and _SAYS_FAULT.search(part.state))


def _alarm_row(alarm: str, sample: Sample, strings: list[Input]) -> list[float]:
    """The device's alarm is that of all its strings, unless it only sums up one that a string has raised."""
    own = [found.alarms.get(alarm) for found in strings]
    of_device = sample.alarms.get(alarm)
    if of_device and not any(own):
        return [1.0] * len(strings)
    unstated = math.nan if of_device is None else float(of_device)
    return [unstated if raised is None else float(raised) for raised in own]
