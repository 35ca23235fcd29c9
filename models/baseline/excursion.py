"""Tells a converter that moves a string along its I-V curve from a fault that changes the curve.

An excursion begins when the voltage leaves its anchor and the current does what one curve allows. The string
is not judged meanwhile. The excursion is a scan if the voltage comes back, a new working point if it comes to
rest where a converter would put it, and else a fault, which is then judged from its onset.
"""

import math

from stringwatch.models.baseline.curve import (
    DEAD,
    JUMP_TICKS,
    LEAST_JUMP,
    check_landing,
    is_home,
    is_limited,
    knee_v,
    left_the_curve,
)
from stringwatch.models.baseline.light import VOLTAGE_PER_E
from stringwatch.models.baseline.motion import Spans, has_swept, is_at_rest, is_hunting, note_move
from stringwatch.models.baseline.table import Record, Records
from stringwatch.models.baseline.ticks import AMPS, VOLTS

_ANCHOR_MEMORY_S = 2.0  # as that of the voltage's normal
_EDGING_S = 0.1  # no fault takes so long over the last half of the voltage's leeway
_HOME_TICKS = 4  # a fast scan passes the anchor in fewer
_LOWEST_KNEE, _LOWEST_PEAK = 0.75, 0.3  # of the voltage: the knee under any limit, and a shaded string's peak
_KNEE_DRIFT_PER_S = 0.002 / 60  # modules that cool by half a kelvin a minute
_RAMP_S, _TRIP_S = 0.2, 0.15  # a shutdown ramps for longer than the first; a trip takes less than the second
_STOPPED_S = 300.0  # converters of one group may stop, or start again, so far apart

# All are 0 for a string that has just been seen, and counts are of ticks.
FIELDS = (
    *("anchor_v", "anchor_a"),  # the working point before the excursion
    "knee_v",  # the maximum power voltage: the anchor's, unless power is being held back
    *("last_v", "last_a"),  # the last point that lay on the curve
    "off_curve",  # count since then
    "jump",  # the share of the current that was lost in steps which the voltage does not explain
    "jumped_at",  # the age at the first of them
    "edging",  # count for which the voltage has been on its way out
    "age",  # count since the excursion began; 0 without one
    *("mark_v", "still"),  # where the voltage last moved to, and the count since
    "patience",  # how long it may stay there
    *("heading", "furthest_v", "turns"),  # 1 while it rises, how far it has come that way, and its legs
    "home",  # count near the anchor
    "lowest_v",
    "fair_v",  # the lowest that it reached before any power was lost
    "ramp",  # count for which the voltage has not fallen, nor the current dropped at once
    "sag",  # the length of the last excursion, if that was a brief stay at a higher voltage
    "recent",  # count for which the last excursion or departure still bears on the next
    "wait",  # count before another excursion may begin
    "stopped",  # count for which a converter that shut down may idle beside live peers
)


def follow_curve(path: Record, kept: Record, signals: Records, now: Record, spans: Spans) -> None:
    """Take a tick before it is judged. During an excursion it then counts as unseen.

    Given in `now`: `leeway_v` and `leeway_a`, the changes that are no news. Found: `paused`, `excused`, and
    `overdue`, which is for how many ticks a fault that is handed over has already lasted.
    """
    now.overdue = 0.0
    path.recent = max(path.recent - 1, 0.0)
    if not (spans.enabled and now.warm and kept.lost < 1):
        path.age = path.anchor_v = 0.0
        path.knee_v, path.wait = path.knee_v * now.warm, spans.settled * now.warm
    elif now.seen and signals[VOLTS].usual > 0:
        _take(path, kept, signals, now, spans)
    now.paused, now.excused = path.age > 0, path.stopped > 0
    if now.paused and now.seen:
        now.seen, kept.blind_ticks = False, 0.0


def excuse_stop(path: Record, now: Record, dark: bool, tick_s: float) -> None:
    """Take a judged tick. A string that went idle by way of a limit has been shut down."""
    if is_limited(path) and not now.idle:
        path.stopped = round(_STOPPED_S / tick_s)
    elif now.idle or not dark:
        path.stopped = max(path.stopped - 1, 0.0)


