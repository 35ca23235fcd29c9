"""A short listen to all of a broker's topics, to find the presets' devices under any base topic."""

import math
import re
import threading
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source
from stringwatch.sources.live.address import Address
from stringwatch.sources.live.driver import Survey
from stringwatch.sources.live.mqtt.connection import Broken, Connection
from stringwatch.sources.live.mqtt.layouts import WHOLE, Layout, is_base, preset_layout, presets
from stringwatch.sources.live.mqtt.naming import Naming
from stringwatch.sources.live.mqtt.patterns import Pattern, fill
from stringwatch.sources.live.mqtt.payloads import MAX_TOPIC_CHARS, Message, Unusable, number, pick, records
from stringwatch.sources.live.mqtt.tls import Tls

LISTEN_S = 16.0  # AhoyDTU reports every 15 s by default
SETTLED_S = 2.0  # without a new input, once every inverter has shown some
_MAX_TOPICS, _MAX_LAYOUTS, _MAX_PAYLOAD_BYTES = 20_000, 50, 2_000
_TOPICS_SHOWN = 15
_PRODUCING_W, _IDLE_SHARE = 20.0, 0.02  # an open input still shows a watt or so


class Surveyor:
    def __init__(self, source: Source, address: Address, tls: Tls | None, naming: Naming) -> None:
        self._source, self._address, self._tls, self._naming = source, address, tls, naming
        self._defaults = [preset_layout(name) for name in presets()]
        self._telling = [
            (name, pattern, re.compile(f"((?P<base>.+)/)?{pattern.regex.pattern}"))
            for name in presets()
            for pattern in preset_layout(name, "").patterns
            if pattern.telling
        ]
        self._heard: dict[str, Message] = {}
        self._layouts: dict[tuple[str | None, str], Layout] = {}
        self._keepalives: dict[str, str] = {}  # payload by topic
        self._power_w: dict[Layout, dict[str, dict[str, float]]] = {}  # by inverter and input
        self._live: set[tuple[Layout, str]] = set()
        self._news_s = time.monotonic()

    def survey(self, stop: threading.Event) -> Survey:
        # Some brokers refuse "#".
        filters = {"#": 0} | {each.filter: 0 for layout in self._defaults for each in layout.patterns}
        asked: set[str] = set()
        try:
            with Connection(self._address, self._tls, filters, self._take) as connection:
                until_s = time.monotonic() + LISTEN_S
                while not stop.is_set() and not (connection.subscribed and self._done(until_s)):
                    connection.listen()
                    for topic in self._keepalives.keys() - asked:
                        connection.send(topic, self._keepalives[topic])
                        asked.add(topic)
        except Broken as broken:
            raise BadInput(f"{self._address.shown}: {broken}") from None
        if not self._power_w and not stop.is_set():
            raise BadInput(self._nothing_found())
        return self._found()

    def _done(self, until_s: float) -> bool:
        shown = [bool(inputs) for inverters in self._power_w.values() for inputs in inverters.values()]
        shown += [layout in self._power_w for layout in self._layouts.values() if layout.keepalive]
        now_s = time.monotonic()
        return now_s > until_s or (any(shown) and all(shown) and now_s - self._news_s > SETTLED_S)

    def _take(self, message: Message) -> None:
        if len(message.topic) > MAX_TOPIC_CHARS:
            return
        message = message._replace(payload=message.payload[:_MAX_PAYLOAD_BYTES])
        if message.topic not in self._heard and len(self._heard) >= _MAX_TOPICS:
            return
        self._heard[message.topic] = message
        for name, pattern, regex in self._telling:
            if (found := regex.fullmatch(message.topic)) and _has_value(pattern, message):
                self._recognise(name, found["base"] or "")
        for layout in self._defaults:
            if any(pattern.regex.fullmatch(message.topic) for pattern in layout.patterns):
                self._recognise(layout.preset or "", layout.base)
        for layout in self._layouts.values():
            self._read(layout, message)

    def _recognise(self, preset: str, base: str) -> None:
        if (preset, base) not in self._layouts and is_base(base) and len(self._layouts) < _MAX_LAYOUTS:
            layout = self._layouts[preset, base] = preset_layout(preset, base)
            for message in self._heard.values():
                self._read(layout, message)

    def _read(self, layout: Layout, message: Message) -> None:
        for pattern in layout.patterns:
            if not (found := pattern.regex.fullmatch(message.topic)):
                continue
            levels = found.groupdict()
            if layout.keepalive and len(self._keepalives) < _MAX_LAYOUTS:
                self._keepalives[fill(layout.keepalive.topic, levels)] = layout.keepalive.send_all
            if pattern.quantity not in ("power_w", "time") or not _has_value(pattern, message):
                continue
            if not (inverter := fill(pattern.inverter, levels)).isprintable():
                continue
            inputs = self._power_w.setdefault(layout, {}).setdefault(inverter, {})
            if pattern.quantity == "power_w":
                if (input := fill(pattern.input, levels)) not in inputs:
                    self._news_s = time.monotonic()
                inputs[input] = number(pick(records(message)[0], pattern.path))
                if not message.retained:
                    self._live.add((layout, inverter))

    def _found(self) -> Survey:
        survey = Survey()
        bases: dict[str | None, list[str]] = defaultdict(list)
        for layout, inverters in sorted(self._power_w.items(), key=lambda each: each[0].title):
            bases[layout.preset].append(layout.base)
            survey.lines.append(f"{layout.title}:")
            for inverter, heard in sorted(inverters.items()):
                inputs = {name: heard[name] for name in sorted(heard) if name != WHOLE or len(heard) == 1}
                shown = ", ".join(f"{name} {power:,.0f} W" for name, power in inputs.items())
                stale = "" if (layout, inverter) in self._live else " (retained, so perhaps old)"
                survey.lines.append(
                    f"  {inverter}: " + (shown + stale if inputs else "asleep, no inputs heard")
                )
                best_w = max(inputs.values(), default=0)
                for name, power in inputs.items():
                    if place := self._naming.place(inverter, name):
                        carries = best_w < _PRODUCING_W or power > _IDLE_SHARE * best_w
                        survey.groups.setdefault(place[0], {})[place[1]] = carries
        entry = self._entry(survey.lines)
        entry["presets"] = {name: each[0] if len(each) == 1 else each for name, each in bases.items()}
        survey.sources.append(entry)
        return survey

    def _entry(self, lines: list[str]) -> dict[str, Any]:
        source, url = self._source, self._address.shown.partition("?")[0]
        if login := re.search(r"//(.*)@", source.url, re.DOTALL):
            user, colon, password = login[1].partition(":")
            if password and not re.fullmatch(r"\$\{\w+\}", password):
                password = "${MQTT_PASSWORD}"
                lines.append("The password is not written down: set MQTT_PASSWORD in the environment.")
            url = url.replace("//", f"//{user}{colon}{password}@", 1)
        given = {"url": url, "group": source.group, "every_s": source.every_s} | source.options
        files = {key: str(path) for key, path in self._tls.files.items()} if self._tls else {}
        return {key: value for key, value in given.items() if value is not None} | files

    def _nothing_found(self) -> str:
        *others, last = (preset["title"] for preset in presets().values())
        problem = f"{self._address.shown}: heard no inverter of {', '.join(others)} or {last}"
        if not self._heard:
            return (
                f"{problem}, nor any other topic, in {LISTEN_S:g} s. Check that the device publishes to "
                "this broker and that this user may read its topics, and try in daylight"
            )
        topics = sorted(self._heard)
        # Spread over the whole list, and without payloads, which may hold other people's secrets.
        shown = topics[:: -(-len(topics) // _TOPICS_SHOWN)]
        return "\n".join(
            [
                f"{problem}. {len(shown)} of the {len(topics)} topics heard:",
                *(f"  {topic!r:.120}" for topic in shown),
                "Write a pattern for each quantity in the plant file (docs/mqtt.md has more):",
                "  [[sources]]",
                f'  url = "{self._entry([])["url"]}"',
                "  [[sources.topics]]",
                '  topic = "plant/{group}/{string}/power"',
                '  quantity = "power_w"',
                '  path = "value"  # only for a JSON payload',
            ]
        )


def _has_value(pattern: Pattern, message: Message) -> bool:
    if pattern.quantity == "alive":
        return True
    with suppress(Unusable, IndexError):
        return not math.isnan(number(pick(records(message)[0], pattern.path)))
    return False
