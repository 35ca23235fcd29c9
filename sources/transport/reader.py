"""Fetches the partitions that Faust wants, and knows how far it has come in each."""

from collections.abc import Callable, Iterator, Set
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition
from faust.types import TP

from stringwatch.sources.transport.borrowing import frame_consumer
from stringwatch.sources.transport.member import check_allowed
from stringwatch.sources.transport.options import Options

_BATCH_BYTES, _BATCH_MESSAGES = 16 * 2**20, 1_000
FETCHING = {
    "fetch.wait.max.ms": 100,
    # These bound memory while a backlog drains.
    "queued.max.messages.kbytes": 32 * 1024,
    "fetch.max.bytes": 16 * 2**20,
    "max.partition.fetch.bytes": 2 * 2**20,
    "fetch.queue.backoff.ms": 5,
}
_REPORTING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",  # else what retention dropped is skipped in silence
    "enable.partition.eof": True,  # the only sign of a transaction's marker at the end
}


class Reader:
    def __init__(self, options: Options, group: str, find_place: Callable[[TP, int], int | None]) -> None:
        """`find_place` says where to go on in a partition that no longer has the given offset."""
        self.positions: dict[TP, int] = {}
        self._find_place = find_place
        self._reading: Set[TP] | None = None
        settings = {**options.client, **FETCHING, **_REPORTING, "group.id": group}
        committed = settings | {"isolation.level": "read_committed"}
        self._plain, self._eager = (
            Consumer(committed),
            Consumer(settings | {"isolation.level": "read_uncommitted"}),
        )
        self._special: dict[str, Any] = dict.fromkeys(options.relayed, self._eager)
        self._special |= {topic: frame_consumer(topic, committed) for topic in options.borrowed}
        self._clients = {self._plain, self._eager, *self._special.values()}

    def seek(self, place: TP, offset: int) -> None:
        self.positions[place], self._reading = offset, None

    def fetch(self, wanted: Set[TP]) -> Iterator[tuple[TP, Any]]:
        """What has arrived, up to a batch from each client: a backlog in one does not hold up the others."""
        if wanted != self._reading:
            self._reading = set(wanted)
            for client in self._clients:
                own = (place for place in wanted if self._client(place) is client)
                client.assign([TopicPartition(*place, self.positions[place]) for place in own])
        for client in self._clients:
            count = size = 0
            while count < _BATCH_MESSAGES and size < _BATCH_BYTES and (record := client.poll(0)) is not None:
                place = TP(record.topic(), record.partition())
                if not (error := record.error()):
                    self.positions[place] = record.offset() + 1
                    count, size = count + 1, size + len(record)
                    yield place, record
                elif error.code() == KafkaError._PARTITION_EOF:
                    self.positions[place] = max(self.positions[place], record.offset())
                elif error.code() != KafkaError._AUTO_OFFSET_RESET:
                    check_allowed(error)
                elif (offset := self._find_place(place, self.positions[place])) is not None:
                    self.seek(place, offset)

    def end(self, place: TP) -> int:
        """As of the last fetch."""
        return int(self._client(place).get_watermark_offsets(TopicPartition(*place), cached=True)[1])

    def close(self) -> None:
        for client in self._clients:
            client.close()

    def _client(self, place: TP) -> Any:
        return self._special.get(place.topic, self._plain)
