"""A worker's loop: fetch, fan out to the agents, and checkpoint."""

import logging
import time
from collections.abc import Callable

from stringwatch.agents.app import App
from stringwatch.agents.checkpoints import Checkpoints
from stringwatch.agents.jobs.base import Job
from stringwatch.agents.transport import records
from stringwatch.agents.transport.intake import Assignment, Intake
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.agents.transport.table import Table
from stringwatch.schemas.topics import PIPELINE
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)

# A block of windows costs each method a fixed price. So while frames wait, blocks grow up to these limits.
_MOST_HELD_S, _MOST_HELD_BYTES = 2, 16 * 2**20
# Blocks that other workers wait for cost Kafka a request each, so they leave no more often than this.
_SHARED_EVERY_S = 0.04
_WAIT_S, _HOLDING_WAIT_S = 0.05, 0.005
_IDLE_S = 0.15
_ATTENTIVE_BACKLOG = 1_600  # messages; with more, no source or method is blamed for being late


class Worker:
    def __init__(
        self,
        cluster: Cluster,
        group: str,
        jobs: list[Job],
        outlet: Outlet,
        shortcut: Shortcut,
        table: Table,
        give_up: Callable[[], bool],
    ) -> None:
        self._jobs = jobs
        self._outlet = outlet
        self._shortcut = shortcut
        self._table = table
        readers = {topic: [job for job in jobs if job.topic == topic] for topic in PIPELINE}
        self._readers = {topic: own for topic, own in readers.items() if own}
        self._sound = True
        self._attentive_s = 0.0
        self._flushed_at = self._lagless_at = time.monotonic()
        self.intake = Intake(cluster, group, self._readers, self._restore, self._release, give_up)
        self._checkpoints = Checkpoints(jobs, self.intake, outlet, shortcut, table)

    async def run(self, app: App, stopping: Callable[[], bool]) -> None:
        ticked_at = time.monotonic()
        try:
            while not stopping():
                holding = any(job.held_bytes() for job in self._jobs)
                await self._dispatch(app, self.intake.fetch(_HOLDING_WAIT_S if holding else _WAIT_S))
                now = time.monotonic()
                if now - ticked_at >= 1:
                    ticked_at = now
                    self._tick()
                self._checkpoints.attend(idle=now - self.intake.heard_at > _IDLE_S)
                if not self._checkpoints.under_way:
                    self._shortcut.publish_if_due()
        except BaseException:
            self._sound = False
            raise
        finally:
            self.intake.close()

    def stalled_s(self) -> float:
        """For how long there has been lag and no progress. Any thread may ask."""
        if not any(self.intake.lag(committed=True).values()):
            return 0.0
        return time.monotonic() - max(self._lagless_at, self.intake.committed_at)

    async def _dispatch(self, app: App, drained: bool) -> None:
        """In the data's order, so that what is handed over reaches the last stage in one pass."""
        for topic, jobs in self._readers.items():
            messages = self._shortcut.merge(topic, self.intake.take(topic))
            if messages and (batch := records.decode(topic, messages, self._outlet)):
                await app.fan_out(topic, batch)
            for job in jobs:
                if job.held_bytes() and self._is_due(job, drained):
                    job.flush()
                    self._flushed_at = time.monotonic()

    def _is_due(self, job: Job, drained: bool) -> bool:
        held_s = time.monotonic() - self._flushed_at
        if held_s >= _MOST_HELD_S or job.held_bytes() >= _MOST_HELD_BYTES:
            return True
        early = held_s < _SHARED_EVERY_S and not self._shortcut.sole_reader
        return drained and not early and not self.intake.is_behind(job.topic)

    def _tick(self) -> None:
        backlog = sum(self.intake.lag().values())
        self._attentive_s += self.intake.joined and backlog < _ATTENTIVE_BACKLOG
        if not backlog and not self.intake.uncommitted():
            self._lagless_at = time.monotonic()
        for job in self._jobs:
            job.tick(self._attentive_s)

    def _restore(self, assignment: Assignment) -> None:
        jobs, ends = {job.name: job for job in self._jobs}, assignment.ends
        owners = [(job.name, index) for job in self._jobs for topic, index in ends if topic == job.topic]
        for name, row in self._table.read(owners):
            for index, offset in list(row.next_offsets.items()):
                if offset > ends.get((jobs[name].topic, index), offset):  # the topic was made anew
                    del row.next_offsets[index]
            jobs[name].restore(row)
        self._shortcut.open(assignment)
        self._lagless_at = time.monotonic()
        groups = {group for job in self._jobs for group in job.rows}
        log.info("Reading %d partitions, with the stored state of %d groups", len(ends), len(groups))

    def _release(self, may_commit: bool) -> None:
        if may_commit and self._sound:
            self._tick()
            self._checkpoints.make()
        self._checkpoints.abandon()
        self._shortcut.close()
        for job in self._jobs:
            job.forget()
