"""A lone string, or a group as a whole, against the output expected from irradiance and temperature."""

from collections.abc import Collection, Sequence

import numpy as np

from stringwatch.models.expected import prior, snow
from stringwatch.models.expected.corrections import CORRECTIONS, Correction, features
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.store import ModelStore
from stringwatch.models.tracking import chronic, episodes, habits
from stringwatch.models.tracking.days import days, find_midnight, hour_of_day
from stringwatch.models.tracking.episodes import OUT_BELOW, Grade, Patience, Rows
from stringwatch.models.tracking.lanes import Lane, forget_strings, lane_for, output_of
from stringwatch.models.tracking.middle import CURTAILED, LIMITED, address, middle, ratings, readable
from stringwatch.models.tracking.scans import durations_h, running_sum
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR
from stringwatch.schemas.verdicts import WHOLE_GROUP

# A loss must outlast a spell of curtailment, which can look the same.
_PATIENCE = Patience(loss_h=7.0, faint_ns=HOUR, reference="what the irradiance suggests")
# Seven hours average out most of the hourly noise (2.5 / √7 is about 1), and outlast most shade.
_LEAST_LOSS, _SIGMAS, _HEED_DIPS = 0.08, 1.0, 0.5
# Without a thermometer, the seasons alone move the output by a tenth.
_LEAST_DRIFT, _LEAST_DRIFT_BLIND = 0.08, 0.15
_FAINT_WM2, _GOOD_WM2 = 50, 150
_LEVEL = (WHOLE_GROUP,)


class Expected(Method[Readings]):
    name = "expected"
    input = "clean"
    options = ("model",)

    def __init__(self, plant: Plant, store: ModelStore) -> None:
        super().__init__(plant, store)
        self._model = str(self.settings.get("model", "linear"))
        check_choice("[methods.expected] model", self._model, CORRECTIONS)

    def predict(self, blocks: Sequence[Readings], states: Sequence[State]) -> list[Judgement]:
        with np.errstate(all="ignore"):
            return [self._judge(block, state) for block, state in zip(blocks, states, strict=True)]

    def retire(self, state: State, strings: Collection[str]) -> None:
        forget_strings(state, strings)

    def _judge(self, block: Readings, state: State) -> Judgement:
        unit, output = output_of(block)
        if output is None or not output.size or block.irradiance_wm2 is None:
            return Judgement()
        lane = lane_for(state, unit, block.strings, lambda: _fresh(block))
        _follow_nameplates(lane, ratings(self.plant, block, unit))
        gamma = prior.gamma_of([self.plant.design(block.group, name) for name in block.strings])
        irradiance = np.where(np.isinf(block.irradiance_wm2), np.nan, np.maximum(block.irradiance_wm2, 0))
        array = _Array(block, lane, unit, output, irradiance, CORRECTIONS[self._model], gamma)
        verdicts: list[Verdict] = []
        lit = array.irradiance >= _GOOD_WM2
        for rows in days(block.time_ns, lit, lane, lambda now_ns: verdicts.extend(array.end_day(now_ns))):
            verdicts.extend(array.judge(rows))
        verdicts += episodes.standing(lane["episodes"], _LEVEL, block.end_ns, _PATIENCE)
        count, squares = lane["error"]
        return Judgement(
            address(verdicts, block, array.flags, lane),
            array.expected if unit == "W" else None,
            gauges={"rmse_w": (squares / count) ** 0.5} if count else {},
        )


def _fresh(block: Readings) -> Lane:
    count = len(block.strings)
    return {
        "rated": False,  # the level is a share of the nameplates, not in watts
        "size": np.full(count, np.nan),  # output over the group's level
        "sized": np.zeros(count, bool),  # learnt
        "made": np.zeros((2, count)),  # today: each string's output, and the level meanwhile
        # The group's level is followed like a single string.
        "level": _fresh_level() | chronic.fresh(1, int(block.time_ns[0])),
        "correction": {},
        "snow": snow.fresh(),
        "episodes": {},
        "error": [0.0, 0.0],
    }


def _fresh_level() -> Lane:
    return {
        **habits.fresh(1),
        "weather": np.zeros((24, 2)),
        "ceiling": [0.0, 0.0],  # up to yesterday, and today
    }


def _follow_nameplates(lane: Lane, rating: Floats) -> None:
    """They serve until sizes are learnt. If they change before any is, the day's sums begin again."""
    if lane["sized"].any():
        if lane["rated"]:
            lane["size"] = np.where(lane["sized"], lane["size"], rating)
        return
    lane["rated"] = bool(np.isfinite(rating).all())
    size = rating if lane["rated"] else rating * np.nan
    if not np.array_equal(size, lane["size"], equal_nan=True):
        lane["size"], lane["made"] = size, np.zeros_like(lane["made"])
        lane["level"] |= _fresh_level()


