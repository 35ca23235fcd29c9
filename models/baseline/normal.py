"""What is normal for each signal of each string, and whether the string has left it.

It is learnt while a string is sound, and stands still while it is not.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from stringwatch.models.baseline import blip, excursion, light
from stringwatch.models.baseline.blip import BLIP_S, end_shadow, weigh_doubt
from stringwatch.models.baseline.excursion import excuse_stop, follow_curve
from stringwatch.models.baseline.lanes import LONG_GAP_TICKS
from stringwatch.models.baseline.light import (
    VOLTAGE_PER_E,
    Pace,
    follow_light,
    forgive,
    is_dark,
    least_step_a,
)
from stringwatch.models.baseline.motion import Spans
from stringwatch.models.baseline.table import Part, Record, Records, fields
from stringwatch.models.baseline.ticks import AMPS, VOLTS, Layout, Ticks, average

CONFIRM_TICKS = 4
# A signal departs when it is further from normal than this many of its mean absolute deviations, and than
# this share of its size.
DEVIATIONS = 6.0
VOLTAGE_SHARE, LEVEL_SHARE, RIPPLE_SHARE = 0.04, 0.10, 0.40
# Ripple comes in bursts. It is learnt for longer, weighs less, and must move by these shares of the level.
_RIPPLE_WARMS, _RIPPLE_WEIGHT = 2.5, 0.25
_RIPPLE_OF_VOLTAGE, _RIPPLE_OF_OTHERS = 0.003, 0.015
_LEVEL_MEMORY_S, _SPREAD_MEMORY_S = 2, 20
_WARM_S, _CLEAR_S = 1.0, 0.6
_ONSET_S = 5  # a signal that moves later than this into a fault cannot keep it open
_DRIFT_PER_S, _MOST_DRIFT = 0.01 / 60, 0.15  # what temperature may do while learning stands still
_LIGHT_KNOWN_S = 600
_MOST_LEEWAY = 0.08  # of the voltage: however far a tracker wanders, a scan must still stand out
_SUNK_LIMITS = 1.5  # a smaller fall of the voltage may come with shade, whose loss of current must stand

# `alarm`: a departure is confirmed and not yet over. It may still be a blip.
_KEPT = fields(*light.KEPT, "evidence", "alarm", "lasted", "calm", "lost_wh", "sunk")
HABITS = Part(fields(*excursion.FIELDS, *blip.FIELDS))  # the last of a table, as the first release had none
# `ready`: it can be judged. `departed`: it is away from its normal in this tick. `alarm`: it has a fault.
# `began`: since this tick. `blip`: one has just ended. excursion.py explains the rest.
_NOW = np.dtype(
    (
        np.record,
        [
            (name, float)
            for name in (*light.FIGURES, "measured_w", "expected_w", "leeway_v", "leeway_a", "overdue")
        ]
        + [(name, bool) for name in (*light.FLAGS, "ready", "departed", "began", "eased")]
        + [(name, bool) for name in ("alarm", "blip", "paused")],
    ),
    align=True,
)
# A signal's first four fields are stored. `excess` is the change over its limit.
# No field may be named like an attribute of numpy's records, such as `size`: plain Python would read that.
_STORED = 4
_SIGNAL = fields(
    *("usual", "spread", "learnt", "worst"),
    *("value", "fresh", "change", "magnitude", "limit", "excess", "moved"),
)


class Limits(NamedTuple):
    warm_ticks: int
    clear_ticks: int  # of soundness, before a fault has ended. They span the pauses of a recurring one
    blip_ticks: int
    deviations: float
    voltage_share: float
    level_share: float
    ripple_share: float


class Normal(NamedTuple):
    """Of strings that are peers."""

    kept: Records
    signals: Records  # (string, signal)
    habits: Records
    now: Records  # what the last tick showed
    pace: Pace
    limits: Limits
    spans: Spans

    @staticmethod
    def parts(layout: Layout) -> tuple[Part, Part]:
        """Of a table, for `kept` and `signals`."""
        return Part(_KEPT), Part(_SIGNAL, (2 * len(layout.watched),), _STORED)

    @classmethod
    def of(cls, kept: Records, signals: Records, layout: Layout, habits: Records | None = None) -> Self:
        habits = np.zeros(len(kept), HABITS.fields) if habits is None else habits
        limits = Limits(
            max(20, round(_WARM_S / layout.tick_s)),
            max(CONFIRM_TICKS, round(_CLEAR_S / layout.tick_s)),
            math.ceil(round(BLIP_S / layout.tick_s, 1)),
            DEVIATIONS,
            VOLTAGE_SHARE + min(0.08, _DRIFT_PER_S * layout.tick_s),
            LEVEL_SHARE,
            RIPPLE_SHARE,
        )
        pace, spans = Pace.of(layout.tick_s), Spans.of(layout.tick_s, limits.clear_ticks, limits.blip_ticks)
        return cls(kept, signals, habits, np.zeros(len(kept), _NOW), pace, limits, spans)


def step(normal: Normal, ticks: Ticks, tick: int) -> None:
    for string in range(len(normal.kept)):
        kept, signals, now = normal.kept[string], normal.signals[string], normal.now[string]
        _measure(signals, now, normal.limits, ticks, tick, string)
        now.alarm = kept.alarm > 0 and normal.habits[string].doubt <= 0
        limit_v = _limit(signals[VOLTS], normal.limits.voltage_share, normal.limits)
        now.leeway_v = min(limit_v, _MOST_LEEWAY * signals[VOLTS].magnitude)
        now.leeway_a = least_step_a(kept, normal.pace)
        follow_curve(normal.habits[string], kept, signals, now, normal.spans)
    follow_light(normal.kept, normal.now, normal.pace)
    for string in range(len(normal.kept)):
        kept, signals, now = normal.kept[string], normal.signals[string], normal.now[string]
        _judge(kept, signals, normal.habits[string], now, normal.pace, normal.limits)


def culprit(signals: Records) -> int:
    """The signal to name: a level before a ripple, and voltage or current before the other channels."""
    named, best = AMPS, (-3, 0.0)
    for at in range(len(signals)):
        signal = signals[at]
        rank = (0 if at <= AMPS else -1 if 2 * at < len(signals) else -2, signal.excess)
        if (signal.moved or signal.worst) and rank > best:
            named, best = at, rank
    return named


def _measure(signals: Records, now: Record, limits: Limits, ticks: Ticks, tick: int, string: int) -> None:
    channels, first = len(ticks.sources), tick * ticks.windows
    for at in range(2 * channels):
        signal = signals[at]
        signal.magnitude = abs(signal.usual)
        # The first fifth of the warm-up is forgotten: it may hold a start-up transient.
        signal.fresh = 1 / max(signal.learnt - limits.warm_ticks // 5, 1.0)
        source = ticks.sources[at if at < channels else at - channels]
        if source < 0:
            # A voltage or current that is not measured stands at 1 without ripple, and so never departs.
            signal.value = 1.0 if at < channels else 0.0
            continue
        windows = (ticks.mean if at < channels else ticks.ripple)[
            string, source, first : first + ticks.windows
        ]
        signal.value = average(windows, False)
        if AMPS < at < channels:
            # The mean of an alternating signal is an accident of where the ticks fall: give it room.
            swing = average(windows, True) - abs(signal.value)
            signal.magnitude += 6 * swing if swing > 0 else 0.0
    volts, amps = signals[VOLTS], signals[AMPS]
    now.seen = math.isfinite(volts.value) and math.isfinite(amps.value)
    now.warm, now.fresh, now.current = volts.learnt >= limits.warm_ticks, volts.fresh, amps.value
    now.raised = (volts.value if now.seen else volts.usual) > 1.05 * volts.usual
    now.measured_w = volts.value * amps.value


def _judge(kept: Record, signals: Records, habits: Record, now: Record, pace: Pace, limits: Limits) -> None:
    end_shadow(habits, kept, now, habits.anchor_a, limits.blip_ticks)
    if now.overdue and not kept.alarm:
        _backdate(kept, habits, now, pace.tick_s)
    channels, volts = len(signals) // 2, signals[VOLTS]
    dark = is_dark(kept, 0.0 if kept.alarm else signals[channels + AMPS].usual, pace)
    known = now.warm or now.dead or kept.alarm > 0
    now.ready = known and not dark and kept.blind_ticks < LONG_GAP_TICKS // 2
    judged = now.ready and now.seen

    _compare(kept, signals, now, limits)
    if not kept.alarm:
        kept.sunk = 0.0
    weight = 0.0
    for at in range(len(signals)):
        signal = signals[at]
        watched = judged and signal.learnt >= limits.warm_ticks * (1.0 if at < channels else _RIPPLE_WARMS)
        if at == AMPS:
            signal.moved, signal.excess = judged and now.low, 0.0
        elif kept.alarm:
            signal.moved = _still_moved(kept, signal, at == VOLTS, watched, pace.tick_s)
            if at == VOLTS and now.alarm:
                _forgive_if_sunk(kept, signal)
        else:
            signal.moved = watched and signal.excess > 1
        if signal.moved:
            weight = max(weight, 1.0 if at < channels else _RIPPLE_WEIGHT)
    now.departed = weight > 0
    now.expected_w = volts.usual * kept.amps if kept.unlit_s < _LIGHT_KNOWN_S else np.nan
    ended = _weigh(kept, now, weight, pace.tick_s, limits.clear_ticks)
    if volts.moved or signals[AMPS].moved:
        habits.recent = limits.clear_ticks
    now.blip = ended and habits.doubt > 0
    # No blip or scan moves another channel and leaves the string alone.
    weigh_doubt(habits, kept, signals, now, weight >= 1 and not habits.recent, limits.blip_ticks)
    _learn(kept, signals, now, dark, ended, pace.tick_s)

    # No fault raises the voltage by half. The string was faulty when it was first seen, and is mended.
    mended = kept.evidence >= CONFIRM_TICKS - 1 and volts.change > 0.5 * volts.usual
    if dark:
        forgive(kept)
    excuse_stop(habits, now, dark, pace.tick_s)
    if not kept.alarm and (dark or mended or kept.blind_ticks >= LONG_GAP_TICKS):
        for at in range(len(signals)):
            signals[at].learnt = 0.0


def _backdate(kept: Record, habits: Record, now: Record, tick_s: float) -> None:
    """An excursion has turned out to be a fault: its time counts."""
    kept.evidence, kept.lasted = min(now.overdue, CONFIRM_TICKS - 2), now.overdue
    kept.lost_wh = max(habits.anchor_v * habits.anchor_a - now.measured_w, 0.0) * now.overdue * tick_s / 3600
    habits.doubt = max(habits.doubt - now.overdue, 0.0)


def _limit(signal: Record, share: float, limits: Limits) -> float:
    noise = limits.deviations * (1 + 10 * signal.fresh) * signal.spread
    return float(max(noise, share * signal.magnitude)) + 1e-12


def _compare(kept: Record, signals: Records, now: Record, limits: Limits) -> None:
    """Each change in units of its limit, after what the light explains.

    It is not known which signals follow the light, so each may do so in full, in part or not at all.
    """
    channels = len(signals) // 2
    brightness = min(max(kept.amps / max(signals[AMPS].usual, 1e-9), 0.02), 50.0)
    gain = brightness - 1
    for at in range(len(signals)):
        signal = signals[at]
        signal.change = signal.value - signal.usual if now.seen and math.isfinite(signal.value) else 0.0
        share = limits.voltage_share if at == VOLTS else limits.level_share
        signal.limit = _limit(signal, share if at < channels else limits.ripple_share, limits)
        if at >= channels:
            of_level = _RIPPLE_OF_VOLTAGE if at == channels + VOLTS else _RIPPLE_OF_OTHERS
            signal.limit = max(signal.limit, of_level * signals[at - channels].magnitude)
        half = signal.usual * (gain / 2)
        signal.excess = (abs(signal.change - half) - abs(half)) / signal.limit
    volts = signals[VOLTS]
    # Voltage goes with the logarithm of the light.
    beyond = abs(volts.change) - volts.magnitude * VOLTAGE_PER_E * abs(gain) / math.sqrt(brightness)
    # A converter that limits power, or ceases to, moves voltage smoothly against current.
    against = 0.0 if kept.alarm else min(max(-2 * gain, -0.15), 0.25) * volts.magnitude
    limited = volts.change * against > 0
    volts.excess = (beyond - abs(against) if limited else beyond) / volts.limit
    # That is followed closely, and so is a tracker that climbs to a better voltage.
    now.eased = (limited or volts.change > 0) and 2 * beyond > volts.limit


def _still_moved(kept: Record, signal: Record, is_voltage: bool, watched: bool, tick_s: float) -> bool:
    """In a fault the limits are tighter, and then widen with the drift that could not be learnt."""
    lasted_s = kept.lasted * tick_s
    drift = min(_DRIFT_PER_S * lasted_s, _MOST_DRIFT) * signal.magnitude / signal.limit
    held = watched and signal.excess > 0.7 + min(drift, abs(signal.worst) / (2 * signal.limit))
    onset = lasted_s < max(_ONSET_S, 2 * CONFIRM_TICKS * tick_s)
    # A fall of the voltage is a fault whenever it comes.
    fell = is_voltage and signal.change < 0
    if held and (onset or (fell and signal.excess > 1 + drift)) and abs(signal.change) > abs(signal.worst):
        signal.worst = signal.change
    return bool(held and signal.worst * signal.change > 0)


def _forgive_if_sunk(kept: Record, volts: Record) -> None:
    """On the way to a lower voltage and back, current moves along the I-V curve: that is no second fault."""
    sunk = volts.moved and volts.change < -_SUNK_LIMITS * volts.limit
    kept.sunk = 2.0 * CONFIRM_TICKS if sunk else max(kept.sunk - 1, 0.0)
    if kept.sunk:
        forgive(kept)


def _weigh(kept: Record, now: Record, weight: float, tick_s: float, clear_ticks: int) -> bool:
    """Gather evidence of a fault, and its cost. True if the fault has ended."""
    if kept.evidence or kept.alarm:
        kept.lasted += 1
    elif now.departed:
        kept.lasted, kept.lost_wh = 1.0, 0.0
    else:
        return False
    if now.departed:
        kept.evidence, kept.calm = min(kept.evidence + weight, CONFIRM_TICKS), 0.0
        if now.expected_w > now.measured_w:
            kept.lost_wh += (now.expected_w - now.measured_w) * (tick_s / 3600)
    elif now.seen or not now.ready:
        kept.evidence = max(kept.evidence - 1, 0.0)
        if now.ready and kept.alarm:
            kept.calm += 1
    ended: bool = kept.alarm > 0 and kept.calm >= clear_ticks
    kept.alarm = (kept.alarm > 0 and not ended) or kept.evidence >= CONFIRM_TICKS
    return ended


def _learn(kept: Record, signals: Records, now: Record, dark: bool, ended: bool, tick_s: float) -> None:
    sound = now.seen and not now.departed and not kept.alarm
    for at in range(len(signals)):
        signal = signals[at]
        if not kept.alarm:
            signal.worst = 0.0
        # Voltage is kept through the night, for the expected power of a string that fails then.
        learning = sound and math.isfinite(signal.value) and not (dark and at == VOLTS)
        if ended:
            signal.usual += signal.change
        elif learning:
            rate = max(signal.fresh, min(0.3, tick_s / _LEVEL_MEMORY_S))
            if at == VOLTS and now.eased:
                # The first tick of a collapse may pass for easing, so no tick moves the normal far.
                rate = max(rate, 0.2 * signal.limit / max(abs(signal.change), signal.limit))
            signal.usual += rate * signal.change
            deviation = abs(signal.change) if signal.fresh < 1 else 0.0
            signal.spread += max(signal.fresh, min(0.05, tick_s / _SPREAD_MEMORY_S)) * (
                deviation - signal.spread
            )
        signal.learnt += learning
