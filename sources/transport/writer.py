"""Writes in Kafka transactions, so that the broker itself refuses a worker that has been replaced."""

import math
import queue
import threading
import time
from collections.abc import Collection
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stringwatch.schemas.topics import MAX_RECORD_BYTES, MIN_RECORD_BYTES
from stringwatch.sources.transport.options import Options

_COMMIT_WITHIN_S, _URGENT_WITHIN_S = 1, 0.02
_INIT_WITHIN_S = 20
_SETTINGS = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # as kafka-python and Java clients do
    "linger.ms": 2,
    "message.max.bytes": MAX_RECORD_BYTES,
    "batch.size": MIN_RECORD_BYTES - 2**12,
    "queue.buffering.max.kbytes": 2 * MAX_RECORD_BYTES // 1024,
    "delivery.report.only.error": True,
    # For so long at most, a dead worker's open transaction holds up those who read committed messages.
    "transaction.timeout.ms": 30_000,
}


def fence(options: Options, name: str) -> None:
    """From now on Kafka refuses the writer of this name, even what it has already sent."""
    Producer({**options.client, "transactional.id": name}).init_transactions(_INIT_WITHIN_S)


class Writer:
    """It has a thread, so that a slow agent keeps no transaction open. After a failure it writes nothing."""

    def __init__(self, options: Options, name: str = "", changelogs: Collection[str] = ()) -> None:
        """Without a `name` it uses no transactions, and cannot be fenced."""
        self.name = name
        self.failure: KafkaError | None = None
        self._urgent, self._changelogs = options.urgent, changelogs
        self._queue: queue.SimpleQueue[tuple[dict[str, Any] | None, Future[bool] | None]] = (
            queue.SimpleQueue()
        )
        self._closed = self._open = self._output_pending = False
        own = {"transactional.id": name} if name else {"message.timeout.ms": 0}
        self._producer = Producer({**options.client, **_SETTINGS, **own, "on_delivery": self._on_delivery})
        if name:
            self._producer.init_transactions(_INIT_WITHIN_S)
        threading.Thread(target=self._run, name="writer", daemon=True).start()

    def put(self, record: dict[str, Any] | None, receipt: Future[bool] | None = None) -> None:
        """`receipt` is told whether all up to here was committed. Without a record, that is tried at once."""
        if not self._closed:
            self._queue.put((record, receipt))
        elif receipt:
            receipt.set_result(False)

    def is_behind(self) -> bool:
        return not self._queue.empty()

    def abandon(self, error: KafkaError | None = None) -> None:
        self.failure = self.failure or error or KafkaError(KafkaError._PURGE_QUEUE)

    def close(self) -> None:
        self.abandon()
        self._closed = True
        self._queue.put((None, None))

    def _run(self) -> None:
        due_at, receipts = math.inf, []
        while not (self._closed and self._queue.empty() and due_at == math.inf):
            try:
                record, receipt = self._queue.get(timeout=max(0, min(60, due_at - time.monotonic())))
            except queue.Empty:
                record = receipt = None
            receipts += [receipt] if receipt else []
            try:
                if record:
                    within_s = _URGENT_WITHIN_S if record["topic"] in self._urgent else _COMMIT_WITHIN_S
                    due_at = min(due_at, time.monotonic() + within_s)
                    self._write(record)
                    if time.monotonic() < due_at:
                        continue
                self._commit()
            except KafkaException as error:
                self.abandon(error.args[0])
            if self.failure:
                self._abort()
            due_at = math.inf
            while receipts:
                if (receipt := receipts.pop()).set_running_or_notify_cancel():
                    receipt.set_result(not self.failure)

    def _write(self, record: dict[str, Any]) -> None:
        is_output = record["topic"] not in self._changelogs
        if not self.name and not is_output and self._output_pending:
            self._commit()  # else state could say that an incident was told, which never arrived
        while not self.failure:
            if self.name and not self._open:
                self._producer.begin_transaction()
            self._open, self._output_pending = True, self._output_pending or is_output
            try:
                self._producer.produce(**record)
                return
            except BufferError:
                self._producer.poll(0.05)

    def _commit(self) -> None:
        while self._open and not self.failure:
            try:
                if self.name:
                    self._producer.commit_transaction(1)
                elif self._producer.flush(1):
                    continue
                self._open = self._output_pending = False
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise

    def _abort(self) -> None:
        if self._open:
            self._open = False
            with suppress(KafkaException):
                if self.name:
                    self._producer.abort_transaction(2)
                else:
                    self._producer.purge(blocking=False)

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self.abandon(KafkaError(error.code(), f"{message.topic()}: {error.str()}"))
