"""A plant's frames at 10 µs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stringwatch.models.physics import FAULT_KINDS, HABITS, PassingClouds, Second, waveforms
from stringwatch.models.physics.waveform import SAMPLE_NS, SECOND_SAMPLES
from stringwatch.schemas import BadInput, Frame
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.frames import CURRENT, VOLTAGE
from stringwatch.schemas.limits import MAX_MESSAGE_BYTES
from stringwatch.schemas.plant import Design, Plant
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.sources.simulator.fleet import every_string, modelled
from stringwatch.sources.simulator.run import Run

MAX_STRINGS = 10_000
# Strings solved together: enough to spread the cost of the millisecond loop, few enough to stay in cache.
_BANK = 64
_EDGE_CROSSES_GROUP_S = 0.3


class _Bank:
    """Strings of one design, read in time order."""

    def __init__(self, seconds: Iterator[Second]) -> None:
        self._seconds = seconds
        self._held = {0: next(seconds)}
        self.resolution = self._held[0].resolution

    def samples(self, rows: list[int], start: int, stop: int) -> Floats:
        first, last = start // SECOND_SAMPLES, (stop - 1) // SECOND_SAMPLES
        if last not in self._held:
            self._held = {last - 1: self._held[last - 1], last: next(self._seconds)}
        parts = [
            self._held[n].samples(
                rows, max(start - n * SECOND_SAMPLES, 0), min(stop - n * SECOND_SAMPLES, SECOND_SAMPLES)
            )
            for n in range(first, last + 1)
        ]
        return parts[0] if first == last else np.concatenate(parts, 2)


@dataclass(frozen=True, slots=True)
class _Logger:
    """The strings that share a frame, and where each one's samples come from."""

    group: str
    strings: tuple[str, ...]
    sources: list[tuple[_Bank, list[int]]]

    def frame(self, start_ns: int, start: int, stop: int, int16: bool) -> Frame:
        parts = [bank.samples(rows, start, stop) for bank, rows in self.sources]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
        head = self.group, self.strings, (VOLTAGE, CURRENT), start_ns + start * SAMPLE_NS, SAMPLE_NS
        if not int16:
            return Frame(*head, samples)
        scales = np.max([bank.resolution for bank, _ in self.sources], axis=0)
        return Frame(*head, np.rint(samples / scales[:, None]).clip(-32767, 32767).astype(np.int16), scales)


def frames(
    plant: Plant, run: Run, *, frame_ns: int = 100 * MILLISECOND, int16: bool = False
) -> Iterator[Frame]:
    """Every group's frame for one stretch of time, then the next. It is always daytime, with passing clouds.

    The samples do not depend on `frame_ns`. A group too large for one message comes as several frames.
    """
    if not 0 < frame_ns <= SECOND or frame_ns % SAMPLE_NS:
        raise BadInput(f"A frame lasts a multiple of 10 µs, up to 1 s, not {frame_ns / MILLISECOND:g} ms")
    length, total = frame_ns // SAMPLE_NS, run.ticks(SAMPLE_NS)
    places = _banks(plant, run)
    most = MAX_MESSAGE_BYTES // (8 * length + 1024)
    loggers = []
    for name, group in plant.groups.items():
        strings = tuple(group.strings)
        for first in range(0, len(strings), most):
            own = strings[first : first + most]
            runs = groupby((places[name, string] for string in own), key=lambda place: place[0])
            loggers.append(_Logger(name, own, [(bank, [row for _, row in rows]) for bank, rows in runs]))
    return (
        logger.frame(run.start_ns, start, min(start + length, total), int16)
        for start in range(0, total, length)
        for logger in loggers
    )


def _banks(plant: Plant, run: Run) -> dict[tuple[str, str], tuple[_Bank, int]]:
    strings = every_string(plant)
    if len(strings) > MAX_STRINGS:
        raise BadInput(f"Frames are made for up to {MAX_STRINGS} strings, not {len(strings)}: use readings")
    faults = run.faults_by_string(plant, (*FAULT_KINDS, *HABITS))
    rng = np.random.default_rng([run.seed, 3])
    patch = {name: number for number, name in enumerate(plant.groups)}
    clear, depth, temp = rng.uniform([850, 0.3, 35], [1000, 0.5, 55], (len(patch), 3)).T
    by_design: dict[Design, list[tuple[str, str]]] = defaultdict(list)
    for key in strings:
        by_design[modelled(plant.design(*key))].append(key)
    places: dict[tuple[str, str], tuple[_Bank, int]] = {}
    for design, like in by_design.items():
        for first in range(0, len(like), _BANK):
            keys = like[first : first + _BANK]
            at = np.array([patch[group] for group, _ in keys])
            delay, soiling, warmth = rng.uniform(
                [0, 0.98, -1], [_EDGE_CROSSES_GROUP_S, 1, 1], (len(keys), 3)
            ).T
            sky = PassingClouds(run.seed, at, delay, clear[at] * soiling, depth[at], temp[at] + warmth)
            own = {row: faults[key] for row, key in enumerate(keys) if key in faults}
            bank = _Bank(waveforms(design, sky, own, [run.seed, 4, len(places)]))
            places |= {key: (bank, row) for row, key in enumerate(keys)}
    return places