def _take(path: Record, kept: Record, signals: Records, now: Record, spans: Spans) -> None:
    volts, amps = signals[VOLTS].value, now.current
    if path.anchor_v <= 0:
        path.anchor_v = path.last_v = signals[VOLTS].usual
        path.knee_v = path.knee_v or path.anchor_v
        path.anchor_a, path.last_a, path.off_curve = kept.level, amps, 0.0
        if now.alarm:  # the first release stored no anchor, and the normal is not where a fault works
            path.wait = spans.settled
    fall = path.last_a - amps
    gradual = abs(volts - path.last_v) < now.leeway_v / 4 < abs(volts - path.anchor_v) / 2
    path.edging = path.edging + 1 if gradual else 0.0
    jumped = left_the_curve(path, volts, amps, now.leeway_a)
    if jumped and path.age <= JUMP_TICKS:
        # The curve changed before the voltage moved, so it is the tracker that follows a fault.
        _hand_over(path, now, path.age, spans)
    elif path.age:
        path.ramp = 0.0 if fall > path.anchor_a * min(spans.tick_s / _TRIP_S, 0.5) else path.ramp
        _go_on(path, kept, signals, now, spans)
    elif _sets_out(path, kept, signals[VOLTS], now, fall):
        _begin(path, kept, volts, now, spans)
    else:
        _stay(path, kept, volts, now, spans)


def _sets_out(path: Record, kept: Record, volts: Record, now: Record, fall_a: float) -> bool:
    if path.wait:
        return False
    if now.alarm and now.measured_w > path.anchor_v * path.anchor_a:
        return False  # it recovers
    move = volts.value - path.anchor_v
    away = abs(move) > now.leeway_v or (not kept.alarm and abs(volts.value - volts.usual) > now.leeway_v)
    # Where the curve is steep, a step in current is all that shows.
    return bool(away or (fall_a > now.leeway_a and move > 0 and not path.off_curve))


def _begin(path: Record, kept: Record, volts: float, now: Record, spans: Spans) -> None:
    if path.recent and path.sag and volts > path.anchor_v:
        # One stay at a higher voltage is a blip. A second so soon is a converter that rides through sags.
        _hand_over(path, now, path.sag + spans.recent - path.recent, spans)
        return
    path.turns = path.turns + 1 if path.recent else 1.0
    path.mark_v = path.furthest_v = path.lowest_v = volts
    # One that sets out slowly is under way already.
    path.age = spans.rest + 1.0 if path.edging * spans.tick_s > _EDGING_S else 1.0
    path.fair_v = path.anchor_v
    if now.measured_w >= path.anchor_v * path.anchor_a:
        path.fair_v = min(volts, path.anchor_v)
    path.heading, path.patience = (1.0 if volts > path.anchor_v else -1.0), spans.rest
    path.still = path.home = path.ramp = path.jump = path.sag = 0.0
    kept.slope = kept.pending = 0.0
    if not now.alarm:
        kept.evidence = kept.alarm = 0.0


def _stay(path: Record, kept: Record, volts: float, now: Record, spans: Spans) -> None:
    """The anchor follows the working point, but not into a departure that may yet be a blip."""
    # Where modules have dropped out, the tracker wins the current back by lowering the voltage.
    suspect = kept.evidence or (kept.alarm and volts < path.anchor_v - now.leeway_v / 2)
    if path.wait and now.alarm:
        # A scan can be told from a standing fault only once that has settled.
        path.wait -= 1
        if abs(volts - path.anchor_v) > now.leeway_v and volts > 0:
            path.anchor_v, path.wait = volts, spans.settled
    elif path.wait:
        path.wait = spans.settled if suspect else min(path.wait - 1, _HOME_TICKS)
        if not path.wait and abs(volts - path.anchor_v) < 2 * now.leeway_v:
            path.anchor_v = volts  # it was judged here, and found sound
    if now.alarm or not (suspect or path.off_curve):
        move_v = min(max(volts - path.anchor_v, -now.leeway_v), now.leeway_v)  # a reading may be wild
        path.anchor_v += min(0.3, spans.tick_s / _ANCHOR_MEMORY_S) * move_v
        path.anchor_a = min(kept.level, now.current)
    if not kept.alarm:
        path.knee_v = min(path.anchor_v, path.knee_v * (1 + _KNEE_DRIFT_PER_S * spans.tick_s))


