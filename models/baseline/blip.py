"""Holds an alarm back until the departure has outlasted a blip, such as the shadow of a bird."""

from stringwatch.models.baseline.light import forgive
from stringwatch.models.baseline.table import Record, Records
from stringwatch.models.baseline.ticks import AMPS, VOLTS

BLIP_S = 0.64  # half a second, with room for soft edges and for the ticks that they fall in
_REGAINED = 0.75  # of the deepest fall: the light may have dimmed a little meanwhile
_RESTLESS, _CLOUD = 0.003, 0.015  # of the current, a tick: more than a tracker's dither; a cloud's edge
_ASTRAY = 2.0  # of the voltage's limit: as far as a tracker walks during a blip

FIELDS = (
    "doubt",  # departed ticks still needed; 0 also for an alarm that the first release stored
    "deepest_a",  # fall of the current in this departure
    *("light_a", "trend_a"),  # the current before it, and what the light adds to that each tick
    "astray",  # ticks for which the tracker may still be finding its way back
)


def end_shadow(blip: Record, kept: Record, now: Record, before_a: float, blip_ticks: int) -> None:
    """A shadow may leave too gently to be a step. It has left when the current is back."""
    blip.astray = max(blip.astray - 1, 0.0)
    if not (kept.evidence or kept.lost > 0 or now.low):
        blip.deepest_a, blip.light_a, blip.trend_a = 0.0, before_a, kept.slope
    elif blip.doubt > 0 and now.seen:
        if blip.deepest_a and now.error > max(now.leeway_a, blip.deepest_a / 3):  # it has left in a step
            blip.astray = blip_ticks
        fall_a = blip.light_a - now.current
        if now.low and fall_a <= (1 - _REGAINED) * max(blip.deepest_a, now.leeway_a):
            forgive(kept)
            kept.level, kept.amps, kept.slope, kept.pending = now.current, now.current, 0.0, 0.0
            now.low = False
        blip.deepest_a = max(blip.deepest_a, fall_a)
        _follow_trend(blip, kept)


def _follow_trend(blip: Record, kept: Record) -> None:
    if abs(blip.trend_a) > _RESTLESS * blip.light_a and 0 < kept.lost < 1:
        # Under moving clouds a gentle rise is theirs, and must not pass for the end of a lasting shadow.
        blip.trend_a = kept.slope / (1 - kept.lost)
    most_a = _CLOUD * blip.light_a
    blip.light_a += min(max(blip.trend_a, -most_a), most_a)


def weigh_doubt(
    blip: Record, kept: Record, signals: Records, now: Record, sure: bool, blip_ticks: int
) -> None:
    """Finds `alarm` and `began` in `now`. With `sure`, no blip could have caused this tick's departure."""
    astray = blip.astray and not signals[AMPS].moved and signals[VOLTS].excess < _ASTRAY
    if not (kept.evidence or kept.alarm):
        blip.doubt = blip_ticks
    elif sure:
        blip.doubt = 0.0
    elif now.departed and not astray:
        blip.doubt = max(blip.doubt - 1, 0.0)
    now.began = kept.alarm > 0 and blip.doubt <= 0 and not now.alarm
    now.alarm = kept.alarm > 0 and blip.doubt <= 0
