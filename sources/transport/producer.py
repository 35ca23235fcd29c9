"""Faust's producer. It writes through the writer that came with the worker's partitions."""

import asyncio
import logging
from collections.abc import Awaitable, Mapping
from concurrent.futures import Future
from functools import cached_property, lru_cache
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, NewTopic
from faust.exceptions import ProducerSendError
from faust.transport import base
from faust.types import TP, FutureMessage, RecordMetadata
from kafka.partitioner import murmur2

from stringwatch.sources.transport.options import options_of
from stringwatch.sources.transport.writer import Writer


class Producer(base.Producer):
    logger = logging.getLogger("faust.producer")
    writer: Writer | None = None
    counts: Mapping[str, int] = {}  # of partitions, by topic

    def send_soon(self, fut: FutureMessage) -> None:
        """Past Faust's buffer, whose flush can return with messages still in it. `fut` is never resolved."""
        own = fut.message
        self._put(own.channel.get_topic_name(), own.key, own.value, own.partition, own.timestamp, own.headers)

    async def send(  # type: ignore[override]
        self,
        topic: str,
        key: bytes,
        value: bytes,
        partition: int | None,
        timestamp: float,
        headers: Any,
        **_: Any,
    ) -> Awaitable[RecordMetadata]:
        receipt: Future[bool] = Future()
        partition = self._put(topic, key, value, partition, timestamp, headers, receipt)

        async def committed() -> RecordMetadata:
            if not await asyncio.wrap_future(receipt):
                raise ProducerSendError(f"A message to {topic} was not delivered")
            return RecordMetadata(topic, partition, TP(topic, partition), offset=-1)

        return asyncio.ensure_future(committed())

    async def send_and_wait(self, *arguments: Any, **more: Any) -> RecordMetadata:
        return await (await self.send(*arguments, **more))

    async def flush(self) -> None:
        if self.writer:
            self.writer.put(None, receipt := Future[bool]())
            await asyncio.wrap_future(receipt)

    def key_partition(self, topic: str, key: bytes | None) -> TP:
        """-1 leaves it to librdkafka."""
        return TP(topic, _hash(key) % self.counts[topic] if key and topic in self.counts else -1)

    async def create_topic(self, topic: str, partitions: int, replication: int, **settings: Any) -> None:
        config = {"cleanup.policy": "compact"} if settings.get("compacting") else {}
        wanted = NewTopic(topic, partitions, replication, config=config | (settings.get("config") or {}))
        try:
            await asyncio.wrap_future(self._admin.create_topics([wanted])[topic])
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise

    def supports_headers(self) -> bool:
        return True

    @cached_property
    def _admin(self) -> AdminClient:
        """Kept, since librdkafka aborts if its own thread is the last to let go of a client."""
        return AdminClient(dict(options_of(self.transport).client))

    def _put(
        self,
        topic: str,
        key: Any,
        value: Any,
        partition: int | None,
        timestamp: float | None,
        headers: Any,
        receipt: Future[bool] | None = None,
    ) -> int:
        self.writer = self.writer or Writer(options_of(self.transport))
        partition = self.key_partition(topic, key).partition if partition is None else partition
        record = {"topic": topic, "key": key, "value": value, "partition": partition}
        self.writer.put(
            record | {"timestamp": int((timestamp or 0) * 1000), "headers": headers or []}, receipt
        )
        return partition


@lru_cache(maxsize=2**16)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF
