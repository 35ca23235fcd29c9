"""Faust's consumer. It joins the member and the reader to Faust's rebalancing, recovery and commits."""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaException
from faust.assignor.partition_assignor import PartitionAssignor
from faust.transport import consumer
from faust.types import TP, ConsumerMessage

from stringwatch.sources.transport.claim import Claim, lost_to_retention
from stringwatch.sources.transport.member import Member
from stringwatch.sources.transport.options import options_of
from stringwatch.sources.transport.reader import Reader

_IDLE_S = 0.15  # with no message for so long, it commits
# An event loop cannot wait on confluent-kafka, so it asks, and less often the longer there has been nothing.
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.002, 0.03


class _Assignor(PartitionAssignor):
    """librdkafka cannot run Faust's assignor. A changelog's partitions follow those of the input."""

    def assigned_standbys(self) -> set[TP]:
        return set()

    def assigned_actives(self) -> set[TP]:
        return self.app.consumer.assignment()


class Consumer(consumer.Consumer):
    app: Any
    logger = logging.getLogger("faust.consumer")
    member: Member | None = None
    claim: Claim | None = None
    reading = False  # its tables are recovered, and input flows

    def __post_init__(self) -> None:
        self.app.assignor = _Assignor(self.app)
        self._options = options_of(self.transport)
        self._reader = Reader(self._options, self.app.conf.id, self._find_place)
        self._unfinished: dict[TP, deque[int]] = defaultdict(deque)  # the offsets given to the agents
        self._recovering: set[TP] = set()
        self._committing = asyncio.Lock()

    async def subscribe(self, topics: Iterable[str]) -> None:
        if self.member is None:
            conf, changelogs = self.app.conf, self.app.tables.changelog_topics
            self.member = Member(
                self._options,
                conf.id,
                conf.broker_session_timeout,
                set(topics) - changelogs,
                changelogs,
                lambda claim: asyncio.run_coroutine_threadsafe(self._take(claim), self.loop),
                lambda: asyncio.run_coroutine_threadsafe(self._release(), self.loop),
            )
            self.member.start()

    async def leave(self) -> None:
        """Commit, and give the partitions back."""
        while self.member and self.member.is_alive():
            self.member.leaving = True
            await asyncio.sleep(0.02)

    async def on_stop(self) -> None:
        if self.member and not self.member.failure:
            await self.leave()
        self._reader.close()

    async def _take(self, claim: Claim) -> None:
        self.claim = claim
        if self.app.producer.writer:
            self.app.producer.writer.close()
        self.app.producer.writer, self.app.producer.counts = claim.writer, claim.counts
        self.app.consumer_generation_id += 1
        self.app.on_rebalance_start()
        await self.on_partitions_assigned(self.assignment(), self.app.consumer_generation_id)
        while self.app.rebalancing:  # Faust empties the agents' queues as recovery ends
            await asyncio.sleep(0.005)
        self.reading = True

    async def _release(self) -> None:
        assert self.member
        self.reading, own = False, self.assignment()
        self._recovering.clear()
        while self._is_busy() and not (self.member.failure or self.app.should_stop):
            await asyncio.sleep(0)
        await self.commit()
        if not self.app.should_stop:
            self.app.on_rebalance_start()
            await self.on_partitions_revoked(own)
        async with self._committing:
            self.claim = None
        self._unfinished.clear()
        self._reader.positions = {}
        # Faust would keep the rows of partitions that come back, though they may be ahead of the changelog.
        for table in self.app.tables.values():
            table.data.clear()
        for place in own:
            self.app.tables.recovery.revoke(place)

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust's own loop starts four tasks for each message, and bounds messages but not bytes."""
        heard_at, commit = time.monotonic(), None
        while not (self.should_stop or fetcher.should_stop):
            if self._is_busy():
                await asyncio.sleep(0)
                continue
            held_up = self.claim and self.claim.writer.is_behind()
            if fetched := {} if held_up else await self._getmany(self._active_partitions, 0):
                heard_at = time.monotonic()
                for messages in fetched.values():
                    for message in messages:
                        await self.callback(message)
                continue
            quiet_s = time.monotonic() - heard_at
            if quiet_s > _IDLE_S and (not commit or commit.done()) and self._filter_committable_offsets(()):
                commit = self.add_future(self.commit())
            await asyncio.sleep(min(_LONGEST_PAUSE_S, max(_SHORTEST_PAUSE_S, quiet_s / 10)))

    def _is_busy(self) -> bool:
        return not all(topic.empty() for topic in self.app.topics)

    async def _getmany(self, active_partitions: Any, timeout: float) -> dict[TP, list[ConsumerMessage]]:
        claim, fetched = self.claim, defaultdict(list)
        wanted = (claim.starts.keys() if self.reading else self._recovering) if claim else set()
        for place, record in self._reader.fetch(wanted & active_partitions):
            fetched[place].append(self._to_message(place, record))
            if self.app.topics.acks_enabled_for(place.topic):
                self._unfinished[place].append(record.offset())
        if claim and self._recovering:
            self._end_changelogs(claim, fetched)
        return fetched

    def _end_changelogs(self, claim: Claim, fetched: dict[TP, list[ConsumerMessage]]) -> None:
        """Recovery waits for a message at the last offset, where a transaction's marker is: give it one."""
        assert self.member
        if fetched:
            self.member.waiting_since = {}
        for place in self._recovering & self._active_partitions:
            if self._reader.positions[place] >= (end := claim.ends[place]):
                self._recovering.remove(place)
                last = self._message(place, end - 1, 0, None, b"null", None)
                fetched[place] = [*(each for each in fetched[place] if each.offset < end), last]

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        time_s = record.timestamp()[1] / 1000
        return self._message(tp, record.offset(), time_s, record.headers(), record.key(), record.value())

    def _message(
        self, tp: TP, offset: int, time_s: float, headers: Any, key: Any, value: Any
    ) -> ConsumerMessage:
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            *tp, offset, time_s, 0, headers, key, value, None, tp=tp, generation_id=generation
        )

    def _find_place(self, place: TP, offset: int) -> int | None:
        assert self.member
        with suppress(KafkaException):
            if (first := self.member.broker.firsts([place])[place]) > offset:
                if self.reading:
                    lost_to_retention(self._options, place, first - offset)
                return first
        if not self.reading:
            return offset
        self.member.rejoin(f"{place.topic}[{place.partition}] has no offset {offset}")
        return None

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        """Faust's own would only wait for one under way, which may not cover the latest messages."""
        async with self._committing:
            return bool(self.claim) and await self.force_commit()

    def _filter_committable_offsets(self, tps: Iterable[TP]) -> dict[TP, int]:
        """Up to the first unfinished message. Faust's count can pass one, and stops at a marker."""
        offsets = {}
        for place in self.claim.starts.keys() & self._reader.positions.keys() if self.claim else ():
            given, acked = self._unfinished[place], self._acked_index[place]
            while given and given[0] in acked:
                acked.remove(given.popleft())
            self._acked[place].clear()
            offsets[place] = given[0] if given else self._reader.positions[place]
        return offsets if self.member and offsets != self.member.committed else {}

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        assert self.member
        return await asyncio.wrap_future(self.member.commit(offsets))

    def lag(self) -> dict[str, int]:
        """Messages not yet fetched, by topic. Any thread may ask."""
        lag: dict[str, int] = defaultdict(int)
        if self.member and (claim := self.claim):
            for place, end in self.member.ends.items():
                position = self._reader.positions.get(place, claim.starts.get(place, end))
                lag[place.topic] += max(0, end - position)
        return lag

    def is_behind(self, topic: str) -> bool:
        """By more than a transaction's marker, as of the last fetch."""
        own = ((place, at) for place, at in self._reader.positions.items() if place.topic == topic)
        return any(self._reader.end(place) > at + 1 for place, at in own)

    def assignment(self) -> set[TP]:
        return {*self.claim.starts, *self.claim.changelogs} if self.claim else set()

    async def seek_to_committed(self) -> Mapping[TP, int]:
        starts = self.claim.starts if self.claim else {}
        for place, offset in starts.items():
            self._reader.seek(place, offset)
        return starts

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        """Only recovery asks this, of changelogs."""
        self._recovering = set(partitions)
        for place, offset in partitions.items():
            self._reader.seek(place, offset)

    async def _seek(self, partition: TP, offset: int) -> None:
        self._reader.seek(partition, offset)

    async def position(self, tp: TP) -> int | None:
        return self._reader.positions.get(tp)

    def highwater(self, tp: TP) -> int:
        return self._reader.end(tp)

    # These two answer from the claim: if either were slow, recovery would end for good and say nothing.
    async def highwaters(self, *partitions: TP) -> Mapping[TP, int]:
        return {place: self.claim.ends[place] for place in partitions if self.claim}

    async def earliest_offsets(self, *partitions: TP) -> Mapping[TP, int]:
        return {place: self.claim.firsts[place] for place in partitions if self.claim}

    def topic_partitions(self, topic: str) -> int | None:
        return self.claim.counts.get(topic) if self.claim else None

    def key_partition(self, topic: str, key: bytes | None, partition: int | None = None) -> int | None:
        return self.app.producer.key_partition(topic, key).partition if partition is None else partition

    async def create_topic(self, topic: str, partitions: int, replication: int, **settings: Any) -> None:
        await self.app.producer.create_topic(topic, partitions, replication, **settings)

    def _new_topicpartition(self, topic: str, partition: int) -> TP:
        return TP(topic, partition)
