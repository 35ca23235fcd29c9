"""Counts what the waveform methods raise on sound strings whose inverters have all their habits."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from stringwatch.experiments.results import Exhibit
from stringwatch.models.method import State
from stringwatch.models.physics import DEFAULT_DESIGN, Fault, PassingClouds, waveforms
from stringwatch.models.physics.converter import COARSE_STEPS, STEPS
from stringwatch.models.physics.injection import SCANS
from stringwatch.models.store import ModelStore
from stringwatch.models.waveform.examples import WATCHED
from stringwatch.schemas import Incident, Windows
from stringwatch.schemas.plant import Group, Plant
from stringwatch.schemas.times import MILLISECOND, SECOND, to_ns
from stringwatch.stages.pipeline import Pipeline
from stringwatch.stages.scans import scans_in

_RUN_S, _BLOCK_S = 3600, 30
_BANK, _PEERS = 500, 4  # strings simulated together; those of a group, where they are not lone
_SCANS, _BLIPS = 6, 6  # an hour: more than in the field, where one scan is usual
_AFTERMATH_S = 15  # an alarm so soon after a habit is put down to it
_CAUSES = ("scan", "blip", "export_limit", "shutdown", "none")


def count_false_alarms(
    store: ModelStore, methods: Sequence[str], string_hours: float, seed: int = 0
) -> Exhibit:
    """Every incident that ends up above `info` is false. The scans' sweeps go to `psobp`."""
    seconds = min(_RUN_S, math.ceil(string_hours * _RUN_S / (2 * _PEERS)))
    strings = math.ceil(string_hours * _RUN_S / seconds)
    habits: Counter[str] = Counter()
    false: Counter[str] = Counter()
    for first in range(0, strings, _BANK):
        bank = _Bank(min(_BANK, strings - first), seconds, [seed, 9, first])
        habits.update(_cause(habit) for own in bank.habits.values() for habit in own)
        false.update(bank.blame(each) for each in bank.incidents(store, methods) if each.severity != "info")
    rows = [[cause, str(habits[cause] or ""), str(false[cause])] for cause in _CAUSES]
    title = f"False alarms in {strings * seconds / _RUN_S:.4g} simulated string-hours"
    return Exhibit(title, ["habit", "times", "false alarms"], [*rows, ["all", "", str(false.total())]])


def _cause(habit: Fault) -> str:
    return "scan" if habit.kind in SCANS else habit.kind


class _Bank:
    """Half of its strings are lone. The others are in groups that share a sky and an inverter."""

    def __init__(self, count: int, seconds: int, seed: list[int]) -> None:
        rng, lone = np.random.default_rng(seed), count // 2
        edges = [*range(lone), *range(lone, count, _PEERS), count]
        self._groups = {f"g{first}": range(first, stop) for first, stop in pairwise(edges)}
        self._seconds, self._seed = seconds, seed
        self.habits: dict[int, list[Fault]] = {}
        for rows in self._groups.values():
            shared = _inverter_habits(rng, seconds)
            self.habits |= {row: shared + _blips(rng, seconds) for row in rows}
        group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        clear, depth, temp = rng.uniform([250, -0.2, 0], [1100, 0.7, 70], (len(edges), 3))[group].T
        # Patches are the same clouds, ten minutes later each.
        patch, delay_s = 6 * group, rng.uniform(0, 0.3, count)
        self._sky = PassingClouds(int(rng.integers(2**31)), patch, delay_s, clear, depth.clip(0), temp)

    def incidents(self, store: ModelStore, methods: Sequence[str]) -> list[Incident]:
        groups = {
            name: Group(strings={str(row): DEFAULT_DESIGN for row in rows})
            for name, rows in self._groups.items()
        }
        pipeline = Pipeline(Plant(groups), store, [*methods, "psobp"])
        states: dict[str, State] = {name: {} for name in groups}
        for block in self._blocks():
            pipeline.feed(block)
            for sweep in scans_in(block, states[block.group]):
                pipeline.feed(sweep)
        return pipeline.incidents()

    def blame(self, incident: Incident) -> str:
        """The habit that began last before it."""
        at_s = to_ns(incident.detected_at) / SECOND
        own = (habit for string in incident.strings for habit in self.habits[int(string)])
        near = [habit for habit in own if habit.start_s <= at_s <= habit.end_s + _AFTERMATH_S]
        return _cause(max(near, key=lambda habit: habit.start_s)) if near else "none"

    def _blocks(self) -> Iterator[Windows]:
        """Each window stands for five, as the classifiers' default models take only windows of 1 ms."""
        stream = waveforms(DEFAULT_DESIGN, self._sky, self.habits, self._seed, coarse=True)
        for start_s in range(0, self._seconds, _BLOCK_S):
            seconds = [each.windows() for each in islice(stream, min(_BLOCK_S, self._seconds - start_s))]
            both = np.concatenate(seconds, axis=3, dtype=np.float32)
            for name, rows in self._groups.items():
                mean, ripple = both[:, rows.start : rows.stop].repeat(STEPS // COARSE_STEPS, axis=3)
                yield Windows(
                    name, tuple(map(str, rows)), WATCHED, start_s * SECOND, MILLISECOND, mean, ripple
                )


def _inverter_habits(rng: np.random.Generator, seconds: int) -> list[Fault]:
    """Scans of 0.3 to 12 s, a limit of up to ten minutes and a stop of up to two. They may overlap."""
    lengths_s = np.exp(rng.uniform(np.log(0.3), np.log(12), _SCANS))
    spans = [*zip(rng.choice(SCANS, _SCANS).tolist(), lengths_s.tolist(), strict=True)]
    return _placed(
        rng, seconds, [*spans, ("export_limit", rng.uniform(5, 600)), ("shutdown", rng.uniform(15, 120))]
    )


def _blips(rng: np.random.Generator, seconds: int) -> list[Fault]:
    return _placed(rng, seconds, [("blip", length_s) for length_s in rng.uniform(0.05, 0.5, _BLIPS)])


def _placed(rng: np.random.Generator, seconds: int, spans: list[tuple[str, float]]) -> list[Fault]:
    starts_s, severities = rng.uniform([0, 0], [_RUN_S, 1], (len(spans), 2)).T.tolist()
    return [
        Fault(kind, start_s, start_s + length_s, severity)
        for (kind, length_s), start_s, severity in zip(spans, starts_s, severities, strict=True)
        if start_s < seconds
    ]
