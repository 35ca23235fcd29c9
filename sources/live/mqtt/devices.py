"""One device's single values, gathered into one Readings for each of its reports."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.times import SECOND
from stringwatch.sources.live.driver import Outlet
from stringwatch.sources.live.mqtt.layouts import WHOLE
from stringwatch.sources.live.mqtt.payloads import instant
from stringwatch.sources.live.mqtt.power_limit import PowerLimit

QUIET_S = 2.0  # after which a report that lacks values is published as it is
_LONGEST_REPORT_S = 5.0  # of values that share one time of arrival
_MOST_MISSED = 3  # reports in a row, after which a value is no longer waited for
_SLOW_ENOUGH = 0.9  # of every_s: a device that keeps about that pace itself is not thinned
_AWAKE_S = 300.0  # after a reading, or three of the device's own steps if that is longer
_SAMPLE_S = 10.0  # without every_s

Key = tuple[str, str]  # input, quantity


class Device:
    """An inverter, a charger, or what the owner's patterns say of one group."""

    def __init__(self, outlet: Outlet, every_s: float | None) -> None:
        self.places: dict[str, tuple[str, str] | None] = {}  # group and string by input; None if excluded
        self.facts: dict[str, float] = {}  # replaced, never changed, so that a report keeps those of its time
        self._outlet = outlet
        self._every_s = every_s
        self._published_s = self._awake_until_s = -math.inf

    def learn(self, fact: str, value: float) -> None:
        self.facts = {name: v for name, v in (self.facts | {fact: value}).items() if not math.isnan(v)}

    def awake(self, now_s: float) -> bool:
        return now_s < self._awake_until_s

    def rest(self) -> None:
        self._awake_until_s = -math.inf

    def _publish(self, values: dict[Key, float], time_ns: int, limited: bool, now_s: float) -> None:
        groups: dict[str, dict[Key, float]] = defaultdict(dict)
        for (input, quantity), value in values.items():
            if place := self.places[input]:
                groups[place[0]][place[1], quantity] = value
        for group, of_group in groups.items():
            self._outlet.publish(_row(group, of_group, time_ns, limited))
        if groups:
            step_s = now_s - self._published_s
            step_s = max(self._every_s or 0, step_s if step_s <= 3600 else 0)
            self._published_s, self._awake_until_s = now_s, now_s + max(_AWAKE_S, 3 * step_s)


@dataclass
class _Report:
    time_ns: int
    by_arrival: bool
    opened_s: float
    heard_s: float
    facts: dict[str, float]
    values: dict[Key, float] = field(default_factory=dict)


class Reporter(Device):
    """Sends all its values, again and again."""

    def __init__(self, outlet: Outlet, every_s: float | None) -> None:
        super().__init__(outlet, every_s)
        self.time_ns: int | None = None  # announced ahead of the values
        self.time_due = False  # it announces times, but none is known for the values that come now
        self._report: _Report | None = None
        self._missed: dict[Key, int] = {}  # what makes a report complete, and how often each stayed away
        self._last_ns: dict[Key, int] = {}
        self._limit = PowerLimit()

    def announce(self, stamp: Any, retained: bool) -> None:
        """Takes the time of the values that follow."""
        if retained:
            self.time_due = self.time_ns is None
            return
        self.time_ns, self.time_due = None, True  # as it stays if the stamp cannot be read
        self.time_ns, self.time_due = None if stamp is None else instant(stamp), False

    def add(self, key: Key, value: float, time_ns: int | None, now_s: float, arrival_ns: int) -> None:
        if (report := self._report) and (key in report.values or not _belongs(report, time_ns, now_s)):
            self.close(now_s)
        if self._report is None:
            self._report = _Report(time_ns or arrival_ns, time_ns is None, now_s, now_s, self.facts)
        report = self._report
        report.values[key], report.heard_s = value, now_s
        if len(report.values) >= len(self._missed) > 0 and report.values.keys() >= self._missed.keys():
            self.close(now_s)

    def tick(self, now_s: float) -> None:
        if self._report and now_s - self._report.heard_s >= QUIET_S:
            self.close(now_s)

    def close(self, now_s: float) -> None:
        report, self._report = self._report, None
        if report is None:
            return
        missed = {key: count + 1 for key, count in self._missed.items() if count + 1 < _MOST_MISSED}
        self._missed = missed | dict.fromkeys(report.values, 0)
        values = {key: value for key, value in report.values.items() if not math.isnan(value)}
        inputs_w = [value for (_, quantity), value in values.items() if quantity == "power_w"]
        # The flag may lag behind an inverter that has woken, so power above zero overrules it.
        if report.facts.get("unreachable") and not any(power > 0 for power in inputs_w):
            self.rest()
            if values:
                self._outlet.set_aside("unreachable", len(values))
            return
        limited = self._limit.binds(inputs_w, report.facts.get("limit_percent"), report.facts.get("limit_w"))
        due = {key: value for key, value in values.items() if self._due(key, report.time_ns)}
        self._publish(due, report.time_ns, limited, now_s)

    def _due(self, key: Key, time_ns: int) -> bool:
        """Keeps the first value in each span of every_s. The spans are the same for all devices."""
        last_ns, self._last_ns[key] = self._last_ns.get(key), time_ns
        if last_ns == time_ns:
            self._outlet.set_aside("repeated")
            return False
        if last_ns is None or self._every_s is None:
            return True
        every_ns = round(self._every_s * SECOND)
        return time_ns // every_ns != last_ns // every_ns or time_ns - last_ns >= _SLOW_ENOUGH * every_ns


class Holder(Device):
    """Sends a value only when it changes, so the last ones are sampled."""

    def __init__(self, outlet: Outlet, every_s: float | None) -> None:
        super().__init__(outlet, every_s)
        self._values: dict[Key, float] = {}
        self._settled_s = math.inf
        self._sampled_ns: int | None = None

    def hold(self, key: Key, value: float, now_s: float) -> None:
        if not self._values:
            self._settled_s = now_s + QUIET_S  # the first values come one by one
        if math.isnan(value):
            self._values.pop(key, None)
        else:
            self._values[key] = value

    def forget(self) -> None:
        self._values, self.facts = {}, {}
        self.rest()

    def sample(self, now_s: float, wall_ns: int) -> None:
        time_ns = wall_ns - wall_ns % round((self._every_s or _SAMPLE_S) * SECOND)
        last_ns, self._sampled_ns = self._sampled_ns, time_ns
        if not self._values:
            self.rest()
        elif last_ns not in (None, time_ns) and now_s >= self._settled_s:
            several = self.facts.get("trackers", 0) > 1 or any(input != WHOLE for input in self.places)
            values = {key: v for key, v in self._values.items() if not (several and key[0] == WHOLE)}
            self._publish(values, time_ns, bool(self.facts.get("limited")), now_s)


def _belongs(report: _Report, time_ns: int | None, now_s: float) -> bool:
    if time_ns is None:
        return report.by_arrival and now_s - report.opened_s < _LONGEST_REPORT_S
    return time_ns == report.time_ns


def _row(group: str, values: dict[Key, float], time_ns: int, limited: bool) -> Readings:
    strings = sorted({string for string, _ in values if string}, key=lambda name: (len(name), name))
    arrays: dict[str, Any] = {
        quantity: np.array(
            [[values.get((string, quantity), np.nan) for string in strings]]
            if strings
            else [values["", quantity]]
        )
        for quantity in {quantity for _, quantity in values}
    }
    status = ("limited",) if limited else None
    return Readings(group, tuple(strings), np.array([time_ns], np.int64), status=status, **arrays)