def _go_on(path: Record, kept: Record, signals: Records, now: Record, spans: Spans) -> None:
    volts, amps = signals[VOLTS].value, now.current
    note_move(path, signals[VOLTS], spans)
    _note_course(path, volts, now)
    path.home = path.home + 1 if is_home(path, volts, amps, now) else 0.0
    if path.off_curve:
        return  # a step in the current is being confirmed
    if _has_returned(path, spans):
        brief = path.age < spans.rest and path.lowest_v > path.anchor_v - now.leeway_v
        path.sag = path.age if path.sag and brief else 0.0
        _resume(path, kept, signals, now, spans)
    elif is_hunting(path, spans) or (is_at_rest(path, volts, spans) and path.home < _HOME_TICKS):
        if not now.alarm and _is_meant(path, volts, now, spans):
            _adopt(path, kept, signals, now, spans)
            return
        _rebase(path, kept, amps)
        signals[AMPS].usual = kept.level  # or the light would explain a part of the voltage's move
        after_scan = has_swept(path, spans) and not is_hunting(path, spans)
        _hand_over(path, now, path.still if after_scan else path.age, spans)


def _note_course(path: Record, volts: float, now: Record) -> None:
    """Gather what `_is_meant` and the next excursion go by."""
    path.ramp = (
        0.0 if not path.still and path.heading < 0 else path.ramp + (now.current > DEAD * path.anchor_a)
    )
    if path.still >= _HOME_TICKS and not path.home:
        path.sag = 1.0
    if path.fair_v <= path.lowest_v and now.measured_w >= path.anchor_v * path.anchor_a:
        path.fair_v = min(path.fair_v, volts)
    path.lowest_v = min(path.lowest_v, volts)
    if path.age == JUMP_TICKS + 1 and volts > path.anchor_v and not path.jump:
        check_landing(path, volts, now.current, now.leeway_a)


def _has_returned(path: Record, spans: Spans) -> bool:
    if path.jump:
        return bool(path.home >= _HOME_TICKS and path.age - path.jumped_at >= spans.blip)
    # A slow scan takes a while to pass the anchor.
    return bool(path.home >= (spans.rest if path.age > spans.rest + path.home else _HOME_TICKS))


def _is_meant(path: Record, volts: float, now: Record, spans: Spans) -> bool:
    """Whether a sound converter would rest here."""
    light = now.current / max(path.anchor_a, 1e-9)
    if light <= DEAD:
        # A trip and a break also end at open circuit, but at once.
        return bool(volts > path.anchor_v and path.ramp * spans.tick_s >= _RAMP_S)
    voltage, swept = volts / path.anchor_v, has_swept(path, spans)
    if voltage > 1:
        return bool(swept or not (path.jump or voltage * light > 1 + LEAST_JUMP))
    if swept and voltage > _LOWEST_PEAK and voltage * light > 1 and light > 1 + LEAST_JUMP:
        return True  # a scan has found a better peak
    # A limit was lifted, or the light has dimmed.
    fair_v = min(max(path.fair_v, _LOWEST_KNEE * path.anchor_v), knee_v(path))
    dimming = 0.0 if path.jump else VOLTAGE_PER_E * math.log(min(light, 1.0))
    return bool(volts > fair_v * (1 + dimming) - now.leeway_v)


def _rebase(path: Record, kept: Record, amps: float) -> None:
    """What the current has done meanwhile is the light's doing, but for its jump or a collapse."""
    kept.level = amps / (1 - path.jump) if amps > DEAD * path.anchor_a else path.anchor_a


def _resume(path: Record, kept: Record, signals: Records, now: Record, spans: Spans) -> None:
    _rebase(path, kept, now.current)
    if not now.alarm:
        kept.lost, signals[VOLTS].usual = 0.0, path.anchor_v
    path.anchor_a = kept.level
    if path.jump:
        _hand_over(path, now, path.age - path.jumped_at, spans)
    path.age, path.recent = 0.0, spans.recent


def _adopt(path: Record, kept: Record, signals: Records, now: Record, spans: Spans) -> None:
    if now.current <= DEAD * path.anchor_a:
        path.jump, path.anchor_a = 0.0, now.current
    path.stopped = round(_STOPPED_S / spans.tick_s) * (signals[VOLTS].value > path.anchor_v)
    path.anchor_v, path.sag = signals[VOLTS].value, 0.0
    _resume(path, kept, signals, now, spans)
    signals[AMPS].usual = now.current
    for at in range(AMPS + 1, len(signals)):
        signals[at].learnt = 0.0  # ripple and the other channels have new normals here


def _hand_over(path: Record, now: Record, lasted: float, spans: Spans) -> None:
    now.overdue = lasted
    path.age = path.jump = path.sag = 0.0
    path.wait = spans.settled
