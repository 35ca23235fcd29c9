"""The incident agent: verdicts → faults and status"""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from faust import StreamT
from faust.types import TP

from stringwatch.agents.app import App
from stringwatch.agents.base import Agent, Event
from stringwatch.agents.listening import Listening
from stringwatch.agents.state import Row
from stringwatch.schemas import Incident, Verdict
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.incidents import GroupState, IncidentStage, describe, silence, waiting
from stringwatch.stages.levels import INCIDENTS

log = logging.getLogger(__name__)
# How long a method may hold up the others' verdicts before they go on without it.
PATIENCE_S = 10


class IncidentAgent(Agent):
    def __init__(self, app: App, inputs: Mapping[str, str]) -> None:
        """`inputs` gives the input of each method in service."""
        super().__init__(app, INCIDENTS, "verdicts")
        self._inputs = inputs
        self._stage = IncidentStage(app.settings.plant, inputs)
        self._listening = Listening(app, inputs.values())
        self._now_s = 0.0
        # (group, back-fill, stream): the event times that methods, and late ones, must reach, and since when
        self._waits: dict[tuple[str, int, str], tuple[int, int, float]] = {}
        self._changed: set[str] = set()  # groups whose status must be told anew
        self._told: dict[str, tuple[Any, ...]] = {}
        self._new_figures: dict[str, Incident] = {}
        # Read by the metrics thread, so entries are replaced and never changed.
        self.statuses: dict[str, GroupStatus] = {}
        self.open: dict[str, Incident] = {}

    async def run(self, stream: StreamT[Any]) -> None:
        async for events in self.batches(stream):
            by_group: dict[str, list[Event]] = {}
            for event in events:
                by_group.setdefault(event.value.group, []).append(event)
            for group, own in by_group.items():
                self._listening.heard_s.setdefault(group, self._now_s)
                self._changed.add(group)
                with self.rejecting(*own):
                    self._take_in([event.value for event in own], self.state(group))

    def tick(self, attentive_s: float) -> None:
        self._now_s = attentive_s
        for group in list(self._changed):
            state = self.state(group)
            for number, track in {0: state, **state.backfills}.items():
                for key, stream in track.streams.items():
                    if (group, number, key) not in self._waits:
                        late_ns = waiting.late_target_ns(stream)
                        self._waits[group, number, key] = stream.seen_ns, late_ns, attentive_s
            if not self.app.settings.recorded:
                self._declare(silence.lapses(state, self._listening.outlook(group, time.time_ns())), state)
        self._stop_waiting_for_slow_methods()
        if not self.app.settings.recorded:
            self._notice_silence()
        while self._changed:
            self._tell_status(self._changed.pop())

    def adopt(self) -> None:
        super().adopt()
        plant = self.app.settings.plant
        self._stage = IncidentStage(plant, self._inputs)
        self._expect_declared_groups()
        for row in self.rows():
            if changed := self._stage.adopt(row.state, time.time_ns()):
                self._amend(row.group, changed)
            self._changed.add(row.group)
            if self._stage.is_given_up(row.state):
                self.drop(row.group)

    def drop(self, group: str) -> None:
        self._tell(self._stage.close_all(self.state(group), time.time_ns()))
        # Readers that follow the topic see an empty status. Compaction then removes that too.
        self.send("status", group, GroupStatus.empty(group))
        self.app.channels.erase("status", group)
        self.statuses.pop(group, None)
        self._listening.heard_s.pop(group, None)
        self._changed.discard(group)
        super().drop(group)

    def flush(self) -> None:
        while self._new_figures:
            self._send(self._new_figures.popitem()[1])

    def new_state(self, group: str) -> Any:
        return GroupState(group)

    def thaw(self, state: Any) -> Any:
        return msgspec.convert(state, GroupState)

    def restore(self, rows: list[Row]) -> None:
        """Until now the metrics have shown what was last known, so that no alert resolves in an outage."""
        super().restore(rows)
        self._listening.heard_s = {}
        for row in rows:
            self._listening.expect(row.state, self._now_s)
        self._changed, self._waits, self._told, self._new_figures = {row.group for row in rows}, {}, {}, {}
        self.statuses = {row.group: self._stage.status(row.state) for row in rows}
        cases = (describe.incident(row.state, *each) for row in rows for each in row.state.cases.items())
        self.open = {incident.id: incident for incident in cases}

    def _take_in(self, messages: list[Verdicts], state: GroupState) -> None:
        self._tell(self._stage.step(messages, state))
        live = [message for message in messages if not message.backfill]
        if any(silence.is_sign_of_life(message, state) for message in live):
            self._listening.heard_s[state.group] = self._now_s
            if ended := silence.heard(state, time.time_ns()):
                self._tell(self._stage.declare(silence.METHOD, ended, state))
        for intake in (message.intake for message in live if message.intake):
            self.forget(state.group, intake.retired)
            if intake.final_ns:
                self.app.exchange.take_in()
                verdict = silence.ended(state, intake.final_ns, self._listening.outlook(state.group, None))
                self._declare([verdict] if verdict else [], state)
                self._tell_status(state.group)  # for `replay`, which reads it as soon as there is no lag

    def _expect_declared_groups(self) -> None:
        """Those of this worker's partitions are shown before they have sent anything."""
        consumer = self.app.consumer
        if self.app.settings.recorded or consumer.claim is None:
            return
        for group in self.app.settings.plant.groups:
            if (self.name, group) not in self.app.table:
                partition = consumer.key_partition(self.source, group.encode())
                if partition is not None and TP(self.source, partition) in consumer.claim.starts:
                    self.app.table.data[self.name, group] = Row(group, GroupState(group), partition)
                    self.app.table.changed.add((self.name, group))
                    self._listening.expect(self.state(group), self._now_s)

    def _stop_waiting_for_slow_methods(self) -> None:
        for (group, number, key), (time_ns, late_ns, since_s) in list(self._waits.items()):
            row = self.app.table.data.get((self.name, group))
            state = row and (row.state.backfills.get(number) if number else row.state)
            if state is None or (stream := state.streams.get(key)) is None:
                del self._waits[group, number, key]
                continue
            slow = self._stage.lagging(stream, time_ns, late_ns)
            if slow and self._now_s - since_s < PATIENCE_S:
                continue
            del self._waits[group, number, key]
            if slow:
                log.warning("Incidents of %r go on without waiting for %s", group, ", ".join(slow))
                self._amend(group, self._stage.go_on_without(slow, stream, state, bool(number)))
            if (late_ns := waiting.late_target_ns(stream)) or stream.clock_ns < stream.seen_ns:
                self._waits[group, number, key] = stream.seen_ns, late_ns, self._now_s

    def _notice_silence(self) -> None:
        for group, state in self._listening.quiet(self._now_s):
            if not state.stale and self._listening.is_out_of_date(state, self._now_s):
                state.stale = True
                self._amend(group, ())
            if self._stage.is_given_up(state):
                self.drop(group)
            elif verdict := self._listening.verdict(state, self._now_s):
                self._declare([verdict], state)
            elif state.cases and (changed := self._stage.follow_maintenance(state, time.time_ns())):
                self._amend(group, changed)

    def _declare(self, verdicts: list[Verdict], state: GroupState) -> None:
        for verdict in verdicts:
            self._amend(state.group, self._stage.declare(silence.METHOD, verdict, state))

    def _tell_status(self, group: str) -> None:
        status = self._stage.status(self.state(group), group in self.app.exchange.sites.stations)
        self.statuses[group] = status
        self.send("status", group, status)

    def _amend(self, group: str, incidents: Iterable[Incident]) -> None:
        """No input would bring these about again, so the state goes with them at once."""
        self._tell(incidents)
        self.app.table.save((self.name, group))
        self._changed.add(group)

    def _tell(self, incidents: Iterable[Incident]) -> None:
        """News goes out at once. A change of figures alone waits for the next commit."""
        for incident in incidents:
            news = (
                incident.kind,
                incident.severity,
                incident.location,
                len(incident.evidence),
                incident.strings,
                incident.occurrence_count,
            )
            self._new_figures.pop(incident.id, None)
            if incident.state == "closed":
                self._told.pop(incident.id, None)
                self.open.pop(incident.id, None)
                self._send(incident)
                continue
            self.open[incident.id] = incident
            if self._told.get(incident.id) == news:
                self._new_figures[incident.id] = incident
            else:
                self._told[incident.id] = news
                self._send(incident)

    def _send(self, incident: Incident) -> None:
        # Keyed by id, compaction leaves each incident's last state.
        self.send("faults", incident.id, incident)
