"""The topics as Faust's. Agents get only messages that they can trust, and may send any size."""

import logging
import time
from typing import Any

import faust
from faust.serializers.codecs import get_codec
from faust.types import Message

from stringwatch.agents import metrics
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.limits import MAX_MESSAGE_BYTES
from stringwatch.schemas.splitting import pieces
from stringwatch.schemas.times import DAY, MINUTE, to_datetime
from stringwatch.schemas.topics import ENTRY_TOPICS, SITES, TOPICS, DeadLetter
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)
INTAKE = "intake"
_LOG_EVERY_S = 10
_MOST_REASON_CHARS = 1000


class Topics:
    def __init__(self, app: faust.App, cluster: Cluster, room: dict[str, int]) -> None:
        """`room` is the most bytes that each topic takes in one message."""
        self._room = room
        self._logged_at: dict[str, float] = {}
        self._topics = {
            name: app.topic(cluster.topic(name), schema=_Checked(name, self))
            for name, topic in TOPICS.items()
            if topic.message
        }
        self._topics[SITES] = app.topic(cluster.topic(SITES), value_serializer="raw")
        metrics.DEAD_LETTERS.labels(INTAKE)

    def __getitem__(self, name: str) -> faust.TopicT:
        return self._topics[name]

    def send(self, name: str, key: str | bytes | None, message: Any) -> None:
        """It does not wait, so that no commit can fall between a stage's step and its output."""
        room = min(self._room[name], getattr(message, "max_bytes", MAX_MESSAGE_BYTES))
        try:
            for piece in pieces(message, room):
                self[name].send_soon(key=key, value=piece)
        except BadInput as error:
            metrics.count_loss(
                str(self[name]), "too_large", f"{self[name]} lacks a message of {key!r}: {error}"
            )

    def erase(self, name: str, key: str) -> None:
        """Have compaction remove a key."""
        self[name].send_soon(key=key, value=None, value_serializer="raw")

    def reject(self, origin: Message, stage: str, reason: str) -> None:
        raw = origin.value or b""
        reason = reason[:_MOST_REASON_CHARS]  # it may quote the message
        # Base64 makes four bytes of three, and JSON up to six of a character.
        kept = min(MAX_MESSAGE_BYTES, (self._room["dead-letter"] - 8 * _MOST_REASON_CHARS) * 3 // 4)
        letter = DeadLetter(
            reason=reason,
            stage=stage,
            topic=origin.topic,
            partition=origin.partition,
            offset=origin.offset,
            size=len(raw),
            message=bytes(raw[:kept]),
        )
        self.send("dead-letter", (origin.key or b"")[:1024] or None, letter)
        metrics.DEAD_LETTERS.labels(stage).inc()
        if time.monotonic() - self._logged_at.get(stage, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_at[stage] = time.monotonic()
            log.warning(
                "%s sent %s offset %d to the dead-letter topic: %r",
                stage,
                origin.topic,
                origin.offset,
                reason,
            )


class _Checked(faust.Schema[bytes, Any]):
    """A message that is not for the agents has the value None. Faust would crash each of them with it."""

    def __init__(self, name: str, topics: Topics) -> None:
        self._codec = get_codec(f"stringwatch.{name}")
        super().__init__(key_serializer="raw", value_serializer=self._codec)
        self._name, self._topics = name, topics
        self._from_outside = name in ENTRY_TOPICS.values()
        # A block from the future blinds its stream until then. Slow data has guards of its own.
        self._ahead_ns = 5 * MINUTE if name in ("frames", "windows") else DAY

    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        try:
            block = self._codec.loads(message.value or b"")
            return self._admit(message, block) if self._from_outside else block
        except BadInput as error:
            self._topics.reject(message, INTAKE, str(error))
            return None

    def _admit(self, message: Message, block: Any) -> Any:
        if message.key != block.group.encode():
            # Only the key brings all of a group to one worker, so send it round again with the right one.
            self._topics.send(self._name, block.group, block)
            return None
        latest_ns = time.time_ns() + self._ahead_ns
        end_ns = int(block.time_ns.max()) if isinstance(block, Readings) else block.end_ns
        if end_ns <= latest_ns:
            return block
        reason = (
            f"its time {to_datetime(end_ns):%Y-%m-%d %H:%M} UTC is in the future: check the sender's clock"
        )
        if not isinstance(block, Readings) or block.time_ns.min() > latest_ns:
            raise BadInput(reason)
        self._topics.reject(message, INTAKE, f"{reason}. The other rows were used")
        return block.rows(block.time_ns <= latest_ns)
