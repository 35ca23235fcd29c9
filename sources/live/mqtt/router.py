"""Takes each message to its device, sets aside what cannot be used, and says how the source fares."""

import math
import time
from collections import defaultdict
from functools import lru_cache
from typing import Any

from stringwatch.schemas.limits import MAX_GROUP_STRINGS, MAX_NAME_CHARS
from stringwatch.schemas.readings import PER_GROUP
from stringwatch.schemas.sources import SourceState
from stringwatch.sources.live.driver import Outlet
from stringwatch.sources.live.mqtt.devices import Holder, Reporter
from stringwatch.sources.live.mqtt.gateway import Gateway, Send
from stringwatch.sources.live.mqtt.layouts import Layout
from stringwatch.sources.live.mqtt.naming import Naming
from stringwatch.sources.live.mqtt.patterns import MEASURED, Pattern, fill
from stringwatch.sources.live.mqtt.payloads import (
    ABSENT,
    MAX_TOPIC_CHARS,
    Message,
    Unusable,
    instant,
    number,
    pick,
    records,
)

MAX_DEVICES = 2_000
MAX_INPUTS = 20_000
MAX_GATEWAYS = 100
_PROBLEM_S = 300.0  # for which a problem is shown
_PATIENCE_S = 60.0  # before saying that no topic matches

Match = tuple[Layout, Pattern, dict[str, str]]


