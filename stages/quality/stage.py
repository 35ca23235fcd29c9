"""Raw readings in; clean, flagged readings and verdicts on the sensors out."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane, forget_strings, lane_for, output_of, strings_of
from stringwatch.models.tracking.middle import ratings
from stringwatch.models.tracking.scans import NO_PEAK, durations_h, previous, running_peak, running_sum
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY
from stringwatch.schemas.verdicts import WHOLE_GROUP
from stringwatch.stages.quality import (
    clock,
    daylight,
    device,
    flips,
    irradiance,
    limits,
    recency,
    silence,
    stuck,
    values,
)
from stringwatch.stages.quality.alarms import Alarms, Change
from stringwatch.stages.quality.sheet import LOW_LIGHT, NIGHT, REASONS, Sheet

_FULL_SUN_A, _DARKEST_SPELL_NS = 8.0, 45 * DAY
_WILD_ROWS = 10
# A reading is counted once, under the first of these that applies.
_COUNTED = (
    *("unused", "sentinel", "unreachable", "implausible_value", "scale_error", "stuck", "night"),
    *("missing", "low_light", "clipped", "curtailed"),
)
_FIRST_REASON = np.select(
    [np.arange(1 << 12) & REASONS[reason] == REASONS[reason] for reason in _COUNTED],
    range(len(_COUNTED)),
    len(_COUNTED),
)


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
        lane = lane_for(state, unit, block.strings, lambda: _fresh(block))
        alarms, counts = Alarms(state, block.strings), Counter[str]()
        admitted = clock.admit(block, lane, counts)
        _watch_clock(lane, alarms, admitted, counts["bad_clock"])
        clean, time_ns, unused = None, block.time_ns[:1], lane["unused"][None]
        if admitted:
            with np.errstate(all="ignore"):
                clean, sheet = self._inspect(admitted, unit, lane, alarms, counts, wired)
            time_ns, unused = clean.time_ns, sheet.marked("unused")
        for reason, count in counts.items():
            if count:
                state.setdefault("counts", {})[reason] = state.get("counts", {}).get(reason, 0) + count
        return clean, alarms.verdicts(time_ns, unused)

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
            for string, unused in zip(strings_of(key), lane["unused"], strict=True)
            if lane["seen_day"] and not unused
        }

    @staticmethod
    def summary(state: State) -> dict[str, dict[str, int]]:
        """Readings set aside, by string and reason. What concerns whole rows stands under ""."""
        found = {WHOLE_GROUP: Counter[str](state.get("counts", {}))}
        for lanes in state.get("lanes", {}).values():
            for key, lane in lanes.items():
                found[WHOLE_GROUP]["unconfirmed_time"] += "waiting" in lane
                for string, unused, counts in zip(
                    strings_of(key), lane["unused"], lane["counts"].T, strict=True
                ):
                    own = dict(zip(_COUNTED, counts.tolist(), strict=False))
                    # Until it first produced, a string that is in use after all had nothing to be judged by.
                    own["not_started"] = own.pop("unused")
                    found.setdefault(string, Counter()).update({"unused_input": 1} if unused else own)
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
        hours = durations_h(time_ns, lane)
        age_h = running_sum(hours, lane["age_h"])
        lane["age_h"] = float(age_h[-1])
        settled = time_ns - lane.setdefault("first_ns", int(time_ns[0])) >= DAY
        declared = self.plant.group(block.group).strings
        in_use = np.array([string in declared or string in wired for string in block.strings])
        known = ratings(self.plant, block, unit), in_use
        sheet = Sheet(block.strings, time_ns, hours, age_h, settled, unit, {}, lane, alarms, counts, *known)
        values.take(block, sheet)
        if unit:
            light = self._check_output(block, sheet)
        else:
            light = np.full(len(time_ns), np.nan) if sheet.irradiance is None else sheet.irradiance / 1000
        sheet.mark("night", (light < NIGHT)[:, None])
        sheet.mark("low_light", ((light >= NIGHT) & (light < LOW_LIGHT))[:, None])
        if unit:
            awake, blind = daylight.follow(alarms.state, self.plant.site(block.group), time_ns, light)
            silence.check(sheet, last_ns, (light >= LOW_LIGHT) | awake, blind)
        device.check(sheet, block.alarms)
        recency.note(sheet)
        cells = _FIRST_REASON[sheet.marks] * len(block.strings) + np.arange(len(block.strings))
        lane["counts"] += np.bincount(cells.ravel(), minlength=lane["counts"].size).reshape(
            lane["counts"].shape
        )
        clean = replace(
            block,
            flags=sheet.marks & 0xFF,
            panel_power_w=values.without_markers(block.panel_power_w, sheet),
            zone_voltage_v=values.without_markers(block.zone_voltage_v, sheet),
            **sheet.values,  # type: ignore[arg-type]
        )
        return clean, sheet

    def _check_output(self, block: Readings, sheet: Sheet) -> Floats:
        """Run the checks on power or current. Returns the light in each row, NaN where unknown."""
        lane = sheet.lane
        values.refuse_unreachable(sheet)
        values.refuse_implausible(sheet)
        output = sheet.output.copy()
        # A peak must last two readings, so that a glitch does not turn every later day into dusk.
        sustained = np.minimum(output, _reading_before(output, lane))
        peak, lane["peak"] = running_peak(sustained, sheet.age_h, lane["peak"])
        group_peak = np.fmax(_group_peak(peak), 0.7 * np.fmax.reduce(sheet.rating))
        _check_scale(sheet, peak, group_peak)
        stuck.check(sheet, peak)
        lane["last"] = output[-1].copy()

        top = np.fmax.reduce(sheet.output, axis=1)
        own_light = np.where(top <= 0, 0, top / group_peak)
        if np.isnan(sheet.rating).all():
            # On the first day the peak so far may be no more than dawn.
            own_light = np.where(
                sheet.settled, own_light, np.minimum(own_light, LOW_LIGHT * top / sheet.floor)
            )
            if (current := sheet.values.get("current_a")) is not None:
                # Nor need the first weeks hold one sunny day, but a string's current tells the light.
                by_current = np.fmax.reduce(current, axis=1) / _FULL_SUN_A
                doubtful = (sheet.time_ns - lane["first_ns"] < _DARKEST_SPELL_NS) & (by_current < own_light)
                own_light = np.where(doubtful, by_current, own_light)
        light = own_light
        if sheet.irradiance is not None:
            irradiance.check(sheet, sheet.irradiance, top, group_peak)
            light = np.where(np.isnan(sheet.irradiance), own_light, sheet.irradiance / 1000)
        limits.check(sheet, self.plant.group(block.group).limit_w, block.status, own_light)
        _mark_unused(sheet, np.fmax(peak, output), light)
        return light


def _fresh(block: Readings) -> Lane:
    count = len(block.strings)
    return {
        "unused": np.zeros(count, bool),
        "counts": np.zeros((len(_COUNTED) + 1, count), np.int64),
        "last": np.full(count, np.nan),
        "last_value": np.full(count, np.nan),
        "peak": np.full(count, NO_PEAK),
        "current_peak": np.full(count, NO_PEAK),
        "flat_from": np.zeros((3, count)),
        "flat_ns": np.zeros(count, np.int64),
        **recency.fresh(count),
        "age_h": 0.0,
        "second": 0.0,
        "second_peak": NO_PEAK,
        "last_light": 0.0,
        "changes": 0.0,
        "plateau": [0, 0.0, 0.0, 0.0],
        "wild_rows": 0,
        "seen_day": False,
    }


def _reading_before(output: Floats, lane: Lane) -> Floats:
    """Each string's own, which for one that reports less often than its group is some rows back."""
    last = lane["last_value" if "last_value" in lane else "last"]
    if (missing := np.isnan(output)).any():
        rows = np.maximum.accumulate(np.where(missing, -1, np.arange(len(output))[:, None]))
        output = np.where(rows < 0, last, np.take_along_axis(output, rows, axis=0))
    lane["last_value"] = output[-1].copy()
    return previous(output, last)


