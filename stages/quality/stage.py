"""Raw readings in; clean, flagged readings and verdicts on the sensors out."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane, forget_strings, lane_for, output_of, strings_of
from stringwatch.models.tracking.middle import ratings
from stringwatch.models.tracking.scans import NO_PEAK, durations_h, running_sum
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality import (
    clock,
    daily,
    daylight,
    device,
    history,
    output,
    recency,
    resolution,
    silence,
    unused,
    values,
)
from stringwatch.stages.quality import counts as tally
from stringwatch.stages.quality.alarms import Alarms, Change
from stringwatch.stages.quality.sheet import LOW_LIGHT, NIGHT, Sheet

_WILD_ROWS = 10


class Quality:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def step(
        self, block: Readings, state: State, wired: Collection[str] = ()
    ) -> tuple[Readings | None, list[Verdict]]:
        """The rows that may go on, if any, and what changed about the sensors.

        `state` is the group's. `wired` are strings known to be in use, besides the declared ones.
        """
        if not len(block.time_ns):
            return None, []
        unit = "W" if block.voltage_v is not None and block.current_a is not None else output_of(block)[0]
        _upgrade(state)
        lane = lane_for(state, unit, block.strings, lambda: _fresh(block))
        alarms, counts = Alarms(state, block.strings), Counter[str]()
        admitted = clock.admit(block, lane, counts)
        _watch_clock(lane, alarms, admitted, counts["bad_clock"])
        clean, time_ns, idle = None, block.time_ns[:1], lane["unused"][None]
        if admitted:
            with np.errstate(all="ignore"):
                clean, sheet = self._inspect(admitted, unit, lane, alarms, counts, wired)
            time_ns, idle = clean.time_ns, sheet.marked("unused")
        for reason, count in counts.items():
            if count:
                state.setdefault("counts", {})[reason] = state.get("counts", {}).get(reason, 0) + count
        return clean, alarms.verdicts(time_ns, idle)

    @staticmethod
    def retire(state: State, strings: Collection[str], time_ns: int) -> list[Verdict]:
        """Forget strings. Returns the verdicts that end their alarms."""
        for string, counts in Quality.summary(state).items():
            if string in strings:  # totals must not fall
                state["counts"] = dict(Counter[str](state.get("counts", {})) + Counter(counts))
        forget_strings(state, strings)
        recency.forget(state, strings)
        for string in strings:
            state.get("flips", {}).pop(string, None)
        return Alarms(state, tuple(strings)).end_all(time_ns)

    @staticmethod
    def in_use(state: State) -> set[str]:
        """The strings that have carried current."""
        return {
            string
            for lanes in state.get("lanes", {}).values()
            for key, lane in lanes.items()
            for string, idle in zip(strings_of(key), lane["unused"], strict=True)
            if lane["seen_day"] and not idle
        }

    @staticmethod
    def summary(state: State) -> dict[str, dict[str, int]]:
        """Readings set aside, by string and reason. What concerns whole rows stands under ""."""
        found = {WHOLE_GROUP: Counter[str](state.get("counts", {}))}
        for lanes in state.get("lanes", {}).values():
            for key, lane in lanes.items():
                found[WHOLE_GROUP]["unconfirmed_time"] += "waiting" in lane
                vacated = lane.get("vacated", np.zeros_like(lane["unused"]))
                for column, string in enumerate(strings_of(key)):
                    own = tally.by_reason(lane, column)
                    if lane["unused"][column]:  # what was counted before a string was moved away still stands
                        own = (own if vacated[column] else {}) | {"not_started": 0, "unused_input": 1}
                    found.setdefault(string, Counter()).update(own)
        return {string: dict(+counts) for string, counts in found.items() if +counts}

    def _inspect(
        self,
        block: Readings,
        unit: str,
        lane: Lane,
        alarms: Alarms,
        counts: Counter[str],
        wired: Collection[str],
    ) -> tuple[Readings, Sheet]:
        last_ns, time_ns = lane["time_ns"], block.time_ns
        whole_days = daily.rows_of(time_ns, lane)
        hours = np.where(whole_days, 24.0, durations_h(time_ns, lane))
        age_h = running_sum(hours, lane["age_h"])
        lane["age_h"] = float(age_h[-1])
        settled = time_ns - lane.setdefault("first_ns", int(time_ns[0])) >= DAY
        named = self.plant.group(block.group).strings
        declared = np.array([string in named for string in block.strings])
        in_use = declared | [string in wired for string in block.strings] if wired else declared
        known = ratings(self.plant, block, unit), declared, in_use
        times = time_ns, hours, age_h, settled, whole_days
        sheet = Sheet(block.strings, *times, unit, {}, block.extra, lane, alarms, counts, *known)
        values.take(block, sheet)
        if unit:
            light = output.check(sheet, self.plant.group(block.group).limit_w, block)
        else:
            light = np.full(len(time_ns), np.nan) if sheet.irradiance is None else sheet.irradiance / 1000
        sheet.mark("night", (light < NIGHT)[:, None])
        sheet.mark("low_light", ((light >= NIGHT) & (light < LOW_LIGHT))[:, None])
        if unit:
            awake, blind = daylight.follow(alarms.state, self.plant.site(block.group), time_ns, light)
            silence.check(sheet, last_ns, (light >= LOW_LIGHT) | awake, blind)
        device.check(sheet, block.alarms)
        recency.note(sheet)
        tally.add(lane["counts"], sheet.marks)
        clean = replace(
            block,
            flags=sheet.marks & 0xFF,
            panel_power_w=values.without_markers(block.panel_power_w, sheet),
            zone_voltage_v=values.without_markers(block.zone_voltage_v, sheet),
            **sheet.values,  # type: ignore[arg-type]
        )
        return clean, sheet


def _fresh(block: Readings) -> Lane:
    count = len(block.strings)
    return {
        "unused": np.zeros(count, bool),
        "counts": tally.fresh(count),
        "last": np.full(count, np.nan),
        **history.fresh(count),
        "current_peak": np.full(count, NO_PEAK),
        "flat_from": np.zeros((3, count)),
        "flat_ns": np.zeros(count, np.int64),
        **recency.fresh(count),
        **resolution.fresh(count),
        **unused.fresh(count),
        "age_h": 0.0,
        "last_light": 0.0,
        "changes": 0.0,
        "wild_rows": 0,
        "seen_day": False,
    }


def _upgrade(state: State) -> None:
    """Give the lanes that an earlier release stored what it did not keep."""
    history.upgrade(state)
    for lanes in state.get("lanes", {}).values():
        for lane in lanes.values():
            if "started" not in lane:
                lane.pop("plateau", None)
                lane |= unused.of_earlier_release(lane) | resolution.fresh(len(lane["unused"]))
                lane["counts"] = tally.of_earlier_release(lane["counts"])


def _watch_clock(lane: Lane, alarms: Alarms, admitted: Readings | None, wild_rows: int) -> None:
    """A stray date is only counted. A run of them with nothing good between is a broken clock."""
    was = lane["wild_rows"] >= _WILD_ROWS
    lane["wild_rows"] = 0 if admitted else lane["wild_rows"] + wild_rows
    if was != (lane["wild_rows"] >= _WILD_ROWS):
        time_ns = int(admitted.time_ns[0]) if admitted else max(lane["time_ns"], 0)
        alarms.changes.append(Change(time_ns, not was, "bad_clock", WHOLE_GROUP, time_ns))
