"""Keeps each string's time moving forward, and safe from a row with a wild date."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from stringwatch.models.tracking.lanes import Lane
from stringwatch.schemas import Readings
from stringwatch.schemas.readings import KEYED, PER_GROUP, PER_STRING
from stringwatch.schemas.times import DAY, FAR_NS, JUMP_NS, YEAR_2001_NS

_ARRAYS = ("time_ns", *PER_STRING, *PER_GROUP)


def admit(block: Readings, lane: Lane, counts: Counter[str]) -> Readings | None:
    """The rows that may go on, in order. The others are counted, or wait in the lane."""
    time_ns, last_ns = block.time_ns, lane["time_ns"]
    steps = np.diff(time_ns, prepend=last_ns)
    if last_ns >= 0 and "waiting" not in lane and steps.min() > 0 and steps.max() <= JUMP_NS:
        lane["pace_ns"] = int(steps[-1])
        return block

    times, places = np.unique(time_ns, return_index=True)
    waiting = _thawed(block, lane.pop("waiting")) if "waiting" in lane else None
    new = times > last_ns
    wild = int(np.count_nonzero(times < last_ns - FAR_NS))
    if waiting and (new & (times < waiting.end_ns)).any():
        counts["bad_clock"] += 1
        waiting = None
    elif waiting:
        new &= times != waiting.end_ns
    counts["bad_clock"] += wild
    counts["repeated_or_late"] += len(time_ns) - int(new.sum()) - wild
    block = block.rows(places[new])
    if waiting:
        block = _joined(waiting, block)
    return _believable(block, lane, counts) if len(block.time_ns) else None


def _believable(block: Readings, lane: Lane, counts: Counter[str]) -> Readings | None:
    last_ns, pace_ns = lane["time_ns"], lane.get("pace_ns", 0)
    # No stream can say what year it is before it has begun, so only here is the wall clock asked.
    tomorrow_ns = time.time_ns() + DAY
    times = block.time_ns.tolist()
    keep = np.ones(len(times), bool)
    for row, now_ns in enumerate(times):
        step_ns = now_ns - last_ns
        if last_ns < 0:
            plain = YEAR_2001_NS <= now_ns <= tomorrow_ns
        else:
            plain = step_ns <= JUMP_NS or step_ns <= min(2 * pace_ns, FAR_NS)
        if not plain:
            future = last_ns >= 0 and step_ns > FAR_NS and last_ns <= tomorrow_ns < now_ns
            if row == len(times) - 1 and not future:
                keep[row], lane["waiting"] = False, _frozen(block.rows([row]))
                break
            if future or times[row + 1] - now_ns > FAR_NS:
                keep[row] = False
                counts["bad_clock"] += 1
                continue
        last_ns, pace_ns = now_ns, step_ns if last_ns >= 0 else 0
    lane["pace_ns"] = pace_ns
    return block if keep.all() else block.rows(keep) if keep.any() else None


def _frozen(row: Readings) -> dict[str, Any]:
    return {name: getattr(row, name) for name in ("strings", *_ARRAYS, *KEYED, "status")}


def _thawed(block: Readings, fields: dict[str, Any]) -> Readings:
    """With the strings of the block, which may have changed meanwhile."""
    places = {name: place for place, name in enumerate(fields["strings"])}
    columns = [places.get(name, -1) for name in block.strings]

    def moved(values: Any) -> Any:
        return None if values is None else np.append(values, [[np.nan]], axis=1)[:, columns]

    fields |= {name: moved(fields[name]) for name in PER_STRING}
    fields["alarms"] = {kind: moved(values) for kind, values in fields.get("alarms", {}).items()}
    for name in ("panel_power_w", "zone_voltage_v"):
        fields[name] = {string: values for string, values in fields[name].items() if string in block.strings}
    return Readings(block.group, **{**fields, "strings": block.strings})


def _joined(first: Readings, rest: Readings) -> Readings:
    """What only one of them measured is missing in the other."""

    def stack(upper: Any, lower: Any) -> Any:
        if lower is None:
            return (
                None
                if upper is None
                else stack(upper, np.full((len(rest.time_ns), *upper.shape[1:]), np.nan))
            )
        if upper is None or upper.shape[1:] != lower.shape[1:]:
            upper = np.full((1, *lower.shape[1:]), np.nan)
        return np.concatenate((upper, lower))

    fields = {name: stack(getattr(first, name), getattr(rest, name)) for name in _ARRAYS}
    for name in KEYED:
        upper, lower = getattr(first, name), getattr(rest, name)
        fields[name] = {key: stack(upper.get(key), lower.get(key)) for key in upper | lower}
    if first.status is not None or rest.status is not None:
        fields["status"] = (*(first.status or [None]), *(rest.status or [None] * len(rest.time_ns)))
    return replace(rest, flags=None, **fields)
