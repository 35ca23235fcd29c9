"""Each string against the others of its group, and the group against its site's. It needs no labels."""

from collections.abc import Collection, Sequence

import numpy as np

from stringwatch.models.comparison import by_date, by_day, by_hour, by_row
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.calendar import Stretch
from stringwatch.models.comparison.chronic import Weakness
from stringwatch.models.comparison.findings import News
from stringwatch.models.comparison.group import Sheet, of_the_group
from stringwatch.models.comparison.residuals import Asking, together
from stringwatch.models.comparison.settings import AMONG_GROUPS, AMONG_STRINGS
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.peers import blackout, daily, site
from stringwatch.models.peers.memory import PeersMemory, recalled
from stringwatch.models.peers.weakness import weakness
from stringwatch.models.tracking.lanes import output_of
from stringwatch.models.tracking.middle import CURTAILED, UNUSED
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.plant import Plant

_LEAST_PEAK = 5  # times the faintest reading
_LIVE_V = 50  # no string holds so much in the dark or under deep snow


class Peers(Method[Readings]):
    name = "peers"
    input = "clean"

    def predict(self, blocks: Sequence[Readings], states: Sequence[State]) -> list[Judgement]:
        with np.errstate(all="ignore"):
            return together([self._judge(*pair) for pair in zip(blocks, states, strict=True)])

    def retire(self, state: State, strings: Collection[str]) -> None:
        if memory := recalled(state):
            memory.retire(strings)

    def _judge(self, block: Readings, state: State) -> Asking[Judgement]:
        unit, output = output_of(block)
        if output is None or not output.size:
            return Judgement()
        memory = state["memory"] = recalled(state) or PeersMemory.blank(unit, block.strings)
        memory.follow(block, unit)
        group = _Group(self.plant, block, output, memory)
        verdicts: list[Verdict] = []
        for stretch in group.stretches():
            verdicts += yield from (group.judge_day if stretch.daily else group.judge)(stretch)
        verdicts += memory.herald.standing(memory.findings(), block.end_ns, group.terms())
        shown = unit == "W" and len(block.strings) > 1
        return Judgement(verdicts, group.as_given(group.expected) if shown else None)


