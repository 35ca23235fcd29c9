"""When incomplete rows have waited long enough: by later readings, by the wall clock, or for want of room."""

import time
from dataclasses import dataclass

import numpy as np

from stringwatch.schemas.times import SECOND
from stringwatch.stages.assemble.grid import as_bytes
from stringwatch.stages.assemble.state import Track

# A new group's first rows wait so long, or for some rounds of messages, in case more strings are coming.
FIRST_LOOK_S, _FIRST_ROUNDS, _FIRST_MESSAGES = 2, 4, 32
# What may wait on one track. Past this, the older half goes on as it is.
MOST_CELLS, _MOST_PIECES = 2**20, 20_000
# Of a recording sent flat out, readings may be this far out of order.
PATIENT_STEPS = 2


@dataclass
class Deadline:
    """Up to what time rows go on as they are."""

    passed_ns: int = -1  # later readings of the group have come
    waited_ns: int = -1  # the wall clock has run on, or there is no room: a station is not waited for either


def deadline(track: Track, now_s: float | None, grace_ns: int, has_weather: bool) -> Deadline:
    """It also ends a new track's first look: from then on, a row with all that was seen is complete."""
    grid = track.grid
    due = Deadline(track.reached_ns - max(grid.reach_ns(grace_ns), PATIENT_STEPS * grid.step_ns))
    if track.backlog.cells > MOST_CELLS or len(track.pieces) > _MOST_PIECES:
        due.waited_ns = int(np.median(np.concatenate([piece.time_ns for piece in track.pieces])))
    elif now_s is not None:
        due.waited_ns = _waited_ns(track, now_s - grid.reach_ns(grace_ns) / SECOND)
        if grid.label_ns < 0 and _has_shown_itself(track, now_s):
            grid.settled = as_bytes(track.backlog.mask)
        elif grid.label_ns < 0 and _is_too_soon(track, has_weather):
            due.passed_ns = -1
    return due


def _has_shown_itself(track: Track, now_s: float) -> bool:
    """It has paused, or begun a second round. A back-fill may be coming newest first, so it must pause."""
    since = track.pieces[0 if track.backlog.repeats and not track.number else -1]
    return now_s - since.arrived_s >= FIRST_LOOK_S


def _is_too_soon(track: Track, has_weather: bool) -> bool:
    """In a backlog the caller's clock stands still. A station may lie in another partition, not yet read."""
    if len(track.pieces) < _FIRST_MESSAGES + _FIRST_ROUNDS * len(track.roster.members):
        return True
    return not has_weather and time.time_ns() - track.opened_ns < FIRST_LOOK_S * SECOND


def _waited_ns(track: Track, arrived_s: float) -> int:
    waited_ns = -1
    for piece in track.pieces:
        if piece.arrived_s > arrived_s:
            break
        waited_ns = max(waited_ns, int(piece.time_ns.max()))
    return waited_ns
