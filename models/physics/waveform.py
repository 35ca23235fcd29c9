"""Voltage and current as a logger samples them every 10 µs, or the same signal as 1 ms windows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from stringwatch.models.physics.array import Array
from stringwatch.models.physics.converter import STEPS, Converters
from stringwatch.models.physics.injection import THESIS_FAULTS, Fault
from stringwatch.models.physics.weather import PassingClouds
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.plant import Design

SAMPLE_NS = 10_000
WINDOW_SAMPLES = 100
SECOND_SAMPLES = STEPS * WINDOW_SAMPLES

# Voltage and current, as shares of their rated values; docs/simulator.md has the measurements behind them.
_NOISE = np.array([0.0017, 0.009])
_SWITCHING_RMS = np.array([0.004, 0.04])
_STEP = np.array([7e-5, 4e-4])
_LINK_PER_RATED_V = 1.65
_SWITCHING_CYCLES = 2  # a window: 2 kHz
_POOL = 4096


@cache
def _shapes() -> tuple[Floats, Floats]:
    """Within a window a signal is a level, a slope and a switching wave, plus one row of a noise pool."""
    position = np.arange(WINDOW_SAMPLES) / WINDOW_SAMPLES
    angle = 2 * np.pi * _SWITCHING_CYCLES * position
    basis = np.stack([np.ones_like(position), position - position.mean(), np.sin(angle), np.cos(angle)])
    pool = np.random.default_rng(0).standard_normal((_POOL // 2, WINDOW_SAMPLES))
    return basis.astype(np.float32), np.vstack([pool, -pool]).astype(np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Second:
    """One second of every string. Arrays are (string, channel, time); channel 0 is voltage, 1 current."""

    resolution: Floats  # of the logger, a channel
    _noise: Floats
    _weights: Floats  # (string, channel, window, shape)
    _rows: Ints  # of the noise pool

    def samples(self, strings: slice | Sequence[int], start: int = 0, stop: int = SECOND_SAMPLES) -> Floats:
        """Samples `start` to `stop` of this second, float32, in steps of `resolution`."""
        basis, pool = _shapes()
        windows = slice(start // WINDOW_SAMPLES, -(-stop // WINDOW_SAMPLES))
        step = self.resolution[:, None, None]
        counts = pool.take(self._rows[strings, :, windows], axis=0)
        counts *= self._noise[:, None, None] / step
        counts += (self._weights[strings, :, windows] / step) @ basis
        np.rint(counts, out=counts)
        counts *= step
        skip = start % WINDOW_SAMPLES
        return counts.reshape(*counts.shape[:2], -1)[:, :, skip : skip + stop - start]

    def windows(self) -> tuple[Floats, Floats]:
        """Mean and standard deviation of each 1 ms of `samples`, worked out without making the samples."""
        basis, pool = _shapes()
        waves, noise, weights = basis[1:], self._noise[:, None], self._weights[..., 1:]
        shared = (pool @ waves.T * (2 / WINDOW_SAMPLES)).take(self._rows, axis=0) * noise[..., None]
        variance = np.einsum("...k,...k->...", weights @ (waves @ waves.T / WINDOW_SAMPLES) + shared, weights)
        variance += noise**2 * pool.var(1).take(self._rows) + self.resolution[:, None] ** 2 / 12
        return self._weights[..., 0] + noise * pool.mean(1).take(self._rows), np.sqrt(variance)


def waveforms(
    design: Design,
    sky: PassingClouds,
    faults: Mapping[int, Sequence[Fault]],
    seed: int | Sequence[int],
    coarse: bool = False,
) -> Iterator[Second]:
    """Endless seconds of `len(sky)` strings of one design. `faults` is keyed by a string's index.

    A `coarse` run takes a tenth of the time. Its seconds have `windows` only, and only every fifth of them.
    """
    array, rng = Array.of(design), np.random.default_rng(seed)
    converters = Converters(array, sky, faults, rng, coarse)
    steps = converters.steps
    rated = np.array([array.series * array.module.v_mp, array.parallel * array.module.i_mp])
    sensor_gain = rng.normal(1, 0.003, (len(sky), 2, 1))
    # Inductors and capacitors differ from one converter to the next.
    ripple_size = rng.uniform(0.8, 1.2, (len(sky), 2, 1)) * (np.sqrt(2) * _SWITCHING_RMS * rated)[:, None]
    # The capacitor's voltage is a quarter of a cycle from the inductor's current.
    phase = rng.uniform(0, 2 * np.pi, (len(sky), 1, 1)) + np.array([[np.pi / 2], [0]])
    while True:
        trace = converters.advance()
        edges = np.stack([trace.voltage, trace.current], 1) * sensor_gain
        weights = np.empty((len(sky), 2, steps, 4), np.float32)
        weights[..., 1] = np.diff(edges) / (STEPS // steps)
        weights[..., 0] = edges[..., :-1] + weights[..., 1] * (1 - 1 / WINDOW_SAMPLES) / 2
        # A boost inductor's ripple goes as V (1 - V / link), and cannot take the current below zero.
        share = trace.voltage[:, :-1] / rated[0]
        swing = share * (_LINK_PER_RATED_V - share) / (_LINK_PER_RATED_V - 1) * trace.switching[:, :-1]
        swing = np.minimum(swing, trace.current[:, :-1] / ripple_size[:, 1])[:, None]
        weights[..., 2] = swing * (ripple_size * np.cos(phase))
        weights[..., 3] = swing * (ripple_size * np.sin(phase))
        rows = rng.integers(_POOL, size=(len(sky), 2, steps), dtype=np.int16)
        yield Second((_STEP * rated).astype(np.float32), (_NOISE * rated).astype(np.float32), weights, rows)


@dataclass(frozen=True, slots=True, eq=False)
class Runs:
    """Labelled runs as 1 ms windows. Each starts healthy; class k is THESIS_FAULTS[k - 1], 0 is healthy."""

    mean: Floats  # (run, channel, window), float32
    ripple: Floats
    label: NDArray[np.int8]  # (run, window): 0 before the onset
    faults: list[Fault | None]  # a run


def labelled_runs(design: Design, runs: int, seconds: int, seed: int, peers: int = 1) -> Runs:
    """Runs that take the eight classes in turn, with faults that start 40 to 60% of the way through.

    Light (250 to 1,050 W/m² before clouds), cloud depth, temperature and severity are drawn at random.
    Each `peers` consecutive runs share a sky, as the strings of a group do.
    """
    rng = np.random.default_rng([seed, 1])
    patch = np.arange(runs) // peers
    clear, depth, temp = rng.uniform([250, -0.2, 5], [1050, 0.7, 65], (runs, 3))[patch].T
    sky = PassingClouds(seed, patch, rng.uniform(0, 0.3, runs), clear, depth.clip(0), temp)
    faults: list[Fault | None] = [None] * runs
    label = np.zeros((runs, seconds * STEPS), np.int8)
    for run in range(runs):
        if number := run % (len(THESIS_FAULTS) + 1):
            onset = round(rng.uniform(0.4, 0.6) * seconds * STEPS)
            faults[run] = Fault(THESIS_FAULTS[number - 1], onset / STEPS, severity=rng.uniform())
            label[run, onset:] = number
    stream = waveforms(design, sky, {run: [fault] for run, fault in enumerate(faults) if fault}, seed)
    means, ripples = zip(*(second.windows() for second in islice(stream, seconds)), strict=True)
    return Runs(np.concatenate(means, 2), np.concatenate(ripples, 2), label, faults)
