"""Puts findings as verdicts: in watts, on the right strings, and all snow as one."""

from collections.abc import Callable, Collection, Sequence
from itertools import count
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stringwatch.models.comparison.findings import SNOW, Finding, News
from stringwatch.schemas import Verdict
from stringwatch.schemas.verdicts import WHOLE_GROUP

# Outages and losses take the lowest layer that is free, where other methods' verdicts meet them.
_LAYERS = {"chronic": 0, "clock": 1, "partial": 8}
_SNOW_LAYER = 9


class Terms(NamedTuple):
    """Of one stretch."""

    watts: Callable[[str], float | None]  # for each unit of a column's output; None if that is no power
    day: Callable[[str], float]  # a column's usual output times hours
    in_use: Callable[[int], tuple[str, ...]]  # the strings, at a time
    lone: str | None  # the group's only string


class Herald(msgspec.Struct):
    told: dict[str, Verdict] = {}  # what stands, by finding
    snow: list[str] = []  # the findings that make up the snow that lies
    melted_wh: float = 0.0  # lost by those that have ended meanwhile

    def announce(self, news: list[News], terms: Terms) -> list[Verdict]:
        verdicts = []
        for time_ns, column, finding, ended_ns in sorted(news, key=lambda each: each[:2]):
            key, lost_wh = key_of(column, finding), _watt_hours(finding, column, terms)
            if finding.kind == SNOW:
                if not self._changes_snow(key, ended_ns is None, lost_wh):
                    continue
                key, lost_wh = SNOW, lost_wh if ended_ns is None or lost_wh is None else self.melted_wh
                column = WHOLE_GROUP
            if ended_ns is None:
                self.told[key] = self._verdict(key, time_ns, column, finding, terms)
                verdicts.append(replace(self.told[key], lost_wh=lost_wh))
            elif told := self.told.pop(key, None):
                verdicts.append(_ending(told, time_ns, ended_ns, lost_wh))
        return verdicts

    def standing(self, findings: Sequence[tuple[str, Finding]], time_ns: int, terms: Terms) -> list[Verdict]:
        """The open faults again, with what they have cost by now."""
        if not self.told:
            return []
        lost = {key_of(column, each): _watt_hours(each, column, terms) for column, each in findings}
        if SNOW in self.told and not self.snow:  # it lay on nothing but strings that are gone
            return [
                _ending(self.told.pop(SNOW), time_ns, time_ns, None),
                *self.standing(findings, time_ns, terms),
            ]
        if self.snow:
            lying = [wh for key in self.snow if (wh := lost.get(key)) is not None]
            lost[SNOW] = self.melted_wh + sum(lying) if lying else None
        return [replace(told, time_ns=time_ns, lost_wh=lost.get(key)) for key, told in self.told.items()]

    def forget(self, strings: Collection[str]) -> None:
        """Their own incidents are closed for them."""
        for key, told in list(self.told.items()):
            if told.string in strings:
                del self.told[key]
            else:
                told.strings = tuple(name for name in told.strings if name not in strings)
        self.snow = [key for key in self.snow if key.partition("\0")[0] not in strings]

    def _changes_snow(self, key: str, lies: bool, lost_wh: float | None) -> bool:
        if lies:
            begins = SNOW not in self.told
            self.snow, self.melted_wh = [*self.snow, key], 0.0 if begins else self.melted_wh
            return begins
        self.snow = [each for each in self.snow if each != key]
        self.melted_wh += lost_wh or 0.0
        return not self.snow

    def _verdict(self, key: str, time_ns: int, column: str, finding: Finding, terms: Terms) -> Verdict:
        string, watts = (terms.lone or column) if column == WHOLE_GROUP else column, terms.watts(column)
        if earlier := self.told.get(key):
            layer, strings = earlier.layer, earlier.strings
        else:
            layer, strings = self._layer(string, finding), () if string else terms.in_use(time_ns)
        measured, expected = (
            each * watts if watts and each is not None and key != SNOW else None
            for each in (finding.measured, finding.expected)
        )
        return Verdict(
            string=string,
            time_ns=time_ns,
            state="abnormal",
            category="sensor" if finding.track == "clock" else "fault",
            kind=finding.kind,
            since_ns=finding.since_ns,
            location=finding.location,
            strings=strings,
            measured_w=measured,
            expected_w=expected,
            day_wh=(watts and terms.day(column) * watts) or None,
            layer=layer,
            confidence=finding.confidence,
            detail=finding.detail,
        )

    def _layer(self, string: str, finding: Finding) -> int:
        if finding.kind == SNOW:
            return _SNOW_LAYER
        taken = {
            told.layer
            for key, told in self.told.items()
            if told.string == string and not any(f"\0{track}\0" in key for track in _LAYERS)
        }
        return _LAYERS.get(finding.track, next(layer for layer in count() if layer not in taken))


def key_of(column: str, finding: Finding) -> str:
    return f"{column}\0{finding.track}\0{finding.since_ns}"


def _ending(told: Verdict, time_ns: int, ended_ns: int, lost_wh: float | None) -> Verdict:
    return Verdict(
        string=told.string,
        time_ns=time_ns,
        state="normal",
        category=told.category,
        kind=told.kind,
        since_ns=ended_ns,
        strings=told.strings,
        lost_wh=lost_wh,
        layer=told.layer,
    )


def _watt_hours(finding: Finding, column: str, terms: Terms) -> float | None:
    watts = terms.watts(column)
    return finding.lost * watts if watts and finding.track != "clock" else None
