"""A topic pattern: which topics carry a quantity, and where in the payload it is."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stringwatch.schemas.limits import MAX_NAME_CHARS
from stringwatch.schemas.readings import PER_GROUP, PER_STRING
from stringwatch.sources.live.mqtt.payloads import Unusable, number, pick

MEASURED = (*PER_STRING, *PER_GROUP)
PLACEHOLDER = re.compile(r"\{([^{}/]+)\}")


@dataclass(frozen=True)
class Pattern:
    topic: str  # with {placeholders}, and + for a level that does not matter
    quantity: str  # one of MEASURED; in a preset, also a fact about the device
    inverter: str = ""  # this and `input` are templates for `fill`
    input: str = ""
    pinned: bool = False  # `inverter` is a group that the owner named, so it stays as it is
    path: str | None = None
    time_path: str | None = None
    scale: float = 1.0
    when: list[Any] | None = None  # for a fact that is true or false, the values that mean true
    telling: bool = False  # so peculiar to its preset that it gives away the base topic
    inputs: str | None = None  # a regular expression that {input} must match

    @cached_property
    def regex(self) -> re.Pattern[str]:
        return re.compile("/".join(map(self._level, self.topic.split("/"))))

    @property
    def filter(self) -> str:
        return "/".join("+" if "{" in level else level for level in self.topic.split("/"))

    def value(self, raw: Any) -> float:
        if self.when is None or raw is None:
            return number(raw, self.scale)
        return float(raw in self.when)

    def _level(self, level: str) -> str:
        if level == "+":
            return "[^/]*"
        parts = PLACEHOLDER.split(level)
        parts[::2] = map(re.escape, parts[::2])
        parts[1::2] = [
            f"(?P<{name}>{(name == 'input' and self.inputs) or f'[^/]{{1,{MAX_NAME_CHARS}}}'})"
            for name in parts[1::2]
        ]
        return "".join(parts)


def fill(template: str, levels: dict[str, str], record: Any = None) -> str:
    """Replaces each {name} by that placeholder of the topic, or else by that JSON path of the record."""

    def part(found: re.Match[str]) -> str:
        value = levels[found[1]] if found[1] in levels else pick(record, found[1])
        if type(value) not in (str, int):
            raise Unusable("no_name", f"neither the topic nor the payload gives {found[0]}")
        return str(value)

    return PLACEHOLDER.sub(part, template)


def without_overlap(filters: Iterable[tuple[str, int]]) -> dict[str, int]:
    """The QoS by filter. A broker may send a message once for each filter that it matches."""
    kept: dict[str, int] = {}
    for narrow, qos in sorted(filters, key=lambda each: -each[0].count("+")):
        wide = next((each for each in kept if _covers(each.split("/"), narrow.split("/"))), narrow)
        kept[wide] = max(qos, kept.get(wide, 0))
    return kept


def _covers(wide: list[str], narrow: list[str]) -> bool:
    return len(wide) == len(narrow) and all(w in ("+", n) for w, n in zip(wide, narrow, strict=True))
