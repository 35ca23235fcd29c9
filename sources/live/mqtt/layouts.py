"""The topics that a source reads: the presets in this folder, and the owner's own patterns."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from stringwatch.schemas.choices import suggest
from stringwatch.schemas.plant_file.table import Table
from stringwatch.schemas.readings import PER_STRING
from stringwatch.sources.live.mqtt.patterns import MEASURED, PLACEHOLDER, Pattern, without_overlap
from stringwatch.sources.live.mqtt.payloads import MAX_TOPIC_CHARS

WHOLE = "dc"  # a preset's inputs are dc1, dc2 and so on, or this where the device has just one
_PATTERN_KEYS = ("topic", "quantity", "group", "string", "path", "time_path", "scale")


@dataclass(frozen=True)
class Keepalive:
    topic: str
    send_all: str
    send_changes: str


@dataclass(frozen=True, eq=False)
class Layout:
    title: str
    patterns: tuple[Pattern, ...]
    preset: str | None = None  # None: the owner's patterns
    base: str = ""
    keepalive: Keepalive | None = None  # for devices that send on change


@cache
def presets() -> dict[str, dict[str, Any]]:
    found = sorted(files(__package__).iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"))
        for file in found
        if file.name.endswith(".toml")
    }


def preset_layout(name: str, base: str | None = None) -> Layout:
    preset = presets()[name]
    base = preset["base"] if base is None else base
    prefix = f"{base}/" if base else ""
    inverter = preset["inverter"]
    if preset.get("named_by_owner") and base != preset["base"]:
        # Unlike serial numbers, such names may recur under another base.
        inverter = prefix.replace("/", "-") + inverter
    patterns = tuple(
        Pattern(
            **entry | {"topic": prefix + entry["topic"]},
            inverter=inverter,
            input=WHOLE + "{input}" * ("{input}" in entry["topic"]),
            inputs=preset["inputs"],
        )
        for entry in preset["topics"]
    )
    if keepalive := preset.get("keepalive"):
        keepalive = Keepalive(**keepalive | {"topic": prefix + keepalive["topic"]})
    title = preset["title"] + (f" under {base!r}" if base else "")
    return Layout(title, patterns, name, base, keepalive)


def is_base(text: str) -> bool:
    return text.isprintable() and len(text) < MAX_TOPIC_CHARS and not re.search("[+#{}]", text)


def read_layouts(settings: Table, group: str | None) -> list[Layout]:
    """The owner's patterns come first, as they take a topic away from a preset."""
    own = tuple(_pattern(entry, group) for entry in settings.listed("topics", _PATTERN_KEYS))
    layouts = [Layout("your patterns", own)] if own else []
    if "presets" not in settings.values:
        return layouts + [preset_layout(name) for name in presets()]
    table = settings.table("presets", presets())
    for name, given in table.values.items():
        bases = given if isinstance(given, list) else [given]
        if not all(isinstance(base, str) and is_base(base) for base in bases):
            raise table.error(f'{name} must be a base topic without wildcards, as in {name} = "roof/dtu"')
        layouts += [preset_layout(name, base) for base in dict.fromkeys(base.rstrip("/") for base in bases)]
    if not layouts:
        raise settings.error("there is nothing to read. Name a preset, or add [[sources.topics]]")
    return layouts


def subscriptions(layouts: list[Layout]) -> dict[str, int]:
    """QoS 1 only for values with a time of their own: the others are of no use after waiting in a queue."""
    return without_overlap(
        (pattern.filter, int(bool(pattern.time_path) or any(p.quantity == "time" for p in layout.patterns)))
        for layout in layouts
        for pattern in layout.patterns
    )


def _pattern(entry: Table, source_group: str | None) -> Pattern:
    entry.require("topic", "quantity")
    topic, quantity = _topic(entry), entry.text("quantity") or ""
    if quantity not in MEASURED:
        raise entry.error(f"there is no quantity {quantity!r:.60}. {suggest(quantity, MEASURED)}")

    group, pinned = entry.text("group"), True
    if not group and "{group}" in topic:
        group, pinned = "{group}", False
    if not (group := group or source_group):
        raise entry.error('say which group this is of: put {group} in the topic, or add group = "NAME"')

    string = entry.text("string") or ("{string}" if "{string}" in topic else "")
    if quantity in PER_STRING and not string:
        raise entry.error('say which string this is of: put {string} in the topic, or add string = "NAME"')
    if quantity not in PER_STRING and string:
        raise entry.error(f"{quantity} is of a whole group. Name no string, and write + for such a level")

    scale = entry.number("scale", -1e9, 1e9, "a factor")
    if scale == 0:
        raise entry.error("a scale of 0 would make every value 0. Leave it out, or give a factor")
    path, time_path = entry.text("path") or None, entry.text("time_path") or None
    if time_path and not path:
        raise entry.error("time_path needs a JSON payload: add path, to say where in it the value is")
    return Pattern(topic, quantity, group, string, pinned, path, time_path, scale or 1.0)


def _topic(entry: Table) -> str:
    topic = entry.text("topic") or ""
    names = PLACEHOLDER.findall(topic)
    literal = "/".join(PLACEHOLDER.sub("_", level) for level in topic.split("/") if level != "+")
    if not (topic and is_base(literal) and all(map(str.isidentifier, names))) or len(set(names)) < len(names):
        raise entry.error(
            f'topic must look like "plant/+/{{group}}/{{string}}/power", not {topic!r:.100}. '
            "+ stands for a whole level, a placeholder may come once, and # is not allowed"
        )
    return topic
