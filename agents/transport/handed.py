"""A message that reaches the next agent in memory, before Kafka has given it an offset."""

import time
from dataclasses import dataclass, field

from confluent_kafka import TIMESTAMP_CREATE_TIME

NO_OFFSET = -1


@dataclass(slots=True)
class Handed:
    """It answers as a confluent_kafka.Message does."""

    _topic: str
    _partition: int
    _key: bytes
    _value: bytes
    number: int  # among this worker's own in the partition
    # Where (stage, reason) of each dead letter waits, by number, until the offset is known.
    _faulted: dict[int, tuple["Handed", list[tuple[str, str]]]]
    _sent_s: float = field(default_factory=time.time)

    def topic(self) -> str:
        return self._topic

    def partition(self) -> int:
        return self._partition

    def offset(self) -> int:
        return NO_OFFSET

    def key(self) -> bytes:
        return self._key

    def value(self) -> bytes:
        return self._value

    def timestamp(self) -> tuple[int, int]:
        return TIMESTAMP_CREATE_TIME, int(self._sent_s * 1000)

    def fault(self, stage: str, reason: str) -> None:
        self._faulted.setdefault(self.number, (self, []))[1].append((stage, reason))
