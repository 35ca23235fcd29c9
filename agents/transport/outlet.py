"""Sends the agents' output, and knows whether it has arrived."""

import logging
import time
from collections.abc import Callable
from typing import TypeAlias

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stringwatch.agents import metrics
from stringwatch.agents.transport.borrowing import Borrowed
from stringwatch.agents.transport.handed import Handed
from stringwatch.schemas.limits import MAX_MESSAGE_BYTES
from stringwatch.schemas.topics import MAX_RECORD_BYTES, DeadLetter
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)
_LOG_EVERY_S = 10
_MOST_REASON_CHARS = 1000

Origin: TypeAlias = Message | Borrowed | Handed


class Undelivered(Exception):
    """Output did not reach Kafka. The worker must stop without committing the input behind it."""


class Outlet:
    def __init__(self, cluster: Cluster, give_up: Callable[[], bool]) -> None:
        """While the broker is away it waits and retries, until `give_up` says otherwise."""
        self._cluster = cluster
        self._give_up = give_up
        self._failure: str | None = None
        self._logged_at: dict[str, float] = {}
        self._producer = Producer(
            {
                **cluster.for_librdkafka(),
                "enable.idempotence": True,
                "partitioner": "murmur2_random",  # as kafka-python and Java clients do
                "linger.ms": 2,
                "message.timeout.ms": 0,
                "message.max.bytes": MAX_RECORD_BYTES,
                "queue.buffering.max.kbytes": 2 * MAX_RECORD_BYTES // 1024,
                "delivery.report.only.error": True,
                "on_delivery": self._on_delivery,
            }
        )

    def send(
        self,
        topic: str,
        key: str | bytes | None,
        value: bytes,
        partition: int = -1,
        headers: list[tuple[str, bytes]] | None = None,
    ) -> None:
        while True:
            try:
                self._producer.produce(self._cluster.topic(topic), value, key, partition, headers=headers)
            except BufferError:
                self._producer.poll(0.05)
                self._check(waiting=True)
            except KafkaException as error:
                self._failure = f"{self._cluster.topic(topic)}: {error.args[0].str()}"
                self._check(waiting=False)
            else:
                return

    def reject(self, origin: Origin, stage: str, reason: str) -> None:
        if isinstance(origin, Handed):
            origin.fault(stage, reason)
        else:
            self.bury(origin, stage, reason)

    def bury(self, origin: Origin, stage: str, reason: str) -> None:
        """Send the dead letter now."""
        raw, topic = origin.value() or b"", origin.topic() or ""
        reason = reason[:_MOST_REASON_CHARS]  # it may quote the message
        letter = DeadLetter(
            reason=reason,
            stage=stage,
            topic=topic,
            partition=origin.partition() or 0,
            offset=origin.offset() or 0,
            size=len(raw),
            message=bytes(raw[:MAX_MESSAGE_BYTES]),
        )
        self.send("dead-letter", (origin.key() or b"")[:1024] or None, letter.encode())
        metrics.DEAD_LETTERS.labels(stage).inc()
        if time.monotonic() - self._logged_at.get(stage, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_at[stage] = time.monotonic()
            log.warning(
                "%s sent %s offset %d to the dead-letter topic: %r", stage, topic, letter.offset, reason
            )

    def confirm(self) -> None:
        """Return once all that was sent is in Kafka, or raise Undelivered."""
        while self._producer.flush(0.2):
            self._check(waiting=True)
        self._check(waiting=False)

    def is_confirmed(self) -> bool:
        """Whether `confirm` would return at once."""
        self._producer.poll(0)
        waiting = len(self._producer)
        self._check(waiting=False)
        return not waiting

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = f"{message.topic()}: {error.str()}"

    def _check(self, waiting: bool) -> None:
        if waiting and not self._failure and self._give_up():
            self._failure = "the broker did not answer before shutdown"
        if self._failure:
            raise Undelivered(f"Output was not delivered ({self._failure}). Its input will be read again.")
