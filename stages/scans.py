"""Turns an inverter's scan of the I-V curve into a sweep, for the methods that else need a tracer.

A trace begins when a string's voltage leaves its level, and ends when it has come to rest. It is
a sweep if it covers enough of one curve, in light that did not change.
"""

import math
from datetime import datetime

import numpy as np

from stringwatch.models.baseline.table import Record, Records, fields
from stringwatch.models.compiled import Kernel, as_input
from stringwatch.models.method import State
from stringwatch.schemas import Sweep, Windows
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.frames import CURRENT, VOLTAGE
from stringwatch.schemas.times import SECOND, to_datetime
from stringwatch.stages.streams import stream_key

# As shares of the voltage before the scan: its start, a move within it, and the width of a point.
_AWAY, _MOVE, _BIN = 0.05, 0.025, 0.01
_BINS = 250  # a shaded string may be working far below its open-circuit voltage
_MEMORY_V_S, _MEMORY_W_S = (
    2.0,
    0.5,
)  # of the levels before a scan: voltage lags a slow one, power follows light
_REST_S, _REST_AWAY_S = 1.0, 2.5  # that end a trace: back at its level, or elsewhere, where a scan may turn
_LONGEST_S = 60.0
_LONGEST_PERIOD_NS = SECOND // 4  # slower windows trace no curve
_LEAST_W = 5.0  # in the dark the voltage is noise, which would start trace after trace
_LEAST_POINTS = 10  # as the methods on sweeps need
_LOWEST_V, _LOWEST_A = 0.65, 0.5  # of its highest voltage and current: it must show both sides of the knee
_STEADY = 0.03  # of the current or power: a change of light that passes for neither shade nor ageing

# `known_s`: for how long the levels were followed. `age_s`: of the trace, 0 without one. `rest_s`: since the
# voltage last moved, to `mark_v`. `rest_j`: the energy of that time.
_TRACE = fields("level_v", "level_w", "known_s", "age_s", "mark_v", "rest_s", "rest_j")


def prepare_scans() -> None:
    """Have the kernel compiled before data flows."""
    nothing = np.zeros((1, 2, 1), np.float32)
    scans_in(Windows("", ("",), (VOLTAGE, CURRENT), 0, 1, nothing, nothing), {})


