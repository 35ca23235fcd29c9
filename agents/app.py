"""The Faust app: its topics and table, and the agents' turns on a timer, at a commit and after recovery."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import faust

from stringwatch.agents import metrics
from stringwatch.agents.settings import Settings
from stringwatch.agents.sites import SiteExchange
from stringwatch.agents.state import StateTable
from stringwatch.agents.topics import Topics
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.topics import SITES, TOPICS
from stringwatch.sources.transport.consumer import Consumer
from stringwatch.sources.transport.options import Options

if TYPE_CHECKING:
    from stringwatch.agents.base import Agent

log = logging.getLogger(__name__)
_ATTENTIVE_BACKLOG = 1_600  # messages; with more, no source or method is blamed for being late


class App(faust.App):
    consumer: Consumer
    logger = logging.getLogger("faust.app")

    def __init__(self, settings: Settings, room: dict[str, int], folder: Path) -> None:
        """`room` is the most bytes that each topic takes in one message."""
        topic = settings.cluster.topic
        super().__init__(
            topic(f"agents.{'+'.join(sorted(set(settings.roles))) or 'all'}"),
            broker=f"librdkafka://{settings.cluster.broker.partition(',')[0].strip()}",
            broker_session_timeout=settings.session_s,
            broker_commit_interval=5,
            monitor=_BeforeCommit(self),  # type: ignore[arg-type]  # in place of statistics that nobody reads
            cython_optimizations=True,  # else a message is decoded once for each agent
            datadir=folder,
            env={},
            stream_recovery_delay=0,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,  # it would bind every interface, and serve the table
        )
        self.settings = settings
        self.transport_options = Options(
            settings.cluster.for_librdkafka(),
            outputs=[topic(name) for name in TOPICS],
            # Each stage drops by event time what the one before it repeats.
            relayed={topic("windows"), topic("clean"), topic("verdicts")},
            borrowed={topic("frames")},
            urgent={topic("faults")},
            pinned={topic("faults"), topic("status"), topic("dead-letter")},
            repartition=settings.repartition,
            on_loss=lambda name, count: metrics.LOST.labels(name, "retention").inc(count),
            on_rejoin=metrics.REJOINS.inc,
        )
        self.channels = Topics(self, settings.cluster, room)
        self.exchange = SiteExchange(self.channels.send if SITES in room else None)
        self.table = StateTable(self, topic("state"), room["state"], on_recover=self._restore)
        self.tables.add(self.table)
        _ = self.consumer  # made now, or another thread that asks for it could make a second
        self.stages: dict[str, Agent] = {}
        self._attentive_s = 0
        self._changes: deque[Callable[[], None]] = deque()
        self.timer(1)(self._tick)

    def add(self, agent: "Agent") -> None:
        self.stages[agent.name] = self.table.keepers[agent.name] = agent
        self.agent(self.channels[agent.topic], name=agent.name)(agent.run)
        metrics.LOST.labels(agent.source, "retention")

    def save(self) -> None:
        """Send all that the acknowledged messages have led to, and then the state that reflects them."""
        for agent in self.stages.values():
            agent.flush()
        for key in list(self.table.changed):
            self.table.save(key)

    def change_plant(self, plant: Plant, also: Callable[[], None]) -> None:
        """From any thread. It takes effect between two batches, at the same moment as `also`."""

        def change() -> None:
            self.settings = replace(self.settings, plant=plant)
            also()
            for agent in self.stages.values():
                agent.adopt()

        self._changes.append(change)

    def fail(self, error: BaseException) -> None:
        if self.consumer.member:
            self.consumer.member.fail(error)

    async def _on_agent_error(self, agent: Any, exc: BaseException) -> None:
        """Faust would commit a half-made state, and go on after the messages in hand."""
        self.fail(exc)

    async def _tick(self) -> None:
        if self.consumer.reading:
            self._attentive_s += sum(self.consumer.lag().values()) < _ATTENTIVE_BACKLOG
            while self._changes:
                self._changes.popleft()()
            self.exchange.tick(self._attentive_s)
            for agent in self.stages.values():
                agent.tick(self._attentive_s)

    async def _restore(self) -> None:
        if (claim := self.consumer.claim) is None:  # it was stopped meanwhile
            return
        try:
            rows = list(self.table.recovered(claim))
            for name, agent in self.stages.items():
                agent.restore([row for owner, row in rows if owner == name])
                agent.adopt()
        except Exception as error:  # Faust would pass over it
            self.fail(error)
            return
        metrics.UNFENCED.set(not claim.writer.name)
        groups = {row.group for _, row in rows}
        log.info("Reading %d partitions, with the stored state of %d groups", len(claim.starts), len(groups))


class _BeforeCommit(faust.Sensor):
    logger = App.logger

    def __init__(self, app: App) -> None:
        super().__init__()
        self._app = app

    def on_commit_initiated(self, consumer: Any) -> None:
        self._app.save()

    def on_tp_commit(self, offsets: Any) -> None:
        """Faust expects this of its monitor."""
