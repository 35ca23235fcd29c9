"""Hands windows and their verdicts straight to the next agent, when it runs in this worker.

Each message still goes to its topic, for other readers and for a restart. It carries a number in a header,
by which this worker knows it again and skips it. One is handed over only when everything before it in the
partition has been, so the agents see each group's messages in the topic's order.
"""

import secrets
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from confluent_kafka import Message
from kafka.partitioner import murmur2

from stringwatch.agents.transport.handed import Handed
from stringwatch.agents.transport.intake import Assignment
from stringwatch.agents.transport.outlet import Origin, Outlet
from stringwatch.sources.kafka.cluster import Cluster

_TOPICS = ("windows", "verdicts")
_HEADER = "stringwatch.sender"
# Of one partition. What is dropped comes by the topic.
_MOST_WAITING_BYTES = 32 * 2**20
# Copies that no agent waits for travel together, in few requests.
_PUBLISH_EVERY_S, _MOST_UNPUBLISHED_BYTES = 0.25, 8 * 2**20


@dataclass(slots=True)
class _Lane:
    """This worker's own messages to one partition, numbered from 1."""

    clear: bool  # all that the partition held before them has been read
    sent: int = 0
    given: int = 0  # the agents have had them up to this one
    waiting: deque[Handed] = field(default_factory=deque)
    waiting_bytes: int = 0
    faulted: dict[int, tuple[Handed, list[tuple[str, str]]]] = field(default_factory=dict)

    def pop(self) -> Handed:
        handed = self.waiting.popleft()
        self.waiting_bytes -= len(handed.value())
        return handed


class Shortcut:
    def __init__(self, cluster: Cluster, outlet: Outlet, sole_reader: bool) -> None:
        """If this worker is the `sole_reader`, no agent waits for the topics' copies."""
        self.sole_reader = sole_reader
        self._cluster = cluster
        self._outlet = outlet
        self._lanes: dict[str, dict[int, _Lane]] = {}
        self._partitions: Mapping[str, int] = {}
        self._token = b""
        self._unpublished: list[tuple[str, Handed]] = []
        self._unpublished_bytes, self._published_at = 0, 0.0

    def open(self, assignment: Assignment) -> None:
        self._lanes, self._partitions, self._token = {}, assignment.partitions, secrets.token_hex(4).encode()
        for (topic, partition), end in assignment.ends.items():
            if topic in _TOPICS:
                lane = _Lane(clear=assignment.starts[topic, partition] == end)
                self._lanes.setdefault(topic, {})[partition] = lane

    def close(self) -> None:
        self._lanes, self._unpublished, self._unpublished_bytes = {}, [], 0

    def send(self, topic: str, group: str, value: bytes) -> None:
        lanes = self._lanes.get(topic)
        if not lanes or not (lane := lanes.get(partition := _hash(group) % self._partitions[topic])):
            self._outlet.send(topic, group, value)
            return
        lane.sent += 1
        handed = Handed(self._cluster.topic(topic), partition, group.encode(), value, lane.sent, lane.faulted)
        self._unpublished.append((topic, handed))
        self._unpublished_bytes += len(value)
        if not self.sole_reader or self._unpublished_bytes > _MOST_UNPUBLISHED_BYTES:
            self._publish()
        lane.waiting.append(handed)
        lane.waiting_bytes += len(value)
        while lane.waiting_bytes > _MOST_WAITING_BYTES:
            lane.pop()

    def merge(self, topic: str, fetched: list[Message]) -> list[Origin]:
        """What the agents have not had yet: of these messages, and then of those on their way."""
        if not (lanes := self._lanes.get(topic)):
            return list(fetched)
        due: list[Origin] = [each for each in fetched if self._is_new(each, lanes[each.partition() or 0])]
        for lane in lanes.values():
            while lane.waiting and lane.clear and lane.waiting[0].number <= lane.given + 1:
                if (handed := lane.pop()).number > lane.given:
                    lane.given += 1
                    due.append(handed)
        return due

    def publish_if_due(self) -> None:
        if self._unpublished and time.monotonic() - self._published_at >= _PUBLISH_EVERY_S:
            self._publish()

    def settle(self) -> None:
        """Send all that is held, before a checkpoint. Dead letters can no longer wait for their offsets."""
        self._publish()
        for lanes in self._lanes.values():
            for lane in lanes.values():
                while lane.faulted:
                    handed, faults = lane.faulted.popitem()[1]
                    for stage, reason in faults:
                        self._outlet.bury(handed, stage, reason)

    def _publish(self) -> None:
        for topic, handed in self._unpublished:
            header = _HEADER, b"%s/%d" % (self._token, handed.number)
            self._outlet.send(topic, handed.key(), handed.value(), handed.partition(), [header])
        self._unpublished, self._unpublished_bytes, self._published_at = [], 0, time.monotonic()

    def _is_new(self, message: Message, lane: _Lane) -> bool:
        name, value = next(iter(message.headers() or ()), ("", b""))
        token, _, digits = (value or b"").partition(b"/")
        if name != _HEADER or token != self._token or not digits.isdigit():
            return True
        if (number := int(digits)) > lane.given:
            lane.given, lane.clear = number, True
            return True
        if number in lane.faulted:
            for stage, reason in lane.faulted.pop(number)[1]:
                self._outlet.bury(message, stage, reason)
        return False


@lru_cache(maxsize=2**16)
def _hash(group: str) -> int:
    """As every producer's partitioner has it."""
    return int(murmur2(group.encode())) & 0x7FFFFFFF