def scans_in(block: Windows, state: State) -> list[Sweep]:
    """The scans that end in a block, earliest first. `state` is the window stage's, of the block's group."""
    channels = block.channels
    if VOLTAGE not in channels or CURRENT not in channels or block.period_ns > _LONGEST_PERIOD_NS:
        return []
    streams, key, count = state.setdefault("scans", {}), stream_key(block.strings), len(block.strings)
    own = streams.get(key)
    if own is None or block.start_ns - own["end_ns"] > _REST_S * SECOND:
        own = streams[key] = {"traces": np.zeros((count, _TRACE.itemsize // 8)), "bins": {}}
    own["end_ns"] = block.end_ns
    traces, mean = own["traces"].view(_TRACE)[:, 0], as_input(block.mean)
    volts, amps = channels.index(VOLTAGE), channels.index(CURRENT)
    spans = np.zeros((count, 3), np.intp)
    ended: list[Sweep] = []
    while _follow(traces, mean, volts, amps, block.period_ns / SECOND, spans):
        for at, (first, stop, over) in enumerate(spans.tolist()):
            if first < stop or over:
                string = block.strings[at]
                bins = own["bins"].setdefault(string, np.zeros((3, _BINS)))
                _add(bins, mean[at, volts, first:stop], mean[at, amps, first:stop], traces[at].level_v)
                if over and (curve := _curve(own["bins"].pop(string), traces[at])):
                    time = to_datetime(block.start_ns + stop * block.period_ns)
                    ended.append(_sweep(block.group, string, time, *curve))
    return sorted(ended, key=lambda sweep: sweep.time)


def _sweep(group: str, string: str, time: datetime, volts: Floats, amps: Floats) -> Sweep:
    voltage_v, current_a = volts.round(3).tolist(), amps.round(4).tolist()
    return Sweep(
        group=group, string=string, time=time, voltage_v=voltage_v, current_a=current_a, scanned=True
    )


@Kernel
def _follow(traces: Records, mean: Floats, volts: int, amps: int, period_s: float, spans: Ints) -> bool:
    """Take each string on to the end of a trace, or of the block. True if any was being traced.

    A row of `spans` gets the first window of the trace, the next one to take, and whether it is over.
    """
    traced = False
    for at in range(len(traces)):
        trace, span = traces[at], spans[at]
        if span[2]:
            trace.known_s = trace.age_s = 0.0
        span[0], span[2] = span[1], 0
        while span[1] < mean.shape[2] and not span[2]:
            span[2] = _take(trace, mean[at, volts, span[1]], mean[at, amps, span[1]], period_s)
            span[1] += 1
            if not trace.age_s:
                span[0] = span[1]
        traced |= span[0] < span[1]
    return traced


def _take(trace: Record, volts: float, amps: float, period_s: float) -> bool:
    """True if the trace ends with this window."""
    if not math.isfinite(volts * amps):
        return False
    away = abs(volts - trace.level_v) > _AWAY * trace.level_v > 0
    if not trace.age_s and not (away and trace.known_s > _MEMORY_W_S and trace.level_w > _LEAST_W):
        trace.known_s += period_s
        trace.level_v += period_s / min(trace.known_s, _MEMORY_V_S) * (volts - trace.level_v)
        if abs(volts - trace.level_v) <= _MOVE * trace.level_v:
            trace.level_w += period_s / min(trace.known_s, _MEMORY_W_S) * (volts * amps - trace.level_w)
        return False
    if not trace.age_s or abs(volts - trace.mark_v) > _MOVE * trace.level_v:
        trace.mark_v, trace.rest_s, trace.rest_j = volts, 0.0, 0.0
    trace.age_s += period_s
    trace.rest_s += period_s
    trace.rest_j += volts * amps * period_s
    return bool(trace.rest_s >= (_REST_AWAY_S if away else _REST_S) or trace.age_s >= _LONGEST_S)


def _add(bins: Floats, volts: Floats, amps: Floats, level_v: float) -> None:
    """Count the windows, and sum their voltage and current, by voltage: that bounds the state."""
    known = np.isfinite(volts) & np.isfinite(amps)
    volts, amps = volts[known], amps[known]
    places = (volts / (_BIN * level_v)).clip(0, _BINS - 1).astype(np.intp)
    for row, values in zip(bins, (np.ones_like(volts), volts, amps), strict=True):
        np.add.at(row, places, values)


def _curve(bins: Floats, trace: Record) -> tuple[Floats, Floats] | None:
    counts = bins[0]
    volts, amps = bins[1:, counts > 0] / counts[counts > 0]
    if len(volts) < _LEAST_POINTS:
        return None
    top_a = amps.max()
    covered = volts[0] <= _LOWEST_V * volts[-1] and amps[-1] <= _LOWEST_A * top_a
    after_w = trace.rest_j / trace.rest_s
    # The light is compared at one voltage: after the scan, or in it if that has moved to a better peak.
    moved = abs(trace.mark_v - trace.level_v) > _AWAY * trace.level_v
    later_w = trace.level_v * np.interp(trace.level_v, volts, amps) if moved else after_w
    # The two powers are about a rest further apart than the scan's ends.
    steady = abs(later_w / trace.level_w - 1) * (1 - trace.rest_s / trace.age_s) <= _STEADY
    # The curve of a cloud rises somewhere. Points of few windows are noisy, so five are averaged.
    smooth = np.convolve(amps, np.ones(5) / 5, "valid")
    falls = (smooth - np.minimum.accumulate(smooth)).max() <= _STEADY * top_a
    return (volts, amps) if covered and steady and falls else None
