"""Tells what the light does to a string's current from what a fault does.

Light changes smoothly, and a fault in a step. A follower with a trend (Holt's smoothing) predicts each tick's
current. When the current leaves it and settles elsewhere, the step is booked as a share of the light's
current that the string has lost. The light then goes on being read from the smooth changes.
"""

from typing import NamedTuple, Self

import numpy as np

from stringwatch.models.baseline.lanes import LONG_GAP_TICKS, TICK_NS
from stringwatch.models.baseline.table import Record, Records
from stringwatch.schemas.arrays import Bools
from stringwatch.schemas.times import SECOND

# A step is larger than this share of the current, in a 20 ms tick, and than this many of the follower's
# mean absolute errors.
STEP, STEP_NOISES = 0.05, 14
VOLTAGE_PER_E = 0.04  # the share by which voltage may follow the light, for each factor of e
_LENIENCY = 0.6  # of that limit, for a step that has begun or that undoes another
_PART_STEP = 0.8  # of a step: from one tick to the next, one that begins inside a tick shows only in part
_STEP_TICKS = 3
_TOO_FAST_FOR_A_CLOUD = 0.35  # in those ticks
_DEAD = 0.1  # of the light's current
_DARK_OF_PEAK, _DARK_AMPS = 0.05, 0.15
_PEAK_MEMORY_S = 7 * 86_400
_SHARE_MEMORY_S, _NOISE_MEMORY_S, _RISE_MEMORY_S = 60, 10, 5

KEPT = (
    "amps",  # the current that it would carry if it were healthy
    *("level", "slope", "noise"),  # of the follower
    "lost",  # 1 when dead, and below 0 after a rise
    "peak",
    "pending",  # ticks away from the follower
    "error",
    "blind_ticks",  # since its last data
    "share",  # of its peers' current
    "unlit_s",  # for how long it has been dead, with no live peer to show the light
)
# Of one tick. Given: whether it has data, is warm, has a raised voltage and may idle; the current; the weight
# of a tick in an average that has just begun. Found: whether its current is too low, whether it is dead, and
# whether it idles beside live peers.
FLAGS = ("seen", "warm", "raised", "excused", "low", "dead", "idle")
FIGURES = ("current", "fresh", "predicted", "error")


class Pace(NamedTuple):
    """The rules at one length of tick."""

    tick_s: float
    step: float
    step_noises: float
    gain: float
    trend_gain: float
    dusk: float

    @classmethod
    def of(cls, tick_s: float) -> Self:
        # Between long windows a cloud is a step too, and only a collapse stands out.
        step = min(1 - _DEAD, STEP * max(1, tick_s * SECOND / TICK_NS) ** 1.5)
        gain, trend_gain = (0.35, 0.08) if step < 0.2 else (1.0, 0.0)
        return cls(tick_s, step, float(STEP_NOISES), gain, trend_gain, _DARK_OF_PEAK + 0.5 * tick_s / 3600)


def is_dark(kept: Record, ripple: float, pace: Pace) -> bool:
    dark: bool = kept.amps < max(pace.dusk * kept.peak, ripple, _DARK_AMPS)
    return dark


def in_strong_light(kept: Records, pace: Pace) -> Bools:
    strong: Bools = kept["amps"] > 4 * np.maximum(pace.dusk * kept["peak"], _DARK_AMPS)
    return strong


def least_step_a(kept: Record, pace: Pace) -> float:
    """A smaller change from tick to tick may be noise or light."""
    least: float = max(_PART_STEP * pace.step * kept.level, _LENIENCY * pace.step_noises * kept.noise)
    return least


def forgive(kept: Record) -> None:
    """Take the present current as all that the light gives, unless the string is dead."""
    if kept.lost < 1:
        kept.lost = 0.0


def follow_light(all_kept: Records, all_now: Records, pace: Pace) -> None:
    """Take a tick of strings that are peers."""
    lit = falling = 0
    for at in range(len(all_kept)):
        kept, now = all_kept[at], all_now[at]
        _follow(kept, now, pace)
        lit += kept.amps > _DARK_AMPS
        falling += _is_falling(kept, now)

    sound, total = 0, 0.0
    for at in range(len(all_kept)):
        kept, now = all_kept[at], all_now[at]
        if kept.pending >= _STEP_TICKS:
            # The same fall on every string is light, unless converters raised their voltage to shed power.
            company = lit - (kept.amps > _DARK_AMPS)
            _book(kept, now, pace, 0 < company < falling and _is_falling(kept, now) and not now.raised)
        kept.error = now.error
        # A rise is credit for a while, so that the fall back from it is no fault.
        kept.lost = max(kept.lost, kept.lost * max(0.0, 1 - pace.tick_s / _RISE_MEMORY_S))
        if _is_sound(kept, now):
            sound, total = sound + 1, total + kept.level

    for at in range(len(all_kept)):
        kept, now = all_kept[at], all_now[at]
        own = _is_sound(kept, now)
        _read_light(kept, now, pace, (total - kept.level * own) / max(sound - own, 1))
        now.low = kept.lost > 0 or (_is_falling(kept, now) and kept.lost > -pace.step)


