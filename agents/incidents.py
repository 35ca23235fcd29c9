"""The incident agent: verdicts → faults and status"""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from faust import StreamT

from stringwatch.agents.app import App
from stringwatch.agents.base import Agent, Event
from stringwatch.agents.state import Row
from stringwatch.agents.upstream import Upstream
from stringwatch.schemas import Incident
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.schemas.times import SECOND
from stringwatch.stages.incidents import GroupState, IncidentStage, describe, silence
from stringwatch.stages.levels import INCIDENTS

log = logging.getLogger(__name__)
# How long a method may hold up the others' verdicts before they go on without it.
PATIENCE_S = 10


class IncidentAgent(Agent):
    def __init__(self, app: App, inputs: Mapping[str, str]) -> None:
        """`inputs` gives the input of each method in service."""
        super().__init__(app, INCIDENTS, "verdicts")
        self._stage = IncidentStage(app.settings.plant, inputs)
        self._upstream = Upstream(app.settings.cluster, inputs.values())
        self._now_s = 0.0
        self._heard_s: dict[str, float] = {}
        # (group, stream): the event time that methods have yet to reach, and since when
        self._waits: dict[tuple[str, str], tuple[int, float]] = {}
        self._stale: set[str] = set()  # groups whose status is out of date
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
                with self.rejecting(*own):
                    state = self.state(group)
                    self._tell(self._stage.step([event.value for event in own], state))
                    if ended := silence.heard(state, time.time_ns()):
                        self._tell(self._stage.declare(silence.METHOD, ended, state))
                self._heard_s[group] = self._now_s
            self._stale.update(by_group)

    def tick(self, attentive_s: float) -> None:
        self._now_s = attentive_s
        for group in self._stale:
            for key, stream in self.state(group).streams.items():
                self._waits.setdefault((group, key), (stream.seen_ns, attentive_s))
        self._stop_waiting_for_slow_methods()
        self._notice_silence()
        while self._stale:
            status = describe.status(self.state(self._stale.pop()))
            self.statuses[status.group] = status
            self.send("status", status.group, status)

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
        self._heard_s = {row.group: self._now_s for row in rows}
        self._stale, self._waits, self._told, self._new_figures = set(self._heard_s), {}, {}, {}
        for row in rows:
            if ended := self._stage.retire(row.state):
                self._amend(row.group, ended)
        self.statuses = {row.group: describe.status(row.state) for row in rows}
        self.open = {
            case.id: describe.incident(row.state, slot, case)
            for row in rows
            for slot, case in row.state.cases.items()
        }

    def _stop_waiting_for_slow_methods(self) -> None:
        for (group, key), (time_ns, since_s) in list(self._waits.items()):
            state = self.state(group)
            stream = state.streams[key]
            slow = self._stage.lagging(stream, time_ns)
            if slow and self._now_s - since_s < PATIENCE_S:
                continue
            del self._waits[group, key]
            if slow:
                log.warning("Incidents of %r go on without waiting for %s", group, ", ".join(slow))
                self._amend(group, self._stage.go_on_without(slow, stream, state))
            if stream.clock_ns < stream.seen_ns:
                self._waits[group, key] = stream.seen_ns, self._now_s

    def _notice_silence(self) -> None:
        """A source is blamed only once the stages before this one are known to hold nothing back."""
        cleared_s = self._upstream.cleared_s
        for group, heard_s in self._heard_s.items():
            state = self.state(group)
            if not silence.overdue(state, int((self._now_s - heard_s) * SECOND)):
                continue
            if not silence.overdue(state, int((cleared_s - heard_s) * SECOND)):
                self._upstream.ask(self._now_s)
            elif verdict := silence.unheard(state):
                self._amend(group, self._stage.declare(silence.METHOD, verdict, state))

    def _amend(self, group: str, incidents: Iterable[Incident]) -> None:
        """No input would bring these about again, so the state goes with them at once."""
        self._tell(incidents)
        self.app.table.save((self.name, group))
        self._stale.add(group)

    def _tell(self, incidents: Iterable[Incident]) -> None:
        """News goes out at once. A change of figures alone waits for the next commit."""
        for incident in incidents:
            news = (
                incident.kind,
                incident.severity,
                incident.location,
                len(incident.evidence),
                incident.strings,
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
