"""A worker's health, and its own routes: /metrics, /healthz and /readyz."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.incidents import IncidentAgent
from stringwatch.agents.methods import MethodAgent
from stringwatch.agents.settings import Settings
from stringwatch.agents.string_metrics import StringMetrics
from stringwatch.sources.transport.member import Member
from stringwatch.web.server import Query, Reply, Route

log = logging.getLogger(__name__)


class Monitor:
    """It answers from the start, and from threads that no agent can block."""

    def __init__(self, settings: Settings, more_metrics: Callable[[], bytes] = bytes) -> None:
        self._more_metrics = more_metrics
        self.app: App | None = None
        self._settings = settings
        self._strings = StringMetrics()
        self._began_at: float | None = None  # when the models were ready

    def routes(self) -> dict[str, Route]:
        return {"/metrics": self._metrics, "/healthz": self._health, "/readyz": self._ready}

    def trouble(self) -> str:
        """Why faults may be going unseen, if they may."""
        if disconnected_s := self._disconnected_s():
            cause = f" ({member.complaint})" if (member := self._member()) and member.complaint else ""
            return (
                f"no answer from Kafka, or no place in the consumer group, for {disconnected_s:.0f} s{cause}"
            )
        if (stalled_s := self._stalled_s()) > self._settings.stall_s:
            return f"messages wait, and none was finished for {stalled_s:.0f} s"
        return ""

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Inside, the worker is expected to be at work. Trouble is logged as it begins and ends."""

        def watch(said: str = "") -> None:
            while not done.wait(0.5):
                if bool(trouble := self.trouble()) != bool(said):
                    log.warning("%s", f"Faults go unseen: {trouble}" if trouble else "At work again")
                    metrics.OUTAGES.inc(bool(trouble))
                said = trouble

        self._began_at, done = time.monotonic(), threading.Event()
        threading.Thread(target=watch, name="health", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _member(self) -> Member | None:
        return self.app.consumer.member if self.app else None

    def _disconnected_s(self) -> float:
        """0 for as long as a sound rebalance may take: it can wait a session's length for a dead worker."""
        member = self._member()
        since = member.confirmed_at if member and member.confirmed_at else self._began_at
        away_s = time.monotonic() - since if since else 0
        return away_s if away_s > 2 * self._settings.session_s else 0

    def _is_ready(self) -> bool:
        return bool(self.app and self.app.consumer.reading and not self._disconnected_s())

    def _stalled_s(self) -> float:
        member, now = self._member(), time.monotonic()
        return now - min(member.waiting_since.values(), default=now) if member else 0

    def _metrics(self, _: Query) -> Reply:
        agents = list(self.app.stages.values()) if self.app else []
        lag = self.app.consumer.lag() if self.app else {}
        claim = self.app.consumer.claim if self.app and self._is_ready() else None
        for agent in agents:
            own = sum(place.topic == agent.source for place in claim.starts) if claim else 0
            metrics.COVERAGE.labels(agent.name).set(own / claim.counts[agent.source] if claim else 0)
            metrics.LAG.labels(agent.name).set(lag.get(agent.source, 0))
        metrics.STALLED.set(self._stalled_s())
        metrics.DISCONNECTED.set(self._disconnected_s())
        keepers = [agent for agent in agents if isinstance(agent, IncidentAgent)]
        statuses = [status for agent in keepers for status in agent.statuses.copy().values()]
        strings = self._strings.render(
            [status.unchecked() for status in statuses] if self.trouble() else statuses,
            [incident for agent in keepers for incident in agent.open.copy().values()],
            {agent.name: agent.gauges.copy() for agent in agents if isinstance(agent, MethodAgent)},
        )
        text = generate_latest(metrics.REGISTRY) + self._more_metrics() + strings.encode()
        return Reply(text, CONTENT_TYPE_PLAIN_0_0_4)

    def _health(self, _: Query) -> Reply:
        if trouble := self.trouble():
            return Reply(f"{trouble}\n".encode(), status=503)
        return Reply(b"ok\n" if self._is_ready() else b"starting\n")

    def _ready(self, _: Query) -> Reply:
        if self._is_ready():
            return Reply(b"ok\n")
        return Reply(b"not reading from Kafka\n", status=503)
