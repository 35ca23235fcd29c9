"""Reads frames where librdkafka received them.

confluent-kafka copies each message into `bytes`, which for frames costs as much as averaging them. This calls
the C interface of the librdkafka that it has loaded, and answers as its Consumer and Message do.
"""

import ctypes
import threading
from collections.abc import Mapping
from ctypes import byref, c_char_p, c_int, c_int32, c_int64, c_size_t, c_void_p
from functools import cache
from typing import Any

from confluent_kafka import TIMESTAMP_CREATE_TIME, Consumer, KafkaError, KafkaException, TopicPartition, cimpl

_CONSUMER = 1
_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "conf_new": (c_void_p,),
    "conf_set": (c_int, c_void_p, c_char_p, c_char_p, c_char_p, c_size_t),
    "new": (c_void_p, c_int, c_void_p, c_char_p, c_size_t),
    "poll_set_consumer": (c_int, c_void_p),
    "topic_partition_list_new": (c_void_p, c_int),
    "topic_partition_list_add": (c_void_p, c_void_p, c_char_p, c_int32),
    "topic_partition_list_set_offset": (c_int, c_void_p, c_char_p, c_int32, c_int64),
    "topic_partition_list_destroy": (None, c_void_p),
    "assign": (c_int, c_void_p, c_void_p),
    "consumer_poll": (c_void_p, c_void_p, c_int),
    "message_timestamp": (c_int64, c_void_p, c_void_p),
    "message_destroy": (None, c_void_p),
    "get_watermark_offsets": (c_int, c_void_p, c_char_p, c_int32, c_void_p, c_void_p),
    "destroy": (None, c_void_p),
}


class _Fields(ctypes.Structure):
    """The start of rd_kafka_message_t."""

    _fields_ = [
        *(("error", c_int), ("topic", c_void_p), ("partition", c_int32)),
        *(("value", c_void_p), ("size", c_size_t), ("key", c_void_p), ("key_size", c_size_t)),
        ("offset", c_int64),
    ]


@cache
def _library() -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL(cimpl.__file__)
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, f"rd_kafka_{name}")
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):  # as on Windows, where a module does not show its libraries' functions
        return None
    return library


class _Memory(ctypes.c_ubyte * (2**31 - 1)):  # type: ignore[misc]
    """Begins at a message's value. The message lasts as long as any view of it."""

    consumer: "BorrowingConsumer"
    message: int

    def __del__(self) -> None:
        self.consumer.release(self.message)


class Borrowed:
    __slots__ = ("_fields", "_memory")

    def __init__(self, consumer: "BorrowingConsumer", address: int) -> None:
        self._fields = _Fields.from_address(address)
        self._memory = _Memory.from_address(self._fields.value or address)
        self._memory.consumer, self._memory.message = consumer, address

    def __len__(self) -> int:
        return int(self._fields.size)

    def error(self) -> KafkaError | None:
        return KafkaError(self._fields.error) if self._fields.error else None

    def topic(self) -> str:
        return str(self._memory.consumer.topic)

    def partition(self) -> int:
        return int(self._fields.partition)

    def offset(self) -> int:
        return int(self._fields.offset)

    def key(self) -> bytes | None:
        return ctypes.string_at(self._fields.key, self._fields.key_size) if self._fields.key else None

    def value(self) -> memoryview:
        return memoryview(self._memory).cast("B")[: self._fields.size].toreadonly()

    def headers(self) -> None:
        """They are not read."""

    def timestamp(self) -> tuple[int, int]:
        memory = self._memory
        return TIMESTAMP_CREATE_TIME, memory.consumer.c.rd_kafka_message_timestamp(memory.message, None)


class BorrowingConsumer:
    """Of one topic, in no group. Once closed, it lasts until its last message is let go."""

    def __init__(self, library: ctypes.CDLL, topic: str, settings: Mapping[str, Any]) -> None:
        self.c, self.topic = library, topic
        self._holders, self._lock = 1, threading.RLock()
        conf, said = library.rd_kafka_conf_new(), ctypes.create_string_buffer(512)
        for name, value in {**settings, "log_level": 0}.items():
            if name != "logger" and library.rd_kafka_conf_set(
                conf, name.encode(), str(value).encode(), said, 512
            ):
                raise KafkaException(KafkaError(KafkaError._INVALID_ARG, said.value.decode()))
        self._handle = library.rd_kafka_new(_CONSUMER, conf, said, 512)
        if not self._handle:
            raise KafkaException(KafkaError(KafkaError._INVALID_ARG, said.value.decode()))
        library.rd_kafka_poll_set_consumer(self._handle)

    def close(self) -> None:
        self.assign([])
        self._give_back()

    def release(self, message: int) -> None:
        self.c.rd_kafka_message_destroy(message)
        self._give_back()

    def assign(self, partitions: list[TopicPartition]) -> None:
        listed, topic = self.c.rd_kafka_topic_partition_list_new(len(partitions)), self.topic.encode()
        for each in partitions:
            self.c.rd_kafka_topic_partition_list_add(listed, topic, each.partition)
            self.c.rd_kafka_topic_partition_list_set_offset(listed, topic, each.partition, each.offset)
        error = self.c.rd_kafka_assign(self._handle, listed)
        self.c.rd_kafka_topic_partition_list_destroy(listed)
        if error:
            raise KafkaException(KafkaError(error))

    def poll(self, timeout: float) -> Borrowed | None:
        if not (address := self.c.rd_kafka_consumer_poll(self._handle, int(timeout * 1000))):
            return None
        with self._lock:
            self._holders += 1
        return Borrowed(self, address)

    def get_watermark_offsets(self, partition: TopicPartition, cached: bool) -> tuple[int, int]:
        """Always as last fetched. Any thread may ask."""
        first, end, place = c_int64(), c_int64(), (self.topic.encode(), partition.partition)
        with self._lock:
            if self._holders:
                self.c.rd_kafka_get_watermark_offsets(self._handle, *place, byref(first), byref(end))
        return first.value, end.value

    def _give_back(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self.c.rd_kafka_destroy(self._handle)


def frame_consumer(topic: str, settings: Mapping[str, Any]) -> "BorrowingConsumer | Consumer":
    library = _library()
    return BorrowingConsumer(library, topic, settings) if library else Consumer(dict(settings))
