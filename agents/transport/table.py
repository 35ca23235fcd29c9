"""The agents' state, one record for each agent and group, on a compacted topic."""

import logging
from collections.abc import Callable, Collection, Iterator
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import check_size
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.topics import MAX_RECORD_BYTES
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)
VERSION = 1


class Row(msgspec.Struct):
    """A group's state, with the place in the input that it reflects. Input before that is skipped."""

    group: str
    state: Any
    partition: int = 0  # of the latest input; the row goes to whoever is given it
    next_offsets: dict[int, int] = {}
    saves: int = 0
    strings: set[str] = set()
    streams: dict[str, int] = {}  # the size of each set of strings seen
    version: int = VERSION


def decode_row(raw: bytes) -> Row:
    fields = unpack(raw)
    if isinstance(fields, dict) and fields.get("version", VERSION) != VERSION:
        raise BadInput(f"The state topic holds format version {fields['version']}, from a later release.")
    return msgspec.convert(fields, Row)


class Table:
    def __init__(self, cluster: Cluster, partitions: int, give_up: Callable[[], bool]) -> None:
        self._cluster = cluster
        self._partitions = partitions
        self._give_up = give_up

    def entry(self, agent: str, row: Row) -> tuple[str, bytes, int] | None:
        """Key, value and partition. None if it cannot be stored: stopping over it would stop every group."""
        try:
            check_size(len(value := pack(row)), MAX_RECORD_BYTES - 2**16)
        except (BadInput, TypeError, OverflowError) as error:
            log.error("%s cannot store its state of %r: %s", agent, row.group, error)
            return None
        return f"{agent}/{row.partition}/{row.group}", value, row.partition % self._partitions

    def read(self, owners: Collection[tuple[str, int]]) -> Iterator[tuple[str, Row]]:
        """The rows of these agents and input partitions."""
        agents = {f"{agent}/{partition}".encode(): agent for agent, partition in owners}
        latest: dict[bytes, tuple[str, bytes | None]] = {}
        for key, value in self._records({partition % self._partitions for _, partition in owners}):
            if agent := agents.get(b"/".join(key.split(b"/", 2)[:2])):
                latest[key] = agent, value
        while latest:
            key, (agent, value) = latest.popitem()
            try:
                if value is not None:
                    yield agent, decode_row(value)
            except BadInput:
                raise
            except (ValueError, TypeError) as error:
                log.error("The stored state %r is damaged, and is learnt again: %s", key, error)

    def _records(self, partitions: set[int]) -> Iterator[tuple[bytes, bytes | None]]:
        settings = {
            "group.id": self._cluster.topic("state-reader"),
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 10,
            "fetch.queue.backoff.ms": 5,
        }
        reader = Consumer({**self._cluster.for_librdkafka(), **settings})
        try:
            reader.assign(
                [TopicPartition(self._cluster.topic("state"), p, OFFSET_BEGINNING) for p in partitions]
            )
            while partitions:
                if self._give_up():
                    raise BadInput("Stopped while reading the stored state.")
                record = reader.poll(0.2)
                if record is None:
                    continue
                if not (error := record.error()):
                    yield record.key() or b"", record.value()
                elif error.code() == KafkaError._PARTITION_EOF:
                    partitions = partitions - {record.partition()}
                else:
                    raise BadInput(f"{self._cluster.topic('state')} cannot be read: {error.str()}")
        finally:
            reader.close()
