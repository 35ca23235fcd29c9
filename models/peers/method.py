"""Each string against the robust middle of its group. It needs no irradiance sensor and no labels."""

from collections.abc import Collection, Sequence

import numpy as np

from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.peers import blackout, families, sizes
from stringwatch.models.tracking import chronic, episodes, habits
from stringwatch.models.tracking.days import days, find_midnight, hour_of_day
from stringwatch.models.tracking.episodes import OUT_BELOW, Grade, Patience, Rows
from stringwatch.models.tracking.lanes import Lane, forget_strings, lane_for, output_of
from stringwatch.models.tracking.middle import (
    CURTAILED,
    DIM,
    LIMITED,
    NIGHT,
    address,
    middle,
    ratings,
    readable,
)
from stringwatch.models.tracking.scans import (
    NO_PEAK,
    durations_h,
    median,
    previous,
    running_peak,
    running_sum,
)
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import MINUTE
from stringwatch.schemas.verdicts import WHOLE_GROUP

_PATIENCE = Patience(loss_h=4.0, faint_ns=20 * MINUTE, reference="what its peers suggest")
_LEAST_LOSS, _SIGMAS, _HEED_DIPS = 0.04, 2.5, 1.25
_LEAST_DRIFT = 0.06
# Shares of the group's peak. Below the second, shade and an inverter's own needs outweigh a loss.
_FAINT_LIGHT, _GOOD_LIGHT = 0.03, 0.12
_STEP, _DAWN_H = 0.7, 2.0
# A current meter's offset and dead band reach a few tenths of an ampere.
_FAINTEST_A = 0.5
# What was learnt in a dull spell does not hold in light this many times stronger.
_BEYOND = 2.5
_FAMILIAR_DAYS = 5
_SORTING_DAYS = 14


class Peers(Method[Readings]):
    name = "peers"
    input = "clean"

    def predict(self, blocks: Sequence[Readings], states: Sequence[State]) -> list[Judgement]:
        with np.errstate(all="ignore"):
            return [self._judge(block, state) for block, state in zip(blocks, states, strict=True)]

    def retire(self, state: State, strings: Collection[str]) -> None:
        forget_strings(state, strings)
        for string in strings:
            state.get("episodes", {}).pop(string, None)

    def _judge(self, block: Readings, state: State) -> Judgement:
        unit, output = output_of(block)
        if output is None or not output.size:
            return Judgement()
        lane = lane_for(state, unit, block.strings, lambda: self._fresh(block, unit))
        rating, declared = ratings(self.plant, block, unit), self.plant.group(block.group).strings
        sizes.rescale(lane, rating)
        families.regroup(lane, [self.plant.design(block.group, name) for name in block.strings])
        known = rating, np.array([name in declared for name in block.strings])
        open_episodes = state.setdefault("episodes", {})
        group = _Group(block, lane, open_episodes, *readable(block, output), unit == "W", *known)
        verdicts: list[Verdict] = []
        lit = (group.flags & DIM == 0).any(axis=1)
        for rows in days(block.time_ns, lit, lane, lambda now_ns: verdicts.extend(group.end_day(now_ns))):
            verdicts.extend(group.judge(rows))
        verdicts.sort(key=lambda verdict: (verdict.time_ns, verdict.string))
        verdicts += group.standing()
        return Judgement(verdicts, group.expected if group.watts and len(block.strings) > 1 else None)

    def _fresh(self, block: Readings, unit: str) -> Lane:
        count = len(block.strings)
        facing = families.declared([self.plant.design(block.group, name) for name in block.strings])
        return {
            **habits.fresh(count),
            **chronic.fresh(count, int(block.time_ns[0])),
            # What the shares and families were learnt under, so that they can follow a changed plant file.
            "scale": sizes.scale(ratings(self.plant, block, unit)),
            "facing": facing,
            "family": facing.copy(),
            "ceiling": np.zeros((2, count)),  # the highest output: up to yesterday, and today
            "last_ratio": np.full(count, np.nan),
            "stepped": np.zeros(count, bool),
            "bright_h": np.zeros(count),
            "last": np.full(count, np.nan),
            "resolution": np.inf,
            "age_h": 0.0,
            "peak": NO_PEAK,
            "last_level": np.inf,
            "latest_peak": 0.0,
            "known_peak": np.inf,  # when the strings last learnt
            "blackout": blackout.fresh(),
        }


