"""Whether the voltage of an excursion keeps moving, as a scan's does, or stays put, as a fault's does."""

import math
from typing import NamedTuple, Self

from stringwatch.models.baseline.curve import LEAP
from stringwatch.models.baseline.table import Record

_LONGEST_TICK_S = 1.0  # slower windows cannot show a scan, and temperature alone moves their voltage
_REST_S = 0.8  # a voltage that stays put for so long is not being scanned: all that a deadline of 1 s leaves
_COLLAPSED, _COLLAPSED_REST_S = 0.08, 0.6  # of the anchor's voltage: no scan lingers at short circuit
_SWEPT_S = 0.4  # a fault's own transient is over by then
_SETTLED_S = 1.0  # a standing fault is steady after so long
_LONGEST_S, _MOST_TURNS = 60.0, 8  # beyond these a tracker is hunting
# A move is more than the tracker's dither: so many mean deviations, within these shares of the voltage.
_MOVE_SPREADS, _LEAST_MOVE, _MOST_MOVE = 5, 0.01, 0.02
_TAIL = 0.2  # of a first leap: so much more may be the voltage settling
_PATIENCE, _LONGEST_REST_S = 6, 2.0  # a scan that slows down may rest so many times as long as its last move


class Spans(NamedTuple):
    """The rules' times, in ticks."""

    enabled: bool
    tick_s: float
    rest: int
    collapsed_rest: int
    swept: int
    settled: int
    recent: int
    blip: int

    @classmethod
    def of(cls, tick_s: float, recent: int, blip: int) -> Self:
        times_s = _REST_S, _COLLAPSED_REST_S, _SWEPT_S, _SETTLED_S
        rest, collapsed, swept, settled = (max(2, round(each / tick_s)) for each in times_s)
        return cls(tick_s <= _LONGEST_TICK_S, tick_s, rest, collapsed, swept, settled, recent, blip)


def note_move(path: Record, volts: Record, spans: Spans) -> None:
    """Take a tick of the voltage's signal."""
    path.age += 1
    path.still += 1
    onward = (volts.value - path.furthest_v) * path.heading >= 0
    if onward:
        path.furthest_v = volts.value
    move = (volts.value - (path.mark_v if onward else path.furthest_v)) / path.anchor_v
    if path.age - path.still > spans.rest or path.turns > 2:
        least = _LEAST_MOVE if onward else _MOST_MOVE
    elif onward and path.age > spans.swept and path.turns <= 1:
        least = max(_MOST_MOVE, _TAIL * abs(path.mark_v / path.anchor_v - 1))
    else:
        least = min(max(_MOVE_SPREADS * volts.spread / path.anchor_v, _LEAST_MOVE), _MOST_MOVE)
    if abs(move) > least:
        may_turn = onward and -LEAP < move < 0 and path.age > spans.rest
        slow = min(_PATIENCE * path.still, _LONGEST_REST_S / spans.tick_s) if may_turn else 0.0
        path.patience = max(slow, spans.rest)
        path.turns += not onward
        path.mark_v = path.furthest_v = volts.value
        path.heading, path.still = math.copysign(1, move), 0.0


def has_swept(path: Record, spans: Spans) -> bool:
    return bool(path.age - path.still > spans.swept)


def is_hunting(path: Record, spans: Spans) -> bool:
    return bool(path.turns > _MOST_TURNS or path.age * spans.tick_s > _LONGEST_S)


def is_at_rest(path: Record, volts: float, spans: Spans) -> bool:
    """After a single leap the time counts from its start, which keeps a fault within its deadline."""
    if has_swept(path, spans):
        return bool(path.still >= path.patience)
    return bool(path.age >= (spans.collapsed_rest if volts < _COLLAPSED * path.anchor_v else spans.rest))
