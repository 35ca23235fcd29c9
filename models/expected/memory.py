"""What `expected` remembers of a group."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from stringwatch.models.comparison import version_1
from stringwatch.models.comparison.group import Memory, stored
from stringwatch.models.comparison.settings import AGAINST_IRRADIANCE
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.verdicts import WHOLE_GROUP


class ExpectedMemory(Memory):
    correction: dict[str, Any] = {}
    gain: float = np.nan  # the group's level over the corrected prior, on healthy days
    weather: Floats = msgspec.field(default_factory=lambda: np.zeros((24, 3)))  # today's features, and rows
    error: tuple[float, float] = (0.0, 0.0)  # readings, and their squared misses in W

    @classmethod
    def blank(cls, unit: str, strings: Sequence[str]) -> "ExpectedMemory":
        return cls(unit, Watch.blank(strings), Watch.blank([WHOLE_GROUP, "irradiance"]))


def recalled(state: State) -> ExpectedMemory | None:
    if found := version_1.latest_lane(state):
        with np.errstate(all="ignore"):
            state["memory"] = _from_version_1(*found)
    return stored(state, ExpectedMemory)


def _from_version_1(unit: str, strings: list[str], lane: Lane) -> ExpectedMemory:
    memory, level, named = ExpectedMemory.blank(unit, strings), lane["level"], lane.get("named", {})
    days, watts = int(level["days"][0]), float(np.nansum(lane["size"]) or len(strings))
    version_1.take_calendar(memory, lane, days)
    memory.correction, memory.error = lane["correction"], tuple(lane["error"])
    memory.winter.frost_ns = lane["snow"]["frost_ns"]
    if days:
        memory.gain = float(level["share"][0])
        version_1.take_shares(memory.strings, lane["size"], days, max(level["ceiling"]))
        version_1.take_shares(memory.whole, np.array([memory.gain, 1]), days, 1.0)
        version_1.take_habits(memory.whole, level, np.ones(1), lane["time_ns"])
        version_1.take_chronic(memory, memory.whole, level, named.get("chronic", []), watts)
    if episode := lane["episodes"].get(WHOLE_GROUP):
        fault = named.get("fault", [])
        version_1.take_episode(memory, memory.whole, WHOLE_GROUP, episode, AGAINST_IRRADIANCE, fault, watts)
    return memory
