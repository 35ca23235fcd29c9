"""The baseline method: a string is abnormal while it is away from its own normal."""

import numpy as np

from stringwatch.models.baseline.creep import CREEP, add_tick, check, ticks_a_check
from stringwatch.models.baseline.normal import HABITS, Normal, culprit, step
from stringwatch.models.baseline.table import Part, Record, Records, Table, fields
from stringwatch.models.baseline.ticks import AMPS, Layout, Ticks
from stringwatch.models.baseline.watch import ABNORMAL, NORMAL, UNKNOWN, Blip, Panel, Watch, figure
from stringwatch.models.compiled import Kernel
from stringwatch.schemas import Location, Verdict
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.frames import CURRENT, VOLTAGE, Names

_BEHIND, _MOVED = ABNORMAL, ABNORMAL + 1  # the latter plus the number of the signal that moved
# `cause` is the code of the fault that stands or last stood. `expected_w` is not stored.
_OPINION = Part(fields("code", "cause", "expected_w"), stored=2)


class Baseline(Watch):
    """Needs no plant file, no labels and no training."""

    name = "baseline"

    def prepare(self) -> None:
        self._warm_up()

    def _watched(self, channels: Names) -> Names:
        return tuple(dict.fromkeys((VOLTAGE, CURRENT, *channels)))

    def _new_panel(self, layout: Layout, strings: int, strangers: tuple[int, ...]) -> Panel:
        return _Departures(layout, strings)


class _Departures:
    def __init__(self, layout: Layout, strings: int) -> None:
        self.table = Table(strings, _OPINION, Part(CREEP), *Normal.parts(layout), HABITS)
        self._opinions, self._creep, kept, signals, habits = self.table.records
        self.codes, self._causes = self._opinions["code"], self._opinions["cause"]
        self._expected_w = (
            self._opinions["expected_w"][None] if layout.has_power else np.full((1, strings), np.nan)
        )
        self._normal, self._layout = Normal.of(kept, signals, layout, habits), layout
        self._clock, self._check_ticks = self._creep["clock"], ticks_a_check(layout.tick_s)

    def advance(self, ticks: Ticks, first: int, stop: int) -> int:
        done = _advance(self._opinions, self._creep, self._normal, ticks, first, stop, self._check_ticks)
        if self._clock[0] >= self._check_ticks:
            check(self._creep, self._normal)
            # No further tick, but the opinions that the check has changed.
            _advance(self._opinions, self._creep, self._normal, ticks, done, done, self._check_ticks)
        return done

    def expected_w(self) -> Floats:
        return self._expected_w.copy()

    def blips(self) -> list[Blip]:
        now, kept = self._normal.now, self._normal.kept
        if not any(ended := now["blip"].tolist()):
            return []
        return [
            Blip(at, int(kept["lasted"][at]), int(kept["calm"][at]), float(kept["lost_wh"][at]))
            for at, over in enumerate(ended)
            if over and self.codes[at] == NORMAL
        ]

    def lasted(self, column: int, code: int) -> float:
        if self._causes[column] == _BEHIND:
            return float(self._creep["lasted"][column]) if code >= ABNORMAL else 0
        return float(self._normal.kept["lasted" if code >= ABNORMAL else "calm"][column])

    def describe(self, column: int, code: int, verdict: Verdict) -> None:
        kept, now, creep = self._normal.kept[column], self._normal.now[column], self._creep[column]
        behind = creep["due"] > 0 or self._causes[column] == _BEHIND
        if self._layout.has_power:
            verdict.measured_w = figure(now["measured_w"])
            share = float(creep["ratio"]) if behind else 1.0
            verdict.expected_w = figure(float(now["expected_w"]) / share) if share else None
            verdict.lost_wh = float(creep["lost_wh"]) if behind else 0.0
            if self._causes[column] != _BEHIND:
                verdict.lost_wh += float(kept["lost_wh"])
        if code == NORMAL:
            return
        verdict.kind = "departure"
        if code == _BEHIND:
            verdict.detail = f"power has sunk to {creep['ratio']:.0%} of its usual share of the group's"
            return
        is_ripple, channel = divmod(code - _MOVED, len(self._layout.watched))
        name, signal = self._layout.watched[channel], self._normal.signals[column, code - _MOVED]
        usual = kept["amps"] if code - _MOVED == AMPS else signal["usual"]
        verdict.location = Location(channel=name)
        verdict.detail = f"{'ripple of ' * is_ripple}{name} is {signal['value']:.4g}, normally {usual:.4g}"


@Kernel
def _advance(
    opinions: Records, creep: Records, normal: Normal, ticks: Ticks, tick: int, stop: int, check_ticks: int
) -> int:
    """It also stops when a check of the creep is due, before it has formed that tick's opinions."""
    while True:
        if tick < stop:
            step(normal, ticks, tick)
            tick += 1
            for at in range(len(opinions)):
                add_tick(creep[at], normal.kept[at], normal.now[at], normal.pace.tick_s)
                if normal.now[at].began:
                    opinions[at].cause = _MOVED + culprit(normal.signals[at])
            if creep[0].clock >= check_ticks:
                return tick
        news = False
        for at in range(len(opinions)):
            news |= _form(opinions[at], creep[at], normal.now[at])
        if news or tick == stop:
            return tick


def _form(opinion: Record, creep: Record, now: Record) -> bool:
    """True if the code has changed, or a blip has ended."""
    before, behind = opinion.code, creep.due > 0
    if behind and not now.alarm:
        opinion.cause = _BEHIND
    if now.ready:
        opinion.code = opinion.cause if now.alarm or behind else NORMAL
        opinion.expected_w = now.expected_w / creep.ratio if behind else now.expected_w
    else:
        opinion.code, opinion.expected_w = UNKNOWN, np.nan
    return bool(opinion.code != before or now.blip)