class Router:
    def __init__(self, layouts: list[Layout], naming: Naming, every_s: float | None, outlet: Outlet) -> None:
        self._layouts, self._naming, self._every_s, self._outlet = layouts, naming, every_s, outlet
        self._matches = lru_cache(MAX_INPUTS)(self._match)
        self._devices: dict[tuple[Layout, str, bool, bool], Reporter | Holder] = {}
        self._gateways: dict[tuple[Layout, str], Gateway] = {}
        self._strings: dict[str, set[str]] = defaultdict(set)  # by group
        self._inputs = 0
        self._offline: set[Layout] = set()
        self._problem, self._problem_s = "", -math.inf
        self._started_s = time.monotonic()

    def take(self, message: Message) -> None:
        try:
            if len(message.topic) > MAX_TOPIC_CHARS:
                raise Unusable("oversized", f"the topic has over {MAX_TOPIC_CHARS} characters")
            if matches := self._matches(message.topic):
                self._take(message, matches)
        except Unusable as unusable:
            self._set_aside(message, unusable)

    def tick(self, send: Send) -> None:
        now_s, wall_ns = time.monotonic(), time.time_ns()
        for device in self._devices.values():
            if isinstance(device, Reporter):
                device.tick(now_s)
        for gateway in self._gateways.values():
            gateway.tick(now_s, wall_ns, send)

    def disconnect(self) -> None:
        """Publishes what was gathered, and drops held values, as their changes will now be missed."""
        for device in self._devices.values():
            if isinstance(device, Reporter):
                device.close(time.monotonic())
        for gateway in self._gateways.values():
            gateway.disconnect()

    def state(self) -> tuple[SourceState, str]:
        now_s = time.monotonic()
        errors = sorted(f"{each.title} is offline: check its power and network" for each in self._offline)
        if now_s - self._problem_s < _PROBLEM_S:
            errors.append(self._problem)
        if any(each.awake(now_s) for key, each in self._devices.items() if key[0] not in self._offline):
            return "reading", "; ".join(errors)
        if errors:
            return "failing", "; ".join(errors)
        if not self._devices and now_s - self._started_s > _PATIENCE_S:
            return "asleep", "no device was heard on its topics. `stringwatch init URL` shows what there is"
        return "asleep", ""

    def _match(self, topic: str) -> list[Match]:
        for layout in self._layouts:
            found = [(pattern, pattern.regex.fullmatch(topic)) for pattern in layout.patterns]
            if matches := [(layout, pattern, levels.groupdict()) for pattern, levels in found if levels]:
                return matches
        return []

    def _take(self, message: Message, matches: list[Match]) -> None:
        layout, first, levels = matches[0]
        if (gateway := self._gateway(layout, levels)) and not message.retained:
            gateway.heard_s = time.monotonic()
        if first.quantity == "alive":
            return
        if message.retained and first.quantity in MEASURED:
            self._outlet.set_aside("retained", len(matches))
            return
        found = False
        for record in records(message):
            for match in matches:
                if (raw := pick(record, match[1].path)) is not ABSENT:
                    found = True
                    try:
                        self._take_value(message, match, record, raw)
                    except Unusable as unusable:
                        self._set_aside(message, unusable)
        if not found and first.quantity in MEASURED:
            raise Unusable("no_value", f"the payload has nothing at {first.path!r}. Check the path")

    def _take_value(self, message: Message, match: Match, record: Any, raw: Any) -> None:
        layout, pattern, levels = match
        if pattern.quantity == "offline":
            (self._offline.add if pattern.value(raw) == 1 else self._offline.discard)(layout)
            return
        if record is None and not layout.keepalive and pattern.quantity in MEASURED:
            return  # someone cleared a retained value
        inverter = fill(pattern.inverter, levels, record)
        device = self._device(match, inverter)
        if pattern.quantity == "time" and isinstance(device, Reporter):
            device.announce(raw, message.retained)
            return
        if pattern.quantity not in MEASURED:
            device.learn(pattern.quantity, pattern.value(raw))
            return

        try:
            value = number(raw, pattern.scale)
        except Unusable as unusable:
            # It goes on as a missing value, which completes its report or ends the one that was held.
            self._set_aside(message, unusable)
            value = math.nan
        input = fill(pattern.input, levels, record)
        if input not in device.places:
            if math.isnan(value):
                return
            device.places[input] = self._claim(pattern, inverter, input)
        self._offline.discard(layout)
        if isinstance(device, Holder):
            device.hold((input, pattern.quantity), value, time.monotonic())
        elif (time_ns := _own_time(match, record, device)) is None and (message.queued or device.time_due):
            self._outlet.set_aside("no_time")
        else:
            device.add((input, pattern.quantity), value, time_ns, time.monotonic(), time.time_ns())

    def _gateway(self, layout: Layout, levels: dict[str, str]) -> Gateway | None:
        if layout.keepalive is None:
            return None
        if (key := (layout, levels["gateway"])) not in self._gateways:
            _check_room(len(self._gateways), MAX_GATEWAYS, "gateways")
            self._gateways[key] = Gateway(layout.keepalive, levels)
        return self._gateways[key]

    def _device(self, match: Match, inverter: str) -> Reporter | Holder:
        layout, pattern, levels = match
        key = (layout, inverter, pattern.pinned, pattern.quantity in PER_GROUP)
        if key not in self._devices:
            _check_name(inverter)
            _check_room(len(self._devices), MAX_DEVICES, "devices")
            if gateway := self._gateway(layout, levels):
                self._devices[key] = holder = Holder(self._outlet, self._every_s)
                gateway.devices.append(holder)
            else:
                self._devices[key] = Reporter(self._outlet, self._every_s)
        return self._devices[key]

    def _claim(self, pattern: Pattern, inverter: str, input: str) -> tuple[str, str] | None:
        _check_room(self._inputs, MAX_INPUTS, "inputs")
        if pattern.input:
            _check_name(input)
        place = self._naming.place(inverter, input, pattern.pinned)
        if place and input:
            group, string = place
            _check_name(string)
            _check_room(len(self._strings[group]), MAX_GROUP_STRINGS, "strings in a group")
            if string in self._strings[group]:
                raise Unusable("name_clash", f"another device is {string!r} of {group!r}. Rename one")
            self._strings[group].add(string)
        self._inputs += 1
        return place

    def _set_aside(self, message: Message, unusable: Unusable) -> None:
        self._outlet.set_aside(unusable.reason)
        # The first problem stands for a while, so that a flood does not become a flood of reports.
        if time.monotonic() - self._problem_s >= _PROBLEM_S:
            self._problem, self._problem_s = f"{message.topic!r:.100}: {unusable.problem}", time.monotonic()


def _own_time(match: Match, record: Any, device: Reporter) -> int | None:
    layout, pattern, _ = match
    if pattern.time_path is None:
        return device.time_ns
    stamp = pick(record, pattern.time_path)
    return device.time_ns if layout.preset and stamp is ABSENT else instant(stamp)


def _check_name(name: str) -> None:
    if not 0 < len(name) <= MAX_NAME_CHARS or not name.isprintable():
        raise Unusable("bad_name", f"a name must be 1 to {MAX_NAME_CHARS} printable characters")


def _check_room(count: int, most: int, what: str) -> None:
    if count >= most:
        raise Unusable("too_many", f"a source takes {most} {what}. Narrow its topics, or split it in two")