class _Group:
    """One block on its way through. Outputs are scaled by nameplate where every string has one."""

    def __init__(
        self,
        block: Readings,
        lane: Lane,
        open_episodes: State,
        output: Floats,
        flags: Ints,
        watts: bool,
        rating: Floats,
        declared: Bools,
    ) -> None:
        self.block, self.lane, self.episodes = block, lane, open_episodes
        self.output, self.flags, self.watts = output, flags, watts
        self.rated, self.scale, self.declared = bool(np.isfinite(rating).all()), lane["scale"], declared
        self.hours = durations_h(block.time_ns, lane)
        self.age_h = running_sum(self.hours, lane["age_h"])
        lane["age_h"] = float(self.age_h[-1])
        self.expected = np.full(output.shape, np.nan)
        # The smallest change ever seen: a logger that counts in steps of 100 W cannot show less.
        change = np.abs(output - previous(output, lane["last"]))
        self.resolution = np.minimum.accumulate(np.where(change > 0, change, np.inf).min(axis=1))
        self.resolution = np.minimum(self.resolution, lane["resolution"])
        lane["last"], lane["resolution"] = output[-1].copy(), float(self.resolution[-1])
        self.trips = blackout.tripped(block.status, len(output))
        self.alone = np.asarray(~(flags & CURTAILED).any(axis=1))  # rows that `expected` cannot watch
        if block.irradiance_wm2 is not None:
            self.alone &= np.isnan(block.irradiance_wm2)

    def judge(self, rows: slice) -> list[Verdict]:
        lane, time_ns = self.lane, self.block.time_ns[rows]
        scaled = self.output[rows] / self.scale
        # A string joins the reference once its share is known, unless none is.
        new = np.isnan(lane["share"])
        size = np.ones(len(new)) if new.all() else lane["share"]
        level = middle(scaled / size)
        sustained = np.minimum(level, previous(level, lane["last_level"]))
        peak, mark = running_peak(sustained, self.age_h[rows], lane["peak"])
        lane["last_level"] = float(level[-1])
        lane["peak"], lane["latest_peak"] = float(mark), float(peak[-1])
        peak = np.fmax(peak, level)
        verdicts = []
        if self.alone[rows].any() or lane["blackout"]["episodes"]:
            peak_w = peak * np.where(np.isnan(scaled), 0, np.nan_to_num(size) * self.scale).sum(axis=1)
            light = self._first_light(rows, level / peak) if new.all() else level / peak
            found = blackout.follow(
                lane["blackout"],
                time_ns,
                self.hours[rows],
                light,
                peak_w if self.watts else peak_w * np.nan,
                self.alone[rows],
                self.trips[rows],
            )
            verdicts = address(found, self.block, self.flags, lane)
        else:
            blackout.pause(lane["blackout"])
        return verdicts + self._compare(rows, scaled, size, level, peak)

    def _first_light(self, rows: slice, light: Floats) -> Floats:
        """Before a whole day is known, the peak so far may be no more than dawn."""
        dim = (self.flags[rows] & DIM != 0).all(axis=1)
        return np.where(dim, np.minimum(light, _FAINT_LIGHT), light)

    def _compare(
        self, rows: slice, scaled: Floats, size: Floats, level: Floats, peak: Floats
    ) -> list[Verdict]:
        lane, time_ns, flags = self.lane, self.block.time_ns[rows], self.flags[rows]
        reference = np.repeat(level[:, None], len(size), axis=1)
        for columns in families.members(lane["family"]):
            own = middle(scaled[:, columns] / size[columns])
            # A family that is dead as a whole is still seen beside the rest.
            reference[:, columns] = np.where(own >= OUT_BELOW * level, own, level)[:, None]
        light = reference / peak[:, None]
        bright = (light >= _GOOD_LIGHT) & (flags & DIM == 0)
        # An undeclared input that the quality stage let through is in use, however small.
        raw = np.where(bright, scaled / reference, np.nan)
        producing = raw > np.where(self.declared, OUT_BELOW, 0.001)
        new = lane["days"] == 0
        stepped = self._stepped(raw, self.hours[rows]) if new.any() else new
        share = habits.shares(lane, scaled, reference, producing & ~stepped, self.rated)
        # One that has never produced is in use only because the plant file says so: expect a peer's output.
        expected = np.where(np.isnan(share), 1, share) * reference
        ratio = scaled / expected
        self.expected[rows] = np.maximum(expected * self.scale, 0)

        hour, output = hour_of_day(time_ns), self.output[rows]
        fine = bright & (flags & LIMITED == 0) & np.isfinite(ratio)
        habits.gather(lane, hour, self.hours[rows], scaled, reference, fine & (ratio >= OUT_BELOW))
        lane["ceiling"][1] = np.fmax(lane["ceiling"][1], np.fmax.reduce(output))
        if len(size) == 1:
            return []
        # At its own ceiling a string may be clipping while its peers are not.
        fine &= ~((np.abs(output / lane["ceiling"][0] - 1) < 0.02) & (ratio < 1 - lane["allowance"]))
        fine &= (stepped | ~new) & ~(level > _BEYOND * lane["known_peak"])[:, None]
        faint = (light >= _FAINT_LIGHT) & (flags & NIGHT == 0) & ~new
        if self.block.current_a is not None:
            faint &= np.fmax.reduce(self.block.current_a[rows], axis=1, keepdims=True) >= _FAINTEST_A
        blur = np.where(new, 0, self.resolution[rows, None] / self.expected[rows])
        faint &= blur < 0.25
        familiar = fine & (lane["visits"][hour] >= _FAMILIAR_DAYS)
        grade = np.where(bright, Grade.COARSE, faint) + fine + familiar
        grade[~np.isfinite(ratio)] = Grade.NOTHING
        watts = (output, self.expected[rows]) if self.watts else (output * np.nan,) * 2
        limit = np.fmax(habits.limits(lane, hour, _HEED_DIPS), np.minimum(blur, 1))
        readings = Rows(time_ns, self.hours[rows], ratio, limit, grade, *watts)
        return episodes.follow(self.episodes, self.block.strings, readings, lane["allowance"], _PATIENCE)

    def _stepped(self, ratio: Floats, hours: Floats) -> Bools:
        """On its first day, only a sudden fall tells a string's loss from its facing another way."""
        bright_h = running_sum(np.isfinite(ratio) * hours[:, None], self.lane["bright_h"])
        self.lane["bright_h"] = bright_h[-1].copy()
        fell = (ratio < _STEP * previous(ratio, self.lane["last_ratio"])) & (bright_h > _DAWN_H)
        stepped: Bools = np.logical_or.accumulate(fell) | self.lane["stepped"]
        self.lane["last_ratio"], self.lane["stepped"] = ratio[-1].copy(), stepped[-1].copy()
        return stepped

    def end_day(self, time_ns: int) -> list[Verdict]:
        lane, strings = self.lane, self.block.strings
        blackout.end_day(lane["blackout"])
        lane["stepped"][:] = False
        lane["ceiling"] = np.stack(
            (np.maximum(lane["ceiling"][0] * 0.99, lane["ceiling"][1]), np.zeros(len(strings)))
        )
        made, hours = lane["sums"][:, 0].copy(), lane["sums"][:, 2].copy()
        find_midnight(made.sum(axis=1), lane, time_ns)
        standing = episodes.evidence(self.episodes, strings, _PATIENCE)
        if lane["latest_peak"] > _BEYOND * lane["known_peak"]:
            habits.forget(lane, standing < 1)
        learnt = habits.learn(lane, standing, _LEAST_LOSS, _SIGMAS, relative=len(strings) > 1)
        if not learnt.any() or len(strings) == 1:
            return []
        lane["known_peak"] = lane["latest_peak"]
        if len(strings) >= 4 and median(lane["days"]) <= _SORTING_DAYS:
            hourly = np.roll(
                np.where(learnt, made / hours / lane["share"], np.nan), -lane["midnight"], axis=0
            )
            family = families.split(lane["family"], hourly)
            habits.forget(lane, np.isin(lane["family"], lane["family"][family != lane["family"]]))
            lane["family"] = family
        energy_wh = made.sum(axis=0) * (self.scale if self.watts else np.nan)
        weakness = families.weakness(lane["share"], self.rated, lane["family"], lane["days"])
        return chronic.review(lane, strings, time_ns, (energy_wh, hours.sum(axis=0)), _LEAST_DRIFT, weakness)

    def standing(self) -> list[Verdict]:
        block = self.block
        dark = episodes.standing(
            self.lane["blackout"]["episodes"], (WHOLE_GROUP,), block.end_ns, blackout.PATIENCE
        )
        own = (
            episodes.standing(self.episodes, block.strings, block.end_ns, _PATIENCE) if self.episodes else []
        )
        return address(dark, block, self.flags, self.lane) + own
