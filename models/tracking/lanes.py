"""State for the strings that arrive together, which follows each string when that set changes."""

from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any

import numpy as np

from stringwatch.models.method import State
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats

# Each numpy array at the top of a lane has one column a string, on its last axis.
# Everything else describes the lane as a whole.
Lane = dict[str, Any]


def output_of(block: Readings) -> tuple[str, Floats | None]:
    """What strings are compared on, and its unit: power, or current where there is no power."""
    if block.power_w is not None:
        return "W", block.power_w
    return ("", None) if block.current_a is None else ("A", block.current_a)


def lane_for(state: State, unit: str, strings: tuple[str, ...], fresh: Callable[[], Lane]) -> Lane:
    lanes: dict[str, Lane] = state.setdefault("lanes", {}).setdefault(unit, {})
    key = "\0".join(strings)
    if key not in lanes:
        lanes[key] = _gather(lanes, strings, {"time_ns": -1, "step_ns": 0, **fresh()})
    return lanes[key]


def strings_of(key: str) -> list[str]:
    return key.split("\0")


def forget_strings(state: State, strings: Collection[str]) -> None:
    for lanes in state.get("lanes", {}).values():
        for key in [key for key in lanes if not set(strings_of(key)).isdisjoint(strings)]:
            lane, names = lanes.pop(key), strings_of(key)
            staying = np.array([name not in strings for name in names])
            for field, value in lane.items():
                if isinstance(value, np.ndarray):
                    lane[field] = value[..., staying]
            if staying.any():
                lanes["\0".join(name for name in names if name not in strings)] = lane


def _gather(lanes: dict[str, Lane], strings: tuple[str, ...], lane: Lane) -> Lane:
    """Move the strings' columns out of the lanes that hold them. The latest of those gives the rest."""
    places = {string: place for place, string in enumerate(strings)}
    donors = [key for key in lanes if not places.keys().isdisjoint(strings_of(key))]
    for key in sorted(donors, key=lambda key: (lanes[key]["time_ns"], len(key))):
        donor, names = lanes.pop(key), strings_of(key)
        moving = np.array([name in places for name in names])
        targets = [places[name] for name in names if name in places]
        for field, value in donor.items():
            if isinstance(value, np.ndarray):
                if field in lane:  # an earlier release stored more
                    lane[field][..., targets] = value[..., moving]
                donor[field] = value[..., ~moving]
            else:
                lane[field] = deepcopy(value)
        if not moving.all():
            lanes["\0".join(name for name in names if name not in places)] = donor
    return lane
