"""Takes readings into the spool, without making a driver wait for the disk."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.limits import check_size
from stringwatch.schemas.splitting import pieces
from stringwatch.schemas.topics import MIN_RECORD_BYTES
from stringwatch.sources.live.spool import Message, Spool

log = logging.getLogger(__name__)
# What the narrowest topic takes. A site may lack the right to ask how wide its own is.
ROOM_BYTES = MIN_RECORD_BYTES - 2**12
_BATCH_BYTES = 2**18
_MOST_HELD_BYTES = 16 * 2**20
_RETRY_S = 1
# Pages can be half empty, so this many times its size is sure to hold a request whole.
_DISK_PER_BYTE = 2.5


def messages_of(readings: Readings) -> list[Message]:
    try:
        values = list(pieces(readings, ROOM_BYTES))
    except BadInput:
        values = [readings.encode()]  # one instant cannot be cut, but the topic may be wide enough
        check_size(len(values[0]))
    return [Message(readings.group.encode(), value) for value in values]


class Outbox:
    """While the disk refuses them, drivers' messages are held in memory and sent from there."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.arrived = threading.Event()  # set when there may be more to send
        self.dropped = 0  # for want of a disk
        self._held: deque[Message] = deque()
        self._held_bytes = 0
        self._released = 0  # how many have left `_held`
        self._mutex = threading.Lock()
        self._offered, self._closing = threading.Event(), threading.Event()
        self._writer = threading.Thread(target=self._write, name="spool", daemon=True)
        self._writer.start()

    @property
    def waiting(self) -> int:
        return len(self._held) + self.spool.waiting

    def offer(self, messages: Sequence[Message]) -> None:
        """Returns at once."""
        with self._mutex:
            self._held += messages
            self._held_bytes += sum(len(message.value) for message in messages)
            while self._held_bytes > _MOST_HELD_BYTES:
                if not self.dropped:
                    log.error("Readings are dropped, as the spool does not take them and memory is used up")
                self.dropped += 1
                self._pop()
        self._offered.set()

    def put(self, messages: Sequence[Message]) -> None:
        """Returns once all are on the disk. Else none is, and it raises."""
        if _DISK_PER_BYTE * sum(len(key) + len(value) for key, value in messages) > self.spool.limit_bytes:
            raise BadInput("This is too much for the spool at once. Send less in each, or raise --spool-mb.")
        self.spool.add(messages)
        self.arrived.set()

    def next_batch(self) -> tuple[list[Message], Callable[[], None]]:
        """The oldest messages, and what to call once Kafka has them."""
        if self.spool.waiting:
            with suppress(OSError):
                messages, through_id = self.spool.oldest(_BATCH_BYTES)
                return messages, partial(self.spool.remove, through_id)
        messages, through = self._oldest_held() if self.spool.error else ([], 0)
        return messages, partial(self._release, through)

    def finish(self) -> None:
        """Write what is still in memory. Nothing offered later is written."""
        self._closing.set()
        self._offered.set()
        self._writer.join()

    def close(self) -> None:
        if self._held:
            log.error("%d messages are lost, as neither the spool nor Kafka took them", len(self._held))
        self.spool.close()

    def _write(self) -> None:
        while not self._closing.is_set():
            self._offered.wait()
            self._offered.clear()
            if not self._write_held():
                self._closing.wait(_RETRY_S)
                self._offered.set()
        self._write_held()

    def _write_held(self) -> bool:
        try:
            while (batch := self._oldest_held())[0]:
                self.spool.add(batch[0])
                self._release(batch[1])
                self.arrived.set()
        except OSError:
            self.arrived.set()
            return False
        return True

    def _oldest_held(self) -> tuple[list[Message], int]:
        messages: list[Message] = []
        room = _BATCH_BYTES
        with self._mutex:
            for message in self._held:
                room -= len(message.value)
                if messages and room < 0:
                    break
                messages.append(message)
            return messages, self._released + len(messages)

    def _release(self, through: int) -> None:
        with self._mutex:
            while self._released < through:
                self._pop()

    def _pop(self) -> None:
        self._held_bytes -= len(self._held.popleft().value)
        self._released += 1
