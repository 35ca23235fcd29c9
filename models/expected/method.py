"""A lone string, or a group as a whole, against the output expected from irradiance and temperature."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stringwatch.models.comparison import by_date, by_day, by_hour, by_row
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.calendar import Stretch
from stringwatch.models.comparison.group import Sheet, of_the_group
from stringwatch.models.comparison.hours import joined
from stringwatch.models.comparison.outages import Sight
from stringwatch.models.comparison.residuals import Asking, together
from stringwatch.models.comparison.settings import AGAINST_IRRADIANCE, AMONG_STRINGS
from stringwatch.models.comparison.winter import Cold
from stringwatch.models.expected import prior
from stringwatch.models.expected.corrections import CORRECTIONS, Correction, features
from stringwatch.models.expected.memory import ExpectedMemory, recalled
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.store import ModelStore
from stringwatch.models.tracking.lanes import output_of
from stringwatch.models.tracking.middle import CURTAILED, OUT_BELOW
from stringwatch.models.tracking.scans import median, running_sum
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR

# Without a thermometer, the seasons alone move the output by a tenth.
_BLIND = replace(AGAINST_IRRADIANCE, least_drift=(0.06, 0.18))
_GOOD_WM2 = 150
_BEST_DAY = 0.3  # the mean of a clear day and its night, as a share of full sun
_GAIN_DAYS = 4
_FALLEN = 0.7  # of its usual share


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
            return together([self._judge(*pair) for pair in zip(blocks, states, strict=True)])

    def retire(self, state: State, strings: Collection[str]) -> None:
        if memory := recalled(state):
            memory.retire(strings)

    def _judge(self, block: Readings, state: State) -> Asking[Judgement]:
        unit, output = output_of(block)
        if output is None or not output.size or block.irradiance_wm2 is None:
            return Judgement()
        memory = state["memory"] = recalled(state) or ExpectedMemory.blank(unit, block.strings)
        memory.gain = memory.gain if unit == memory.unit else np.nan
        memory.follow(block, unit)
        irradiance = np.where(np.isinf(block.irradiance_wm2), np.nan, np.maximum(block.irradiance_wm2, 0))
        array = _Array(self.plant, block, output, memory, irradiance, CORRECTIONS[self._model])
        verdicts: list[Verdict] = []
        for stretch in array.stretches():
            verdicts += yield from array.judge(stretch)
        verdicts += memory.herald.standing(memory.findings(), block.end_ns, array.terms())
        count, squares = memory.error
        return Judgement(
            verdicts,
            array.as_given(array.expected) if unit == "W" else None,
            gauges={"rmse_w": (squares / count) ** 0.5} if count else {},
        )


class _Array(Sheet):
    """One block on its way through. Its strings are followed only for their level, and their shares of it."""

    memory: ExpectedMemory

    def __init__(
        self,
        plant: Plant,
        block: Readings,
        output: Floats,
        memory: ExpectedMemory,
        irradiance: Floats,
        correction: Correction,
    ) -> None:
        super().__init__(plant, block, output, memory)
        self.irradiance, self.correction = irradiance, correction
        gamma = prior.gamma_of([plant.design(block.group, name) for name in block.strings])
        temp_c = prior.module_temperature(block, irradiance)
        self.prior = prior.relative_output(irradiance, temp_c, memory.unit, gamma)
        self.features = features(irradiance, temp_c)
        self.expected = np.full(self.output.shape, np.nan)
        blind = block.temp_module_c is None and block.temp_air_c is None
        self.settings = _BLIND if blind else AGAINST_IRRADIANCE

    def judge(self, stretch: Stretch) -> Asking[list[Verdict]]:
        memory, (which, ends_ns, daily) = self.memory, stretch
        strings, whole, terms = memory.strings, memory.whole, self.terms()
        cold, peak = self._cold(stretch), _BEST_DAY if daily else 1.0
        rows = self.rows(which, cold.frost & ~cold.warm)
        own, level = by_row.look(strings, rows, AMONG_STRINGS, witnessed=False)
        strings.today = (
            joined(strings.today, by_row.gather(strings, rows, own, level, ends_ns)) or strings.today
        )

        share, usual = strings.profile.shares(rows.time_ns, rows.nominal)
        nominal = np.array([median(self.rating / usual) if self.rated else np.nan, 1])
        curtailed = (self.flags[which] & CURTAILED).any(axis=1)
        output = np.column_stack((np.where(curtailed, np.nan, level), self.prior[which]))
        limited = np.asarray(rows.limited.any(axis=1, keepdims=True))
        array = Rows(rows.time_ns, rows.hours, output, nominal, limited, rows.snowy, peak=peak)
        scene = self.scene(self.settings, peak, which, cold.frost)._replace(nameplate=float(nominal[0]))
        sight, reference = by_row.look(whole, array, scene.settings, witnessed=True)
        if daily and ends_ns:
            yield from by_date.weigh(whole, array, sight, reference, ends_ns, scene)
            by_date.follow_outages(whole, sight.first(), scene)
        else:
            by_row.follow_outages(whole, sight.first(), scene.settings, scene.news)
            yield from by_hour.judge(whole, by_row.gather(whole, array, sight, reference, ends_ns), scene)
        if len(level):
            self._predict(which, array, sight, level, np.where(np.isnan(share) & (len(usual) == 1), 1, share))
        if ends_ns:
            self._learn(ends_ns, scene)
        return memory.herald.announce(of_the_group(scene.news), terms)

    def _cold(self, stretch: Stretch) -> Cold:
        winter, row = self.memory.winter, stretch.rows.start
        if not stretch.daily:
            return winter.cold(self.block, stretch.rows)
        cold = np.array([winter.cold_day(int(self.block.time_ns[row]), self.prior[row] / _BEST_DAY)])
        return Cold(cold, cold, np.zeros(1, bool))

    def _predict(self, which: slice, rows: Rows, sight: Sight, level: Floats, share: Floats) -> None:
        memory, x = self.memory, self.features[which]
        corrected = memory.gain * self.prior[which] * np.exp(self.correction.at(memory.correction, x))
        healthy = sight.expected[:, 0] if np.isnan(memory.gain) or memory.daily else corrected
        good = (self.irradiance[which] >= _GOOD_WM2) & (level >= OUT_BELOW * healthy)
        expected = self.expected[which] = np.where(good & rows.limited[:, 0], level, healthy)[:, None] * share
        good &= ~rows.limited[:, 0]
        np.add.at(
            memory.weather, rows.time_ns[good] // HOUR % 24, np.column_stack((x, np.ones(len(x))))[good]
        )
        if memory.unit == "W":
            misses = np.where(good, np.nansum(self.output[which] - expected, axis=1), 0)
            count, squares = running_sum(np.column_stack((good, misses**2)), memory.error)[-1].tolist()
            memory.error = count, squares

    def _learn(self, now_ns: int, scene: by_hour.Scene) -> None:
        memory = self.memory
        whole, today = memory.whole, memory.whole.today
        moment = by_day.Moment(now_ns, memory.calendar.first_ns, memory.calendar.ends_day(now_ns, today))
        healthy = by_day.learn(whole, moment, scene, True)
        self._learn_shares(moment.ends_day)
        if not moment.ends_day:
            return
        weather, memory.weather = memory.weather[today.hour % 24], np.zeros((24, 3))
        seen = np.isfinite(healthy[:, 0]) & (weather[:, 2] > 0)
        if seen.sum() >= 2:
            x, ratio = weather[seen, :2] / weather[seen, 2:], healthy[seen, 0] - healthy[seen, 1]
            known = self.correction.at(memory.correction, x)
            gain = float(np.exp(np.median(ratio - known)))
            memory.gain += (gain - memory.gain) / _GAIN_DAYS
            memory.gain = gain if np.isnan(memory.gain) else memory.gain
            miss = (ratio - known - np.log(memory.gain)).clip(-0.2, 0.2)
            self.correction.learn(memory.correction, x, miss + known)

    def _learn_shares(self, ends_day: bool) -> None:
        strings = self.memory.strings
        today = strings.today
        # A string that has fallen behind the others keeps the share it had when healthy.
        known = strings.profile.shares(today.hour * HOUR, self.rating)[1]
        healthy = np.where(np.exp(today.output) < _FALLEN * known, np.nan, today.output)
        if len(new := strings.unlearnt()):
            strings.profile.learn(today.hour[new], today.level[new], healthy[new], slice(None))
        if ends_day and len(today.hour):
            strings.end_day(healthy)
