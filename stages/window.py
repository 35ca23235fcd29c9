"""Event-time averaging of raw frames, with ripple.

Sample number k of a stream lies at k periods since 1970, and window number w starts at sample w times the
hop. So the result depends on neither how samples are cut into frames nor when the stream was first seen.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stringwatch.models.compiled import Kernel, as_input
from stringwatch.models.method import State
from stringwatch.schemas import BadInput, Frame, Windows
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.frames import INT16_MISSING
from stringwatch.schemas.limits import MAX_WINDOW_VALUES
from stringwatch.schemas.times import MILLISECOND, MINUTE
from stringwatch.stages.scans import prepare_scans
from stringwatch.stages.streams import stream_key

# A frame further ahead than this waits for the next one to vouch for its clock.
LONGEST_TRUSTED_JUMP_NS = MINUTE
_MOST_HELD_BYTES = 2**23


@dataclass
class Window:
    """Tumbling windows, or a moving average when `hop_ns` is shorter than `length_ns`."""

    length_ns: int = MILLISECOND
    hop_ns: int | None = None
    counts: Counter[str] = field(default_factory=Counter)  # samples not averaged, by reason

    def prepare(self) -> None:
        """Have the kernel compiled before data flows."""
        empty = np.empty((0, 0, 0), np.float32)
        _mean_and_ripple(as_input(empty), 1, 1, empty, empty)
        _values(Frame("", (), (), 0, 1, np.empty((0, 0, 0), np.int16), np.empty(0)))
        prepare_scans()

    def step(self, frame: Frame, state: State) -> list[Windows]:
        if len(frame.strings) * len(frame.channels) * self.length_ns > MAX_WINDOW_VALUES * frame.period_ns:
            raise BadInput(
                f"a window of this frame would hold over {MAX_WINDOW_VALUES} samples: check its period"
            )
        stream = state.setdefault(stream_key(frame.strings), {})
        done = []
        if "held" in stream:
            held = Frame.decode(stream.pop("held"))
            if frame.start_ns > held.start_ns:
                done = self._take(held, stream)
            else:
                self.counts["bad_clock"] += held.samples.size
        if frame.start_ns - stream.get("end_ns", frame.start_ns) <= LONGEST_TRUSTED_JUMP_NS:
            return done + self._take(frame, stream)
        # State is stored, so past a bound only a frame's first sample is held, and the rest is a gap.
        room = _MOST_HELD_BYTES - sum(len(other.get("held", b"")) for other in state.values())
        stream["held"] = (
            frame if frame.samples.nbytes < room else replace(frame, samples=frame.samples[:, :, :1])
        ).encode()
        return done

    def _take(self, frame: Frame, stream: State) -> list[Windows]:
        period = frame.period_ns
        length = max(1, round(self.length_ns / period))
        hop = min(length, max(1, round((self.hop_ns or self.length_ns) / period)))
        values, first = _values(frame), _sample_number(frame.start_ns, period)
        traces = values.shape[0] * values.shape[1]

        gap = first - _sample_number(stream["end_ns"], period) if "end_ns" in stream else 0
        if gap < 0:
            stale = min(-gap, values.shape[2])
            reason = "repeated" if frame.start_ns >= stream["unbroken_since_ns"] else "late"
            self.counts[reason] += stale * traces
            values, first, gap = values[:, :, stale:], first + stale, 0
            if not values.size:
                return []
        if gap or "end_ns" not in stream:
            self.counts["gap"] += gap * traces
            stream["unbroken_since_ns"] = frame.start_ns

        done: list[Windows] = []
        layout = [period, length, hop, *frame.channels]
        tail = stream["tail"] if stream.get("layout") == layout else None
        if tail is not None and gap >= length:
            begin = first - gap - tail.shape[2]
            done += self._average(frame, _join(tail, length - 1, values[:, :, :0]), begin, length, hop)[0]
            tail = None
        if tail is None:
            tail, gap = values[:, :, :0], first % hop
        more, rest = self._average(frame, _join(tail, gap, values), first - gap - tail.shape[2], length, hop)
        stream.update(end_ns=(first + values.shape[2]) * period, layout=layout, tail=rest.copy())
        return done + more

    def _average(
        self, frame: Frame, values: Floats, first: int, length: int, hop: int
    ) -> tuple[list[Windows], Floats]:
        """The whole windows in `values`, and the samples that later windows still need."""
        count = (values.shape[2] - length) // hop + 1
        if count < 1:
            return [], values
        mean, ripple = np.empty((2, *values.shape[:2], count), np.float32)
        if not _mean_and_ripple(as_input(values), length, hop, mean, ripple):
            holed, rows = ~np.isfinite(ripple), sliding_window_view(values, length, axis=2)[:, :, ::hop]
            mean[holed], ripple[holed] = _around_holes(rows[holed])
            self.counts["missing"] += int(np.count_nonzero(~np.isfinite(values[:, :, : count * hop])))
        period = frame.period_ns
        windows = Windows(
            frame.group, frame.strings, frame.channels, first * period, hop * period, mean, ripple
        )
        return [windows], values[:, :, count * hop :]


def _values(frame: Frame) -> Floats:
    """As `frame.values()`, in one pass."""
    counts = frame.samples
    if frame.scales is None or counts.dtype != np.int16 or np.shape(frame.scales) != counts.shape[1:2]:
        return frame.values()
    values = np.empty(counts.shape, np.float32)
    _scale(as_input(counts, np.int16), as_input(frame.scales), values)
    return values


@Kernel
def _scale(counts: Ints, scales: Floats, values: Floats) -> None:
    for string in range(counts.shape[0]):
        for channel in range(counts.shape[1]):
            own, scale, scaled = counts[string, channel], scales[channel], values[string, channel]
            for at in range(len(own)):
                scaled[at] = np.float32(np.nan) if own[at] == INT16_MISSING else np.float32(own[at]) * scale


# Sums may be taken in any order, which lets the processor add many samples at once.
@partial(Kernel, fastmath={"reassoc", "contract"})
def _mean_and_ripple(values: Floats, length: int, hop: int, mean: Floats, ripple: Floats) -> bool:
    """Fill in each (string, channel, window). False if some had a hole."""
    whole = True
    for string in range(mean.shape[0]):
        for channel in range(mean.shape[1]):
            for window in range(mean.shape[2]):
                samples = values[string, channel, window * hop : window * hop + length]
                total = squares = np.float32(0)
                for at in range(len(samples)):
                    # Measured from the first sample, or float32 loses 0.1 V of ripple on 600 V.
                    offset = samples[at] - samples[0]
                    total += offset
                    squares += offset * offset
                shift = np.float64(total) / length
                variance = np.float64(squares) / length - shift * shift
                mean[string, channel, window] = samples[0] + shift
                ripple[string, channel, window] = 0 if variance < 0 else math.sqrt(variance)
                whole &= math.isfinite(variance)
    return whole


def _around_holes(rows: Floats) -> tuple[Floats, Floats]:
    """A window with half its samples or more is averaged over those; any other is NaN."""
    present = np.isfinite(rows)
    count = present.sum(axis=1)
    enough = np.where(2 * count >= rows.shape[1], count, np.nan)
    values = np.where(present, rows, 0).astype(np.float64)
    mean = values.sum(axis=1) / enough
    return mean, np.sqrt((((values - mean[:, None]) * present) ** 2).sum(axis=1) / enough)


def _join(tail: Floats, missing: int, values: Floats) -> Floats:
    if not tail.size and not missing:
        return values
    return np.concatenate([tail, np.full((*tail.shape[:2], missing), np.nan, np.float32), values], axis=2)


def _sample_number(time_ns: int, period_ns: int) -> int:
    return (time_ns + period_ns // 2) // period_ns