class _Group(Sheet):
    """One block on its way through."""

    memory: PeersMemory

    def __init__(self, plant: Plant, block: Readings, output: Floats, memory: PeersMemory) -> None:
        super().__init__(plant, block, output, memory)
        self.expected = np.full(self.output.shape, np.nan)
        self.voltage = None if block.voltage_v is None else self.arranged(block.voltage_v)
        self.meter = memory.meter.read(block, self.output)
        self.trips = blackout.tripped(block.status, len(output))
        self.neighbours = site.neighbours_of(block, memory.whole)

    def judge(self, stretch: Stretch) -> Asking[list[Verdict]]:
        memory, (which, ends_ns, _) = self.memory, stretch
        strings, terms = memory.strings, self.terms()
        cold = memory.winter.cold(self.block, which).likely
        rows = self.rows(which, cold & memory.winter.dark)
        within = self.scene(AMONG_STRINGS, strings.profile.peak, which, cold)
        among = within._replace(settings=AMONG_GROUPS, peak=memory.whole.profile.peak, news=[])
        sight, level = by_row.look(strings, rows, AMONG_STRINGS, witnessed=False)
        self.expected[which] = np.maximum(sight.expected, 0)
        if len(strings.columns) > 1:
            by_row.follow_outages(strings, sight, AMONG_STRINGS, within.news)
        yield from by_hour.judge(strings, by_row.gather(strings, rows, sight, level, ends_ns), within)
        self._end_unused(which, within.news)
        yield from site.judge(memory, rows, self._signs(which, rows, level, cold), ends_ns, among)
        if ends_ns:
            self._learn(ends_ns, within, among)
        return memory.herald.announce(within.news + of_the_group(among.news), terms)

    def judge_day(self, stretch: Stretch) -> Asking[list[Verdict]]:
        memory, which, now_ns = self.memory, stretch.rows, int(self.block.time_ns[stretch.rows.start])
        strings, terms = memory.strings, self.terms()
        best = np.fmax.reduce(self.output[which][0] / strings.profile.usual) / np.float64(
            strings.profile.peak
        )
        cold = np.array([memory.winter.cold_day(now_ns, best)])
        rows = self.rows(which, cold)
        within = self.scene(AMONG_STRINGS, strings.profile.peak, which, cold)
        among = self.scene(AMONG_GROUPS, memory.whole.profile.peak, which, cold)
        sight, level = by_row.look(strings, rows, within.settings, witnessed=False)
        self.expected[which] = np.maximum(sight.expected, 0)
        yield from by_date.weigh(strings, rows, sight, level, now_ns, within)
        if len(strings.columns) > 1:
            by_date.follow_outages(strings, sight, within)
        self._end_unused(which, within.news)
        yield from daily.judge(memory, rows, self._signs(which, rows, level, cold), now_ns, among)
        self._learn(now_ns, within, among)
        return memory.herald.announce(within.news + of_the_group(among.news), terms)

    def rows(self, which: slice, snowy: Bools) -> Rows:
        rows = super().rows(which, snowy)
        return rows._replace(
            blur=self.meter.blur[which],
            legible=rows.legible & self.meter.legible[which],
            voltage=None if self.voltage is None else self.voltage[which],
        )

    def _signs(self, which: slice, rows: Rows, level: Floats, cold: Bools) -> site.Signs:
        level = np.where((self.flags[which] & CURTAILED).any(axis=1), np.nan, np.maximum(level, 0))
        strings = self.memory.strings
        faintest = self.meter.faintest[which] / np.fmax.reduce(strings.profile.usual)
        # In dark weeks the peak so far may be little more than the meter can read.
        peak = np.fmax(strings.profile.peak, _LEAST_PEAK * faintest)
        light = np.where(level > 0, np.minimum(level / peak, 1), level)
        if not strings.standing.days.any():  # the peak so far may be no more than dawn
            light = np.where(rows.usable.any(axis=1), light, np.minimum(light, AMONG_STRINGS.faint_light))
        if self.block.irradiance_wm2 is not None:
            light[np.isfinite(self.block.irradiance_wm2[which])] = np.nan
        volts = np.zeros(len(level)) if rows.voltage is None else np.fmax.reduce(rows.voltage, axis=1)
        trips = self.trips[which]
        return site.Signs(level, light, self.neighbours[which], faintest, cold, trips, volts > _LIVE_V)

    def _end_unused(self, which: slice, news: list[News]) -> None:
        """An input whose string was moved to another has lost nothing."""
        strings, time_ns = self.memory.strings, self.block.time_ns[which]
        for name, outage in list(strings.outages.items()):
            unused = self.flags[which, strings.columns.index(name)] & UNUSED != 0
            if name in self.block.strings and len(since_ns := time_ns[unused & (time_ns > outage.last_ns)]):
                for finding in (each for column, each in strings.findings() if column == name):
                    finding.lost *= finding.track != "outage"
                    news.append(News(int(since_ns[0]), name, finding, int(since_ns[0])))
                strings.drop_findings(name)

    def _weakness(self) -> Weakness | None:
        designs = [self.plant.design(self.block.group, name) for name in self.memory.strings.columns]
        return weakness(self.memory.strings, self.rating, designs, self.memory.daily)

    def _learn(self, now_ns: int, within: Scene, among: Scene) -> None:
        memory = self.memory
        strings, whole, today = memory.strings, memory.whole, memory.strings.today
        moment = by_day.Moment(now_ns, memory.calendar.first_ns, memory.calendar.ends_day(now_ns, today))
        by_day.learn(strings, moment, within, False, self._weakness)
        if len(whole.columns) > 1:
            site.forget_the_grown(whole, now_ns, among)
            by_day.learn(whole, moment, among, True)
        if moment.ends_day and not memory.daily:
            memory.habits.end_day()
            memory.winter.end_day(now_ns, today.hour, today.level / strings.profile.peak, today.lasted_h)