class _Array:
    """One block on its way through."""

    def __init__(
        self,
        block: Readings,
        lane: Lane,
        unit: str,
        output: Floats,
        irradiance: Floats,
        correction: Correction,
        gamma: float | None,
    ) -> None:
        self.block, self.lane, self.watts, self.correction = block, lane, unit == "W", correction
        self.output, self.flags = readable(block, output)
        self.irradiance = irradiance
        temp_c = prior.module_temperature(block, irradiance)
        self.prior = prior.relative_output(irradiance, temp_c, unit, gamma)
        self.features = features(irradiance, temp_c)
        self.hours = durations_h(block.time_ns, lane)
        self.row_flags = np.bitwise_or.reduce(self.flags, axis=1)
        self.expected = np.full(output.shape, np.nan)

    def judge(self, rows: slice) -> list[Verdict]:
        lane, own, output = self.lane, self.lane["level"], self.output[rows]
        time_ns, hours, irradiance = self.block.time_ns[rows], self.hours[rows], self.irradiance[rows]
        size = np.ones(output.shape[1]) if np.isnan(lane["size"]).all() else lane["size"]
        level = middle(output / size)[:, None]
        reference = (self.prior[rows] * np.exp(self.correction.at(lane["correction"], self.features[rows])))[
            :, None
        ]
        bright = irradiance[:, None] >= _GOOD_WM2
        fine = bright & (self.row_flags[rows, None] & LIMITED == 0) & np.isfinite(level)
        share = habits.shares(own, level, reference, fine & (level > 0), lane["rated"])
        healthy_level = share * reference
        # Until an inverter's limit is known, only its ceiling so far can tell clipping from a loss.
        fine &= ~(
            (np.abs(level / own["ceiling"][0] - 1) < 0.03) & (level < healthy_level * (1 - own["allowance"]))
        )
        ratio = level / healthy_level
        expected = np.where(bright & ~fine & (ratio >= OUT_BELOW), level, healthy_level) * size
        self.expected[rows] = expected if size is lane["size"] or len(size) == 1 else np.nan

        hour = hour_of_day(time_ns)
        fit = fine & (ratio >= OUT_BELOW)
        if fit.any():
            self._gather(rows, hour, level, reference, fit)
        own["ceiling"][1] = float(np.fmax.reduce(level[:, 0], initial=own["ceiling"][1]))

        both = np.isfinite(output + expected)
        measured_w, expected_w = (np.where(both, each, 0).sum(axis=1)[:, None] for each in (output, expected))
        if not self.watts:
            measured_w = expected_w = measured_w * np.nan
        else:
            misses = np.column_stack((fit, np.where(fit, measured_w - expected_w, 0) ** 2))
            lane["error"] = running_sum(misses, lane["error"])[-1].tolist()
        grade = np.where(bright, Grade.COARSE, irradiance[:, None] >= _FAINT_WM2) + fine
        grade[~np.isfinite(ratio) | (self.row_flags[rows, None] & CURTAILED != 0)] = Grade.NOTHING
        snowy = snow.likely(lane["snow"], self.block, rows, irradiance, ratio[:, 0])[:, None]
        limit = habits.limits(own, hour, _HEED_DIPS)
        readings = Rows(time_ns, hours, ratio, limit, grade, measured_w, expected_w, snowy)
        return episodes.follow(lane["episodes"], _LEVEL, readings, own["allowance"], _PATIENCE)

    def _gather(self, rows: slice, hour: Ints, level: Floats, reference: Floats, fit: Bools) -> None:
        lane, hours, output = self.lane, self.hours[rows], self.output[rows]
        habits.gather(lane["level"], hour, hours, level, reference, fit)
        taken = fit[:, 0]
        np.add.at(lane["level"]["weather"], hour[taken], self.features[rows][taken] * hours[taken, None])
        output, level = output[taken], level[taken]
        pairs = np.stack((np.where(output > 0, output, 0), np.where(output > 0, level, 0)), axis=1)
        lane["made"] = running_sum(pairs * hours[taken, None, None], lane["made"])[-1].copy()

    def end_day(self, time_ns: int) -> list[Verdict]:
        lane, own = self.lane, self.lane["level"]
        own["ceiling"] = [max(own["ceiling"][0] * 0.99, own["ceiling"][1]), 0.0]
        made, reference, hours = own["sums"][:, :, 0].T.copy()
        weather, own["weather"] = own["weather"], np.zeros((24, 2))
        (energy, meanwhile), lane["made"] = lane["made"], np.zeros_like(lane["made"])
        find_midnight(made, lane, time_ns)
        standing = episodes.evidence(lane["episodes"], _LEVEL, _PATIENCE)
        if not habits.learn(own, standing, _LEAST_LOSS, _SIGMAS, relative=False)[0]:
            return []

        # A string that has fallen behind the others keeps the size it had when healthy.
        size, today = lane["size"], energy / meanwhile
        first = np.isfinite(today) & ~lane["sized"] & ~(today < 0.7 * size)
        size = np.where(today > size * (1 - _LEAST_LOSS / 2), size + 0.2 * (today - size), size)
        lane["size"], lane["sized"] = np.where(first, today, size), lane["sized"] | first

        seen = hours >= 0.25
        x = weather[seen] / hours[seen, None]
        miss = np.log(made[seen] / reference[seen] / own["share"][0]).clip(-0.2, 0.2)
        self.correction.learn(lane["correction"], x, miss + self.correction.at(lane["correction"], x))
        blind = self.block.temp_module_c is None and self.block.temp_air_c is None
        totals = np.array([energy.sum() if self.watts else np.nan]), np.array([hours.sum()])
        return chronic.review(own, _LEVEL, time_ns, totals, _LEAST_DRIFT_BLIND if blind else _LEAST_DRIFT)
