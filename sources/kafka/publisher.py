"""Publishes frames, windows, readings, sweeps and images, each to its topic and keyed by its group."""

import math
from collections import Counter, deque
from typing import Any, Self

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import check_size
from stringwatch.schemas.splitting import pieces
from stringwatch.schemas.topics import ENTRY_TOPICS, MAX_RECORD_BYTES, Published
from stringwatch.sources.kafka.admin import USUAL_ROOM, Admin, Layout, Waiting
from stringwatch.sources.kafka.cluster import Cluster

# kafka-python has no bound of its own on what it holds.
_MOST_UNCONFIRMED_BYTES = 32 * 2**20


class Publisher:
    """Use it in a `with` block, which ends once every message is confirmed or raises BadInput.

    With `waiting`, it never runs so far ahead of the agents that retention could drop a message they
    have not read. It calls `waiting(topic, messages behind or None if no worker reads it)` while it waits.
    """

    def __init__(self, cluster: Cluster, waiting: Waiting | None = None) -> None:
        self._cluster = cluster
        self._waiting = waiting
        self._admin = Admin(cluster)
        # A gateway may have rights to one topic alone, and then sees no other.
        if not any(map(self._admin.partitions, ENTRY_TOPICS.values())):
            self._admin.ensure_topics(Layout())
        self._producer = KafkaProducer(
            **cluster.for_kafka_python(), max_request_size=MAX_RECORD_BYTES, metrics_enabled=False
        )
        self._limits: dict[
            str, tuple[int | None, float]
        ] = {}  # by topic: of a message, and of what it retains
        self._unread: Counter[str] = Counter()
        self._unconfirmed: deque[tuple[Any, int]] = deque()
        self._unconfirmed_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            if error is None:
                self.flush()
        finally:
            self._producer.close(timeout=2)
            self._admin.close()

    def send(self, block: Published) -> None:
        name, value = ENTRY_TOPICS[type(block)], block.encode()
        check_size(len(value))
        room, retained = self._limits.get(name) or self._limits.setdefault(name, self._ask_limits(name))
        try:
            parts = [value] if len(value) <= (room or USUAL_ROOM) else list(pieces(block, room or USUAL_ROOM))
        except BadInput:
            if room:
                raise
            parts = [value]  # the topic may be wider than usual
        for piece in parts:
            self._send(name, block.group, piece, retained)

    def flush(self) -> None:
        """Wait until Kafka has confirmed all that was sent."""
        while self._unconfirmed:
            self._confirm()

    def _ask_limits(self, name: str) -> tuple[int | None, float]:
        if not self._admin.partitions(name):
            self._admin.ensure_topics(Layout())
        return self._admin.room(name), self._admin.retained_bytes(name) or math.inf

    def _send(self, name: str, group: str, value: bytes, retained: float) -> None:
        self._unread[name] += len(value)
        if self._waiting and self._unread[name] > retained / 4:
            self.flush()
            self._admin.drain(self._waiting)
            self._unread.clear()
        try:
            receipt = self._producer.send(self._cluster.topic(name), value, key=group.encode())
        except KafkaError as error:
            raise self._undelivered(error) from None
        self._unconfirmed.append((receipt, len(value)))
        self._unconfirmed_bytes += len(value)
        while self._unconfirmed and (
            self._unconfirmed[0][0].is_done or self._unconfirmed_bytes > _MOST_UNCONFIRMED_BYTES
        ):
            self._confirm()

    def _confirm(self) -> None:
        receipt, size = self._unconfirmed.popleft()
        self._unconfirmed_bytes -= size
        try:
            receipt.get()
        except KafkaError as error:
            raise self._undelivered(error) from None

    def _undelivered(self, error: Exception) -> BadInput:
        return BadInput(f"Kafka at {self._cluster.broker} did not take a message: {error}")
