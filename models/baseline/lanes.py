"""A group's stored state, and the cutting of its windows into ticks.

A tick is the run of windows that is judged as one: about 20 ms, or one window if they are longer. A lane is
a set of strings that arrive together. It holds a table with one column a string, and the windows of the tick
that the last block left unfinished.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stringwatch.schemas import Windows
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import MILLISECOND

TICK_NS = 20 * MILLISECOND
# A gap is judged as this many empty ticks at most: any longer one has the same effect.
LONG_GAP_TICKS = 50

Lane = dict[str, Any]


def windows_per_tick(period_ns: int) -> int:
    return min(max(1, round(TICK_NS / period_ns)), 2_000)


@dataclass(slots=True)
class Run:
    """The whole ticks that a block completes. `mean` and `ripple` are (string, channel, window)."""

    lane: Lane
    mean: Floats
    ripple: Floats
    start_ns: int
    ticks: int


def find_lane(lanes: dict[str, Lane], block: Windows, blank: Callable[[], Floats]) -> Lane:
    """The block's lane. Strings that came in another company before bring along what was learnt of them."""
    key = "\0".join(block.strings)
    lane = lanes.get(key)
    if lane is not None and _same_signals(lane, block):
        return lane
    lane = {
        "channels": "\0".join(block.channels),
        "period_ns": block.period_ns,
        "next_ns": None,
        "rest": None,
        "table": blank(),
        "since_ns": {},
    }
    columns = {string: column for column, string in enumerate(block.strings)}
    for old_key in list(lanes):
        names = old_key.split("\0")
        if not columns.keys().isdisjoint(names):
            _hand_over(lanes, lanes.pop(old_key), names, lane, columns, block)
    lanes[key] = lane
    return lane


def _same_signals(lane: Lane, block: Windows) -> bool:
    # A recorder's period is often an estimate, which differs a little from block to block.
    close: bool = abs(lane["period_ns"] - block.period_ns) * 10 <= block.period_ns
    return close and lane["channels"] == "\0".join(block.channels)


def _hand_over(
    lanes: dict[str, Lane], old: Lane, names: list[str], new: Lane, columns: dict[str, int], block: Windows
) -> None:
    moving = [at for at, name in enumerate(names) if name in columns]
    if _same_signals(old, block):
        new["table"][: len(old["table"]), [columns[names[at]] for at in moving]] = old["table"][:, moving]
        new["since_ns"] |= {name: since for name, since in old["since_ns"].items() if name in columns}
        if old["next_ns"] is not None:
            new["next_ns"] = min(old["next_ns"], new["next_ns"] or block.start_ns)
    if staying := [at for at, name in enumerate(names) if name not in columns]:
        lanes["\0".join(names[at] for at in staying)] = old | {
            "table": old["table"][:, staying],
            "rest": None if old["rest"] is None else old["rest"][:, staying],
            "since_ns": {name: since for name, since in old["since_ns"].items() if name not in columns},
        }


def cut(lane: Lane, block: Windows) -> Run:
    """Join the block to what came before it, with NaN for a gap, and keep back an unfinished tick."""
    mean, ripple, period_ns = block.mean, block.ripple, block.period_ns
    size = windows_per_tick(lane["period_ns"])
    start_ns, rest = block.start_ns, lane["rest"]
    missing = 0 if lane["next_ns"] is None else round((start_ns - lane["next_ns"]) / period_ns)
    if missing < 0:  # windows that were judged already
        mean, ripple = mean[:, :, -missing:], ripple[:, :, -missing:]
        start_ns -= missing * period_ns
    if mean.shape[2]:
        lane["next_ns"] = start_ns + mean.shape[2] * period_ns
    if missing > 0:
        if missing > LONG_GAP_TICKS * size:
            missing, rest = LONG_GAP_TICKS * size, None
        gap = np.full((2, *mean.shape[:2], missing), np.nan, np.float32)
        rest = gap if rest is None else np.concatenate((rest, gap), axis=3)
    if rest is not None:
        mean, ripple = np.concatenate((rest[0], mean), axis=2), np.concatenate((rest[1], ripple), axis=2)
        start_ns -= rest.shape[3] * period_ns
    ticks, left = divmod(mean.shape[2], size)
    lane["rest"] = np.array((mean[:, :, -left:], ripple[:, :, -left:]), np.float32) if left else None
    return Run(lane, mean, ripple, start_ns, ticks)
