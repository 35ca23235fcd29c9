"""Collects a plant's sources into Kafka: drivers -> outbox -> spool -> forwarder."""

import logging
import os
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.folders import state_folder
from stringwatch.schemas.plant import Source
from stringwatch.schemas.sources import SourceStatus
from stringwatch.sources.kafka.cluster import Cluster
from stringwatch.sources.live import metrics
from stringwatch.sources.live.defaults import SPOOL_MB
from stringwatch.sources.live.drivers import check_sources, drivers_for
from stringwatch.sources.live.forwarder import Forwarder
from stringwatch.sources.live.outbox import Outbox, messages_of
from stringwatch.sources.live.outlet import SourceOutlet
from stringwatch.sources.live.spool import FILE_NAME, Spool
from stringwatch.sources.live.supervisor import Supervisor

__all__ = ["Collector", "check_sources"]

log = logging.getLogger(__name__)


class _Delivery(NamedTuple):
    outbox: Outbox
    forwarder: Forwarder


class Collector:
    """Use it in a `with` block, from any thread. It starts threads and takes the spool only when needed."""

    def __init__(self, cluster: Cluster, spool_folder: Path | None = None, spool_mb: int = SPOOL_MB) -> None:
        self._cluster = cluster
        self._folder, self._limit_bytes = spool_folder or state_folder() / "spool", spool_mb * 2**20
        self._supervisor: Supervisor | None = None
        self._delivery: _Delivery | None = None
        self._needs_spool = False
        self._no_spool = ""  # why a POST found none
        self._posted_rows = 0
        self._closed = threading.Event()
        self._mutex, self._adopting = threading.RLock(), threading.Lock()

    def __enter__(self) -> Self:
        # What was posted before a restart must not wait for the next POST.
        if os.access(self._folder / FILE_NAME, os.W_OK):
            with suppress(BadInput):  # it is another's, which matters only once a spool is needed here
                self._send_leftovers(self._spool())
        return self

    def __exit__(self, *_: object) -> None:
        with self._adopting, self._mutex:
            self._closed.set()
            if self._supervisor:
                self._supervisor.close()
                self._supervisor = None
            self._close_spool()

    def adopt(self, sources: Iterable[Source]) -> None:
        """Collect these from now on. If it raises BadInput, those of before go on."""
        drivers = drivers_for(sources)
        with self._adopting:
            if drivers and not self._supervisor:
                self._supervisor = Supervisor(self._outbox().offer)
            if self._supervisor:
                self._supervisor.switch(drivers)

    def claim_spool(self) -> None:
        """Take the spool now, and not at the first source or POST. Raises BadInput if it cannot be had."""
        self._outbox()

    def publish(self, readings: Sequence[Readings]) -> None:
        """Return once all are on the disk. Else none is: BadInput blames the readings, OSError the spool."""
        messages = [message for each in readings for message in messages_of(each)]
        with self._mutex:
            try:
                outbox = self._outbox()
            except BadInput as error:
                if str(error) != self._no_spool:
                    log.error("Posted readings are refused. %s", error)
                self._no_spool = str(error)
                raise OSError(self._no_spool) from None
            outbox.put(messages)
            self._posted_rows += sum(len(each.time_ns) for each in readings)

    def statuses(self) -> list[SourceStatus]:
        return [outlet.status() for outlet in self._outlets()]

    def metrics(self) -> bytes:
        """Prometheus text, to be added to any other."""
        if not (delivery := self._delivery):
            return b""
        of_spool = metrics.of_spool(delivery.outbox, delivery.forwarder, self._posted_rows)
        return metrics.render([*metrics.of_sources(self._outlets()), *of_spool])

    def trouble(self) -> str:
        """Why readings are not reaching Kafka, if they are not. A failing source is told by its status."""
        if not (delivery := self._delivery):
            return self._no_spool
        return "; ".join(filter(None, (delivery.outbox.spool.trouble(), delivery.forwarder.trouble)))

    def _outlets(self) -> list[SourceOutlet]:
        return list(supervisor.outlets.values()) if (supervisor := self._supervisor) else []

    def _outbox(self) -> Outbox:
        with self._mutex:
            if self._closed.is_set():
                raise OSError("the collector is stopping")
            outbox = (self._delivery or self._deliver_from(self._spool())).outbox
            self._needs_spool = True
            return outbox

    def _spool(self) -> Spool:
        return Spool(self._folder, self._cluster, self._limit_bytes)

    def _deliver_from(self, spool: Spool) -> _Delivery:
        outbox = Outbox(spool)
        self._delivery = _Delivery(outbox, Forwarder(self._cluster, outbox))
        return self._delivery

    def _close_spool(self) -> None:
        if delivery := self._delivery:
            delivery.outbox.finish()
            delivery.forwarder.close()
            if waiting := delivery.outbox.spool.waiting:
                log.info("%d messages stay in the spool in %s until the next start", waiting, self._folder)
            delivery.outbox.close()
            self._delivery = None

    def _send_leftovers(self, spool: Spool) -> None:
        if spool.broker != self._cluster.broker:
            log.info("The spool in %s is left alone, as it is for Kafka at %s", self._folder, spool.broker)
            spool.close()
            return
        self._deliver_from(spool)
        threading.Thread(target=self._leave_spool_once_empty, name="leftovers", daemon=True).start()

    def _leave_spool_once_empty(self) -> None:
        """Another process on this machine may need it more."""
        while not self._closed.wait(0.2):
            with self._mutex:
                if self._needs_spool or not self._delivery:
                    return
                if not self._delivery.outbox.waiting:
                    self._close_spool()