def _is_falling(kept: Record, now: Record) -> bool:
    return bool(kept.pending > 0 and now.error < 0)


def _is_sound(kept: Record, now: Record) -> bool:
    return bool(now.seen and now.warm and kept.lost <= 0)


def _follow(kept: Record, now: Record, pace: Pace) -> None:
    predicted = max(kept.level + kept.slope, 0.0)
    error = now.current - predicted if now.seen else 0.0
    recovers = kept.lost > 0 and error > 0
    if kept.blind_ticks >= _STEP_TICKS:
        # Across a gap the light may have done anything: only a collapse or a recovery counts.
        kept.slope = 0.0
        if not recovers and not (error < (_DEAD - 1) * predicted and kept.blind_ticks < LONG_GAP_TICKS):
            predicted, error = predicted + error, 0.0
    kept.blind_ticks = 0.0 if now.seen else kept.blind_ticks + 1

    limit = max(pace.step * predicted, min(pace.step_noises * kept.noise, (1 - _DEAD) * predicted))
    alive, awaited = kept.lost < 1, kept.pending > 0 or recovers
    jumped = now.warm and alive and abs(error) > (_LENIENCY * limit if awaited else limit)
    smooth = 0.0 if jumped else error
    if alive and now.fresh < 1:
        if now.warm and pace.trend_gain > 0:
            # A step that begins inside a tick shows only in part there. Little of that part may be followed.
            smooth = min(max(smooth, -0.4 * limit), 0.4 * limit)
        kept.level = predicted + max(now.fresh, pace.gain) * smooth
        kept.slope += pace.trend_gain * smooth
    else:
        kept.level, kept.slope = predicted + smooth, 0.0
    if jumped:
        kept.pending += 1
    elif now.seen:
        kept.pending = 0.0
        if alive:
            kept.noise += max(now.fresh, min(0.1, pace.tick_s / _NOISE_MEMORY_S)) * (abs(error) - kept.noise)
    now.predicted, now.error = predicted, error


def _book(kept: Record, now: Record, pace: Pace, shared: bool) -> None:
    error = now.error
    change, growth = max(1 + error / max(now.predicted, 1e-9), 0.0), error - kept.error
    moving = 6 * abs(growth) > abs(error)
    steady = growth * error > 0 and 2 * abs(growth) < abs(error)
    ramp = moving and steady and abs(change - 1) < _TOO_FAST_FOR_A_CLOUD
    if moving and not ramp and kept.pending < 2 * _STEP_TICKS and pace.trend_gain > 0:
        return
    left = (1 - kept.lost) * change
    if left < _DEAD:
        kept.lost = 1.0
    elif not (ramp or shared):
        # The tracker has moved since the fall, so the rise that ends it may be smaller.
        undone = kept.lost > 0 and change > 1 and (left * change > 1 or left > 0.9)
        slight = 1 - _LENIENCY * pace.step < left < 1
        kept.lost = 0.0 if undone or slight else max(1 - left, -0.5)
    kept.level, kept.pending = now.predicted + error, 0.0
    if pace.trend_gain > 0:
        kept.slope = kept.slope + growth if ramp else kept.slope * min(change, 1.0)


def _read_light(kept: Record, now: Record, pace: Pace, peers_amps: float) -> None:
    """A live string shows its own light. A dead one has its share of its peers', or the last seen."""
    sound, shown = _is_sound(kept, now), kept.share * peers_amps
    if sound and peers_amps > _DARK_AMPS:
        rate = max(now.fresh, min(0.1, pace.tick_s / _SHARE_MEMORY_S)) if kept.share > 0 else 1.0
        kept.share += rate * (kept.level / peers_amps - kept.share)
    # This finds the string that died unseen: by night, in a gap, or too slowly for a step.
    now.idle = now.seen and kept.level < _DEAD / 2 * shown and shown > 4 * pace.dusk * kept.peak
    now.dead = (now.idle and not now.excused) or kept.lost >= 1
    if now.dead:
        light = shown if shown > 0 else kept.amps
        now.dead = kept.level <= max(1.5 * _DEAD * light, _DARK_AMPS)
        kept.lost, kept.amps = (1.0, light) if now.dead else (0.0, kept.level)
    else:
        kept.amps = kept.level / (1 - kept.lost) if kept.lost > 0 else kept.level
    kept.unlit_s = kept.unlit_s + pace.tick_s if now.dead and shown <= 0 else 0.0
    # The peak rises by a small share a tick, so that a wild reading cannot make the day look dark.
    kept.peak *= 1 - pace.tick_s / _PEAK_MEMORY_S
    if sound:
        kept.peak += min(0.2, pace.tick_s) * min(max(kept.amps - kept.peak, 0.0), kept.peak + 1)
