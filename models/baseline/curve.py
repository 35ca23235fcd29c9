"""Whether a string's operating point keeps to one I-V curve, on which current falls only as voltage rises.

The curve itself is not known. What is allowed is the steepest that a sound string has. `path` is the record
of excursion.py.
"""

import math

from stringwatch.models.baseline.table import Record

DEAD = 0.1  # of the anchor's current
JUMP_TICKS = 3  # a tick that averages over a leap lies under the curve, but the next ones do not
LEAP = 0.04  # of the voltage: across more, the current beyond the knee may fall by any amount
LEAST_JUMP = 0.07  # of the current: a bird that came and went leaves less
# The steepest curve, as shares of the current and voltage at maximum power: the current that it has lost at
# that point, the voltage over which that grows by e, and the slope that series resistance allows.
_KNEE_LOSS, _KNEE_WIDTH, _STEEPEST = 0.06, 0.04, 25.0
_LIMITED = 1.05  # of the maximum power voltage: above it a converter is holding power back


def is_limited(path: Record) -> bool:
    return bool(path.anchor_v > _LIMITED * path.knee_v)


def knee_v(path: Record) -> float:
    return float(path.knee_v if is_limited(path) else path.anchor_v)


def explained_a(path: Record, low_v: float, high_v: float) -> float:
    """The most current that one curve loses between two voltages."""
    knee = knee_v(path)
    # Under a limit the anchor has only a part of the current at the knee.
    full_a = path.anchor_a / max(1 + _KNEE_LOSS - _knee_loss(path.anchor_v / knee), DEAD)
    most_a: float = full_a * max(_knee_loss(high_v / knee) - _knee_loss(low_v / knee), 0.0)
    return most_a


def _knee_loss(voltage: float) -> float:
    beyond, straight = (voltage - 1) / _KNEE_WIDTH, math.log(_STEEPEST * _KNEE_WIDTH / _KNEE_LOSS)
    return _KNEE_LOSS * math.exp(min(beyond, straight)) * (1 + max(beyond - straight, 0.0))


def left_the_curve(path: Record, volts: float, amps: float, leeway_a: float) -> bool:
    """True once the current has fallen, and not by the voltage's doing. That and its undoing are booked."""
    move, before_a = (volts - path.last_v) / path.anchor_v, path.last_a
    leapt = abs(move) > LEAP and max(volts, path.last_v) > (1 + LEAP) * path.anchor_v
    fall_a, fell, rose = before_a - amps, False, False
    if fall_a > leeway_a and not (leapt and move > 0):
        fell = fall_a > explained_a(path, path.last_v, volts) + leeway_a
    elif path.jump and not (leapt and move < 0):
        rose = -fall_a > explained_a(path, volts, path.last_v) + leeway_a
    path.off_curve = path.off_curve + 1 if fell or rose else 0.0
    collapsed = fell and move < -LEAP and fall_a > 2 * leeway_a
    if 0 < path.off_curve < JUMP_TICKS and not collapsed:
        return False
    if path.off_curve and path.age:
        least_a = DEAD / 2 * path.anchor_a + 1e-9
        _book(path, 1 - (1 - path.jump) * max(amps, least_a) / max(before_a, least_a))
    path.last_v, path.last_a, path.off_curve = volts, amps, 0.0
    return bool(fell)


def check_landing(path: Record, volts: float, amps: float, leeway_a: float) -> None:
    """A first leap upwards has landed, too soon for the light to have changed. Is it under the curve?"""
    under_a = path.anchor_a - amps - explained_a(path, path.anchor_v, volts)
    if under_a > leeway_a and amps > DEAD * path.anchor_a:
        _book(path, 1 - amps / path.anchor_a)


def is_home(path: Record, volts: float, amps: float, now: Record) -> bool:
    """There the current can be compared: a jump counts as far as it still shows, and so does a collapse."""
    if abs(volts - path.anchor_v) >= now.leeway_v * (1 if path.jump else 0.5):
        return False
    if not is_limited(path):
        short = min(1 - amps / max(path.anchor_a, 1e-9), 1 - DEAD / 2)
        _book(path, short if short > 1 - DEAD else min(path.jump, short))
        return True
    # Under a limit the curve is so steep that the voltage alone does not say where it is.
    if amps > path.anchor_a - now.leeway_a:
        path.jump = 0.0
        return True
    return bool(path.jump)


def _book(path: Record, jump: float) -> None:
    path.jumped_at = path.jumped_at if path.jump else path.age - JUMP_TICKS
    path.jump = jump if jump > LEAST_JUMP else 0.0
