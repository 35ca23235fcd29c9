"""The quality agent, which first assembles rows: readings → clean"""

import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec
from faust import StreamT

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.base import Agent, Event
from stringwatch.agents.state import Row
from stringwatch.schemas.sites import SiteNews
from stringwatch.stages.assemble import FIRST_LOOK_S, UNUSABLE, Assembly
from stringwatch.stages.intake import IntakeStage, Passed, assembly_of
from stringwatch.stages.levels import QUALITY

# While a fast source's rows wait, the incident stage is told so well before it would call the source silent.
_HEARTBEAT_S = 10


class QualityAgent(Agent):
    def __init__(self, app: App) -> None:
        super().__init__(app, QUALITY, "readings")
        self._stage = self._new_stage()
        self._counted: dict[str, Counter[str]] = {}
        self._now_s = 0.0
        self._waiting: dict[str, float] = {}  # groups with rows that wait, and when they were last spoken of
        self._first_looks: dict[str, tuple[float, Event]] = {}  # by group: until when, and its first message
        for reason in UNUSABLE:  # so that an alert sees the first rise
            metrics.SET_ASIDE.labels(self.name, reason)

    async def run(self, stream: StreamT[Any]) -> None:
        async for events in self.batches(stream):
            self.app.exchange.take_in()
            for event in events:
                group = event.value.group
                state = self.state(group)
                with self.rejecting(event):
                    self._pass_on(group, self._stage.step(event.value, state, self._now_s))
                if not _is_new(assembly_of(state, group)):
                    self._end_first_look(group)
                elif group not in self._first_looks:
                    self._first_looks[group] = time.monotonic() + FIRST_LOOK_S + 2, event

    def finish(self, event: Event) -> None:
        """No lag should mean that a new group's rows have gone on, so its first message waits with them."""
        if not (event.value and self._first_looks.get(event.value.group, (0, None))[1] is event):
            event.ack()

    def tick(self, attentive_s: float) -> None:
        self._now_s = attentive_s
        for group, told_s in list(self._waiting.items()):
            state = self.state(group)
            passed, live = self._stage.release(state, attentive_s), state["assembly"].live
            fast = live.pieces and 0 < live.grid.step_ns <= self.app.settings.plant.grace_ns
            if passed:
                self._pass_on(group, passed)
                self.app.table.save((self.name, group))  # no input would bring these about again
            elif fast and attentive_s - told_s >= _HEARTBEAT_S:
                self._pass_on(group, [self._stage.report(state)])
        for group, (until, _) in list(self._first_looks.items()):
            if time.monotonic() > until or not _is_new(self.state(group)["assembly"]):
                self._end_first_look(group)

    def adopt(self) -> None:
        super().adopt()
        self._stage = self._new_stage()
        for group in self.app.settings.plant.retired_groups & self.app.exchange.sites.stations.keys():
            self.app.exchange.tell(SiteNews(station=group))
        for row in self.rows():
            if passed := self._stage.review(row.state):
                self._pass_on(row.group, passed)
                self.app.table.save((self.name, row.group))

    def drop(self, group: str) -> None:
        super().drop(group)
        self._end_first_look(group)
        self._waiting.pop(group, None)
        self._counted.pop(group, None)

    def freeze(self, row: Row) -> Any:
        # The stage keeps running totals, and a commit is a cheap time to pass them on.
        totals = self._totals(row)
        for reason, count in (totals - self._counted.get(row.group, Counter())).items():
            metrics.SET_ASIDE.labels(self.name, reason).inc(count)
        self._counted[row.group] = totals
        return row.state

    def thaw(self, state: Any) -> Any:
        if "assembly" in state:
            state["assembly"] = msgspec.convert(state["assembly"], Assembly)
        return state

    def restore(self, rows: list[Row]) -> None:
        super().restore(rows)
        self._counted = {row.group: self._totals(row) for row in rows}
        self._waiting, self._first_looks = {}, {}
        for row in rows:  # the grace begins again, since another worker's clock means nothing here
            for track in assembly_of(row.state, row.group).tracks():
                for piece in track.pieces:
                    piece.arrived_s = self._waiting[row.group] = self._now_s

    def _new_stage(self) -> IntakeStage:
        return IntakeStage(self.app.settings.plant, self.app.exchange.sites, self.app.exchange.tell)

    def _pass_on(self, group: str, passed: Iterable[Passed]) -> None:
        for clean, verdicts in passed:
            self._waiting.pop(group, None)
            self.send("verdicts", group, verdicts)
            if clean:
                for block in self.app.exchange.sites.neighbours.attach(self.app.settings.plant, clean):
                    self.send("clean", group, block)
                metrics.ROWS.labels("backfill" if clean.backfill else "live").inc(len(clean.time_ns))
            if verdicts.intake:
                self.forget(group, verdicts.intake.retired)
        if any(track.pieces for track in self.state(group)["assembly"].tracks()):
            self._waiting.setdefault(group, self._now_s)
        else:
            self._waiting.pop(group, None)

    def _end_first_look(self, group: str) -> None:
        if group in self._first_looks:
            self._first_looks.pop(group)[1].ack()

    def _totals(self, row: Row) -> Counter[str]:
        assembly_of(row.state, row.group)
        totals: Counter[str] = Counter()
        for counts in self._stage.summary(row.state).values():
            totals.update(counts)
        return totals


def _is_new(assembly: Assembly) -> bool:
    return any(track.pieces and track.grid.label_ns < 0 for track in assembly.tracks())
