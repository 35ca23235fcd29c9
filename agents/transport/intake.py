"""Consumes the agents' topics in batches, and commits only what is safe."""

import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from stringwatch.agents.transport.borrowing import BorrowingConsumer, frame_consumer
from stringwatch.schemas import BadInput
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)

Place = tuple[str, int]  # topic, without its prefix, and partition
_BATCH_BYTES = 16 * 2**20
_BATCH_MESSAGES = 5_000
_FLOWING_S, _FRAMES_WAIT_S = 1, 0.02
_RETRIED = {KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN, KafkaError._RESOLVE}
FETCHING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
    # These bound memory while a backlog drains.
    "queued.max.messages.kbytes": 32 * 1024,
    "fetch.max.bytes": 16 * 2**20,
    "max.partition.fetch.bytes": 2 * 2**20,
    "fetch.queue.backoff.ms": 5,
}
_FATAL = {KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError._FATAL}


@dataclass(frozen=True)
class Assignment:
    starts: dict[Place, int]  # the offsets at which reading begins
    ends: dict[Place, int]  # as they are then
    partitions: dict[str, int]  # how many each topic has


class Intake:
    def __init__(
        self,
        cluster: Cluster,
        group: str,
        topics: Collection[str],
        on_assign: Callable[[Assignment], None],
        on_revoke: Callable[[bool], None],
        give_up: Callable[[], bool],
    ) -> None:
        """`on_revoke` is told whether committing is still allowed."""
        self._cluster = cluster
        self._names = {cluster.topic(name): name for name in topics}
        self._on_assign = on_assign
        self._on_revoke = on_revoke
        self._give_up = give_up
        self._held: dict[str, list[Any]] = {name: [] for name in topics}
        self._taken: dict[Place, int] = {}
        self._committed: dict[Place, int] = {}
        self.heard_at = self.committed_at = time.monotonic()
        self.joined = False
        reading = {**cluster.for_librdkafka(), **FETCHING, "group.id": group}
        self._consumer = Consumer(
            {
                **reading,
                "partition.assignment.strategy": "range",
                "session.timeout.ms": 6000,
                "heartbeat.interval.ms": 500,
                "max.poll.interval.ms": 900_000,
            }
        )
        # That one holds the worker's place in the group, for frames too. This one fetches them.
        self._frames = frame_consumer(cluster.topic("frames"), reading) if "frames" in topics else None
        self._frames_heard_at = 0.0
        self._consumer.subscribe(
            list(self._names),
            on_assign=self._assigned,
            on_revoke=lambda *_: self._revoked(may_commit=True),
            on_lost=lambda *_: self._revoked(may_commit=False),
        )

    def fetch(self, wait_s: float) -> bool:
        """Hold what has arrived, up to a batch from each consumer. True if no more frames had.

        Only one consumer can be waited for, and frames are the more urgent while they flow.
        """
        flowing = time.monotonic() - self._frames_heard_at < _FLOWING_S
        self._hold(self._consumer, 0 if flowing else wait_s)
        if self._frames is None:
            return True
        if flowing and any(self._held.values()):
            wait_s = 0
        more = self._hold(self._frames, min(wait_s, _FRAMES_WAIT_S) if flowing else 0)
        if self._held["frames"]:
            self._frames_heard_at = self.heard_at
        return not more

    def _hold(self, consumer: Consumer | BorrowingConsumer, wait_s: float) -> bool:
        """True if it stopped at a full batch."""
        count = size = 0
        while count < _BATCH_MESSAGES and size < _BATCH_BYTES:
            if (message := consumer.poll(0 if count else wait_s)) is None:
                return False
            if error := message.error():
                if error.code() in _FATAL:
                    raise BadInput(f"Kafka refuses this worker: {error.str()}")
                log.log(
                    logging.DEBUG if error.code() in _RETRIED else logging.WARNING,
                    "Kafka says: %s",
                    error.str(),
                )
                return False
            self.heard_at = time.monotonic()
            self._held[self._names[message.topic() or ""]].append(message)
            count, size = count + 1, size + len(message)
        return True

    def take(self, topic: str) -> list[Any]:
        """The position moves past these messages."""
        messages, self._held[topic] = self._held[topic], []
        for message in messages:
            self._taken[topic, message.partition() or 0] = (message.offset() or 0) + 1
        return messages

    def uncommitted(self) -> bool:
        return self._taken != self._committed

    def position(self) -> dict[Place, int]:
        return dict(self._taken)

    def commit(self, position: dict[Place, int]) -> None:
        """It waits: confluent-kafka aborts if a commit's callback follows a rebalance's in one poll."""
        offsets = [self._partition(place, offset) for place, offset in position.items()]
        try:
            if offsets:
                self._consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:
            log.info("Offsets were not committed, so some input may be read again: %s", error.args[0].str())
            return
        self._committed, self.committed_at = position, time.monotonic()

    def lag(self, committed: bool = False) -> dict[str, int]:
        """Messages not yet taken, or not yet committed, by topic. Any thread may ask."""
        lag = dict.fromkeys(self._held, 0)
        for place, offset in dict(self._committed if committed else self._taken).items():
            lag[place[0]] += self._left(place, offset)
        return lag

    def is_behind(self, topic: str) -> bool:
        return any(self._left(place, offset) for place, offset in self._taken.items() if place[0] == topic)

    def close(self) -> None:
        try:
            self._consumer.close()
        finally:
            self._taken, self._committed = {}, {}
            if self._frames is not None:
                self._frames.close()

    def _left(self, place: Place, offset: int) -> int:
        consumer = self._frames if place[0] == "frames" and self._frames is not None else self._consumer
        end: int = consumer.get_watermark_offsets(self._partition(place), cached=True)[1]
        return max(0, end - offset)

    def _partition(self, place: Place, offset: int = -1) -> TopicPartition:
        return TopicPartition(self._cluster.topic(place[0]), place[1], offset)

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        while True:
            try:
                assignment = self._survey(partitions)
                break
            except KafkaException as error:
                if error.args[0].code() in _FATAL or self._give_up():
                    raise BadInput(f"This worker cannot find its offsets: {error.args[0].str()}") from None
                time.sleep(0.2)
        self._on_assign(assignment)
        # Committing the start tells publishers that someone reads these partitions.
        self._taken, self._committed = dict(assignment.starts), {}
        starts = [(place[0] == "frames", self._partition(place, at)) for place, at in self._taken.items()]
        consumer.assign([start for of_frames, start in starts if not of_frames])
        if self._frames is not None:
            self._frames.assign([start for of_frames, start in starts if of_frames])
        self.joined = True

    def _survey(self, partitions: list[TopicPartition]) -> Assignment:
        starts, ends = {}, {}
        for partition in self._consumer.committed(partitions, timeout=5) if partitions else ():
            place = self._names[partition.topic], partition.partition
            first, ends[place] = self._consumer.get_watermark_offsets(partition, timeout=5)
            if 0 <= partition.offset < first:
                log.error("Retention dropped %d unread messages of %s[%d]", first - partition.offset, *place)
            starts[place] = partition.offset if first <= partition.offset <= ends[place] else first
        sizes = {
            self._names[topic]: len(self._consumer.list_topics(topic, timeout=5).topics[topic].partitions)
            for topic in {partition.topic for partition in partitions}
        }
        return Assignment(starts, ends, sizes)

    def _revoked(self, may_commit: bool) -> None:
        self.joined = False
        for topic in self._held:
            self._held[topic] = []
        if self._frames is not None:
            self._frames.assign([])
        self._on_revoke(may_commit)
        self._taken, self._committed = {}, {}