def _group_peak(peak: Floats) -> Floats:
    """The second highest if it is in use, so that one meter that read high does not darken the group."""
    second, first = np.sort(peak, axis=1)[:, [-min(2, peak.shape[1]), -1]].T
    return np.asarray(np.where(second > 0.05 * first, second, first))


def _check_scale(sheet: Sheet, peak: Floats, group_peak: Floats) -> None:
    if "voltage_v" in sheet.values and "current_a" in sheet.values:
        wrong, right = values.disagreement(sheet)
    else:
        light = np.fmax.reduce(sheet.output, axis=1) / group_peak
        if sheet.irradiance is not None:
            light = np.where(np.isnan(sheet.irradiance), light, sheet.irradiance / 1000)
        wrong, right = flips.flipped(sheet, peak, light, sheet.alarms.state.setdefault("flips", {}))
    if wrong.any() or sheet.alarms.watching("scale_error"):
        sheet.alarms.weigh("scale_error", sheet.time_ns, (wrong * 1.0 - right) / 3)
        sheet.refuse("scale_error", wrong, "power_w" if sheet.unit == "W" else "current_a")


def _mark_unused(sheet: Sheet, peak: Floats, light: Floats) -> None:
    """An input that has carried no more than a meter's offset, in a group that has seen daylight."""
    lane, most = sheet.lane, peak.max(axis=1, keepdims=True)
    seen_day = np.logical_or.accumulate(light >= NIGHT) | lane["seen_day"]
    least = 1e-9 if sheet.irradiance is None else sheet.floor / 20
    offset = np.maximum(np.maximum(0.005 * most, np.minimum(0.05 * most, 3 * sheet.floor)), least)
    unused = (peak <= offset) & ~sheet.in_use & seen_day[:, None]
    lane["seen_day"], lane["unused"] = bool(seen_day[-1]), unused[-1].copy()
    sheet.mark("unused", unused)


def _watch_clock(lane: Lane, alarms: Alarms, admitted: Readings | None, wild_rows: int) -> None:
    """A stray date is only counted. A run of them with nothing good between is a broken clock."""
    was = lane["wild_rows"] >= _WILD_ROWS
    lane["wild_rows"] = 0 if admitted else lane["wild_rows"] + wild_rows
    if was != (lane["wild_rows"] >= _WILD_ROWS):
        time_ns = int(admitted.time_ns[0]) if admitted else max(lane["time_ns"], 0)
        alarms.changes.append(Change(time_ns, not was, "bad_clock", WHOLE_GROUP, time_ns))
