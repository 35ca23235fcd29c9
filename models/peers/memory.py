"""What `peers` remembers of a group."""

from collections.abc import Sequence

import msgspec
import numpy as np

from stringwatch.models.comparison import version_1
from stringwatch.models.comparison.group import Memory, stored
from stringwatch.models.comparison.settings import AMONG_STRINGS, BY_HABIT
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.method import State
from stringwatch.models.peers.blackout import Habits
from stringwatch.models.peers.meter import Meter
from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas.verdicts import WHOLE_GROUP


class PeersMemory(Memory):
    habits: Habits = msgspec.field(default_factory=Habits)
    meter: Meter = msgspec.field(default_factory=Meter)

    @classmethod
    def blank(cls, unit: str, strings: Sequence[str]) -> "PeersMemory":
        return cls(unit, Watch.blank(strings), Watch.blank([WHOLE_GROUP]))


def recalled(state: State) -> PeersMemory | None:
    if found := version_1.latest_lane(state):
        with np.errstate(all="ignore"):
            state["memory"] = _from_version_1(*found, state.pop("episodes", {}))
    return stored(state, PeersMemory)


def _from_version_1(unit: str, strings: list[str], lane: Lane, episodes: State) -> PeersMemory:
    memory = PeersMemory.blank(unit, strings)
    rating = lane["scale" if "scale" in lane else "rating"]
    scale = rating if np.isfinite(rating).all() else np.ones(len(strings))
    share, days, blackout = lane["share"] * scale, int(lane["days"].max()), lane["blackout"]
    version_1.take_calendar(memory, lane, days)
    if days:
        version_1.take_shares(memory.strings, share, lane["days"], lane["latest_peak"])
        version_1.take_habits(memory.strings, lane, scale, lane["time_ns"])
        version_1.take_chronic(memory, memory.strings, lane, [], 1.0)
        memory.habits = Habits(blackout["today"], blackout["recent"], *blackout["last"])
    memory.strings.arrange(strings + [name for name in episodes if name not in strings])
    for name, episode in episodes.items():
        version_1.take_episode(memory, memory.strings, name, episode, AMONG_STRINGS, [], 1.0)
    if episode := blackout["episodes"].get(WHOLE_GROUP):
        named, watts = lane.get("named", {}).get("fault", []), float(np.nansum(share if days else scale))
        version_1.take_episode(memory, memory.whole, WHOLE_GROUP, episode, BY_HABIT, named, watts)
    return memory
