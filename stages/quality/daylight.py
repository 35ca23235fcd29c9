"""Learns when a group is awake, so that rows without a value can be told from night."""

from functools import reduce
from itertools import groupby
from operator import or_

import numpy as np

from stringwatch.models.method import State
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.plant import Site
from stringwatch.schemas.times import DAY
from stringwatch.stages import spans
from stringwatch.stages.quality.sheet import LOW_LIGHT
from stringwatch.stages.sun import BRIGHT, ONE_DAYLIGHT_NS, SLOT_NS, SLOTS, slot_of, sun_is_high

_DAYS = 3


def follow(state: State, site: Site, time_ns: Ints, light: Floats) -> tuple[Bools, Bools]:
    """Of the rows whose light is unknown: where it should be awake, and where nothing tells."""
    days: list[list[int]] = state.setdefault("days", [])  # the day since 1970, and a bit for each lit slot
    blind = np.isnan(light)
    awake, unknown = np.zeros_like(blind), blind & (site.latitude is None)
    lit_slots = sorted(set((time_ns[light >= LOW_LIGHT] // SLOT_NS).tolist()))
    lit_days = {
        day: sum(1 << slot % SLOTS for slot in own) for day, own in groupby(lit_slots, lambda at: at // SLOTS)
    }
    blind_days = set((time_ns[blind] // DAY).tolist())
    if blind_days and site.latitude is not None:
        awake = blind & sun_is_high(site, time_ns)
    for day in sorted(lit_days.keys() | blind_days):
        if day in blind_days:
            rows = slice(*time_ns.searchsorted((day * DAY, (day + 1) * DAY)))
            if usual := usual_hours(state, day):
                awake[rows] |= blind[rows] & (usual >> slot_of(time_ns[rows]) & 1 == 1)
                unknown[rows] = False
        if day in lit_days:
            if not days or days[-1][0] != day:
                days[:] = [*days[-_DAYS:], [day, 0]]
            days[-1][1] |= lit_days[day]
    bright = spans.runs(time_ns[light >= BRIGHT], ONE_DAYLIGHT_NS)
    state["bright"] = spans.joined([*map(tuple, state.get("bright", [])[-1:]), *bright], ONE_DAYLIGHT_NS)
    return awake, unknown


def usual_hours(state: State, day: int) -> int:
    """A bit for each slot that was lit on most of the last few days before this one."""
    lit = [bits for each, bits in state.get("days", []) if each < day][-_DAYS:]
    if len(lit) < _DAYS:
        return int(reduce(or_, lit, 0))
    one, two, three = lit
    return int(one & two | one & three | two & three)


def hours_so_far(state: State, time_ns: int) -> int:
    """The usual slots, and those of this day itself, which tomorrow are usual too."""
    day = time_ns // DAY
    return usual_hours(state, day) | sum(int(bits) for each, bits in state.get("days", []) if each == day)


def bright_spells(state: State) -> list[spans.Span]:
    """Those of the last block, and the one before."""
    return [(start, end) for start, end in state.get("bright", [])]
