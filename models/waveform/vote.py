"""Classifies every window, and turns the votes into one opinion a string."""

import math

import numpy as np

from stringwatch.models.baseline.normal import CONFIRM_TICKS, HABITS, Limits, Normal, step
from stringwatch.models.baseline.table import Part, Record, Records, Table, fields
from stringwatch.models.baseline.ticks import AMPS, VOLTS, Layout, Ticks
from stringwatch.models.baseline.watch import NORMAL, UNKNOWN, Blip, figure
from stringwatch.models.compiled import Kernel
from stringwatch.models.waveform.inputs import STEPS
from stringwatch.models.waveform.model import Lookup, Model
from stringwatch.schemas import Verdict
from stringwatch.schemas.arrays import Bools, Ints

_OPINION = Part(fields("code", "leader", "streak", "held", "puzzled"))
_VOLTS_RIPPLE, _AMPS_RIPPLE = 2 + VOLTS, 2 + AMPS


class Vote:
    """A tick goes to the class with most of its windows. An opinion changes after a streak of such ticks."""

    def __init__(self, layout: Layout, model: Model, trained_for: Bools) -> None:
        self.table = Table(len(trained_for), _OPINION, *Normal.parts(layout), HABITS)
        self._opinions, kept, signals, habits = self.table.records
        self.codes = self._opinions["code"]
        self._normal = Normal.of(kept, signals, layout, habits)
        self._model, self._trained_for = model, trained_for
        # Of the last tick, for each string: healthy, the kinds, unfamiliar.
        self._tally: Ints = np.zeros((len(trained_for), len(model.kinds) + 2), np.intp)

    def advance(self, ticks: Ticks, first: int, stop: int) -> int:
        return _advance(
            self._opinions,
            self._tally,
            self._trained_for,
            self._model.lookup,
            self._normal,
            ticks,
            first,
            stop,
        )

    def expected_w(self) -> None:
        return None

    def blips(self) -> list[Blip]:
        return []  # one record of each, the baseline's, is enough

    def lasted(self, column: int, code: int) -> float:
        if code > NORMAL and self._normal.now["alarm"][column]:
            return float(self._normal.kept["lasted"][column])
        return float(self._opinions["streak"][column])

    def describe(self, column: int, code: int, verdict: Verdict) -> None:
        now = self._normal.now[column]
        verdict.measured_w, verdict.expected_w = figure(now["measured_w"]), figure(now["expected_w"])
        verdict.lost_wh = float(self._normal.kept["lost_wh"][column])
        if code > NORMAL:
            tally = self._tally[column].tolist()
            verdict.kind = self._model.kinds[code - NORMAL - 1]
            verdict.confidence = tally[code - NORMAL] / max(1, sum(tally))


@Kernel
def _advance(
    opinions: Records,
    tally: Ints,
    trained_for: Bools,
    lookup: Lookup,
    normal: Normal,
    ticks: Ticks,
    first: int,
    stop: int,
) -> int:
    for tick in range(first, stop):
        step(normal, ticks, tick)
        news = False
        for at in range(len(opinions)):
            kept, now, signals = normal.kept[at], normal.now[at], normal.signals[at]
            leader = _count(tally[at], lookup, kept, signals, ticks, tick, at)
            fits = now.ready and trained_for[at] and _is_covered(signals, lookup)
            # A healthy tracker wanders far in low light, and only the string's own normal knows how far.
            credible = now.alarm or (
                len(lookup.full_scale) > 0 and not (kept.evidence or kept.alarm or now.paused)
            )
            opinion = opinions[at]
            if now.seen:
                opinion.streak = opinion.streak + 1 if leader == opinion.leader else 1.0
                opinion.leader = leader
            if not fits:
                opinion.streak = 0.0
            _settle(opinion, credible, tally.shape[1] - 1, normal.limits)
            code = NORMAL + opinion.held if fits and not opinion.puzzled else UNKNOWN
            news, opinion.code = news or code != opinion.code, code
        if news:
            return tick + 1
    return stop


def _settle(opinion: Record, credible: bool, unfamiliar: int, limits: Limits) -> None:
    opinion.held = min(opinion.held, unfamiliar - 1)  # an earlier model may have had more kinds
    # Neither a blip nor the transient at its end renames a fault.
    changed = max(limits.blip_ticks, CONFIRM_TICKS) if opinion.leader else limits.clear_ticks
    needed = changed if opinion.held else CONFIRM_TICKS
    if opinion.streak >= needed:
        opinion.puzzled = opinion.leader >= unfamiliar
        if not opinion.puzzled and (credible or not opinion.leader):
            opinion.held = opinion.leader


def _is_covered(signals: Records, lookup: Lookup) -> bool:
    """Whether the string's normal is like one that was trained on."""
    for trained in range(len(lookup.low)):
        inside = True
        for at in range(len(signals)):
            inside &= lookup.low[trained, at] <= signals[at].usual <= lookup.high[trained, at]
        if inside:
            return True
    return False


def _count(
    tally: Ints, lookup: Lookup, kept: Record, signals: Records, ticks: Ticks, tick: int, string: int
) -> int:
    """Look up each window that has all four signals, in the cell of `Grid.cells`. Returns the leader."""
    first, stop = tick * ticks.windows, (tick + 1) * ticks.windows
    volts = ticks.mean[string, ticks.sources[VOLTS], first:stop]
    amps = ticks.mean[string, ticks.sources[AMPS], first:stop]
    volts_ripple = ticks.ripple[string, ticks.sources[VOLTS], first:stop]
    amps_ripple = ticks.ripple[string, ticks.sources[AMPS], first:stop]
    places, absolute = lookup.places, len(lookup.full_scale) > 0
    volts_scale = _scale(lookup.full_scale[VOLTS] if absolute else signals[VOLTS].usual)
    amps_scale = _scale(lookup.full_scale[AMPS] if absolute else kept.amps)
    volts_ripple_scale = _scale(signals[_VOLTS_RIPPLE].usual)
    amps_ripple_scale = _scale(signals[_AMPS_RIPPLE].usual)
    last = np.float32(places.shape[1] - 1)
    for at in range(len(tally)):
        tally[at] = 0
    for at in range(len(volts)):
        if not math.isfinite(np.float64(volts[at]) + amps[at] + volts_ripple[at] + amps_ripple[at]):
            continue
        cell = places[VOLTS, _steps(volts[at] * volts_scale, last)]
        cell += places[AMPS, _steps(amps[at] * amps_scale, last)]
        if len(places) > _VOLTS_RIPPLE:
            cell += places[_VOLTS_RIPPLE, _steps(volts_ripple[at] * volts_ripple_scale, last)]
            cell += places[_AMPS_RIPPLE, _steps(amps_ripple[at] * amps_ripple_scale, last)]
        tally[lookup.answers[np.uintp(cell)]] += 1
    leader = 0
    for at in range(len(tally)):
        if tally[at] > tally[leader]:
            leader = at
    return leader


def _scale(unit: float) -> np.float32:
    return np.float32(STEPS / max(unit, 1e-9))


def _steps(scaled: np.float32, last: np.float32) -> np.uint32:
    """Unsigned, so that no index is tested for counting from the end."""
    return np.uint32(min(scaled, last) if scaled > 0 else np.float32(0))
