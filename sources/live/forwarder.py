"""Sends what waits in the outbox to Kafka, in order, and lets it go only once Kafka has confirmed it."""

import logging
import math
import threading
import time
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from stringwatch.schemas import BadInput
from stringwatch.schemas.topics import MAX_RECORD_BYTES
from stringwatch.sources.kafka.cluster import Cluster
from stringwatch.sources.live.outbox import ROOM_BYTES, Outbox
from stringwatch.sources.live.spool import Message

log = logging.getLogger(__name__)
_PATIENCE_S = 10  # a broker's restart, or a first start that has yet to make the topics, is no trouble
_RETRY_S, _LONGEST_RETRY_S = 1, 10
_GATHER_S = 0.1  # between batches, so that many devices share a request
_LAST_CHANCE_S = 2  # at the end; what is left then stays in the spool
_NEVER_TAKEN = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE, KafkaError.INVALID_RECORD)
_SILENT = (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._MSG_TIMED_OUT)
_NO_TOPIC = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION)
_TURNED_AWAY = (KafkaError._AUTHENTICATION, KafkaError._SSL)
_NO_RIGHT = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)
_SETTINGS = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # as kafka-python and Java clients do
    "allow.auto.create.topics": False,  # `run` makes them, with the layout that it was given
    "message.max.bytes": MAX_RECORD_BYTES,
    "batch.size": ROOM_BYTES,
    "message.timeout.ms": 120_000,  # then it begins again, with a new client
    "socket.keepalive.enable": True,
}


class Forwarder:
    def __init__(self, cluster: Cluster, outbox: Outbox) -> None:
        self.trouble = ""
        self.sent = self.refused = 0
        self._cluster, self._outbox = cluster, outbox
        self._topic = cluster.topic("readings")
        self._producer: Producer | None = None
        self._bound = False
        self._turned_away: KafkaError | None = None  # at the login, since Kafka last answered
        self._trying_since = 0.0
        self._closing, self._give_up_at = threading.Event(), math.inf
        self._thread = threading.Thread(target=self._run, name="forwarder", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._give_up_at = time.monotonic() + _LAST_CHANCE_S
        self._closing.set()
        self._outbox.arrived.set()
        self._thread.join()

    def _run(self) -> None:
        while time.monotonic() < self._give_up_at:
            self._outbox.arrived.clear()
            closing = self._closing.is_set()
            messages, confirm = self._outbox.next_batch()
            if not messages:
                if closing:
                    break
                self._outbox.arrived.wait(_RETRY_S)
                self._closing.wait(_GATHER_S)
            elif self._deliver(messages):
                confirm()
            else:
                break
        self._disconnect()

    def _deliver(self, messages: list[Message]) -> bool:
        """False if the end came first."""
        self._trying_since, singly = time.monotonic(), False
        while messages:
            batch = messages[:1] if singly else messages
            try:
                failed = self._send(batch)
                messages = [message for message, _ in failed] + messages[len(batch) :]
                if not failed:
                    self._trying_since = time.monotonic()
                    self._tell("")
                    continue
                self._disconnect()
                if (error := failed[0][1]).code() not in _NEVER_TAKEN:
                    raise KafkaException(error)
                # Kafka refuses a request whole, so a message is to blame only if it was sent alone.
                singly = True
                if len(batch) == 1:
                    self._drop(messages.pop(0), error)
                continue
            except KafkaException as failure:
                if failure.args[0].fatal():
                    self._disconnect()
                self._complain(failure.args[0])
            except BadInput as error:
                self._tell(str(error))
            except Exception as error:
                self._disconnect()
                self._tell(f"readings cannot be sent to Kafka ({error!r})")
            tried_s = time.monotonic() - self._trying_since
            if self._closing.wait(min(max(_RETRY_S, tried_s / 10), _LONGEST_RETRY_S)):
                return False
        return True

    def _send(self, messages: list[Message]) -> list[tuple[Message, KafkaError]]:
        """Those that Kafka did not take, in order."""
        producer = self._connected()
        errors: dict[int, KafkaError | None] = {}

        def delivered(index: int, error: KafkaError | None, _: object) -> None:
            errors[index] = error

        try:
            for index, (key, value) in enumerate(messages):
                producer.produce(self._topic, value, key, on_delivery=partial(delivered, index))
            while producer.flush(0.2):
                if time.monotonic() > self._give_up_at:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                self._complain(KafkaError(KafkaError._TIMED_OUT))
        except KafkaException:
            self._disconnect()  # else what it still holds would be sent twice
            raise
        failed = [
            (each, error) for index, each in enumerate(messages) if (error := errors[index]) is not None
        ]
        self.sent += len(messages) - len(failed)
        self._turned_away = None
        return failed

    def _connected(self) -> Producer:
        if self._producer is None:
            self._producer = Producer(
                {**self._cluster.for_librdkafka(), **_SETTINGS, "error_cb": self._on_error}
            )
        if not self._bound:
            try:
                found = self._producer.list_topics(self._topic, timeout=1)
            finally:
                self._producer.poll(0)
            self._turned_away = None
            if (error := found.topics[self._topic].error) is not None:
                self._disconnect()  # it would remember that the topic is not to be had
                raise KafkaException(error)
            self._outbox.spool.bind(found.cluster_id or "")
            self._bound = True
        return self._producer

    def _disconnect(self) -> None:
        if self._producer is not None:
            with suppress(KafkaException):
                self._producer.purge(blocking=False)
                self._producer.flush(0)
        self._producer, self._bound = None, False

    def _on_error(self, error: KafkaError) -> None:
        if error.code() in _TURNED_AWAY:
            self._turned_away = error

    def _drop(self, message: Message, error: KafkaError) -> None:
        self.refused += 1
        self._tell("")
        log.error(
            "Kafka will never take a message of %d bytes from group %r (%s), so it is dropped",
            len(message.value),
            message.key.decode(errors="replace"),
            error.str(),
        )

    def _complain(self, error: KafkaError) -> None:
        code = (self._turned_away or error).code()
        may_pass = code in (*_SILENT, *_NO_TOPIC, *_TURNED_AWAY)  # a link that breaks also fails a handshake
        if may_pass and time.monotonic() - self._trying_since < _PATIENCE_S:
            return
        if code in _SILENT:
            cause = "does not answer"
        elif code in _NO_TOPIC:
            cause = f"has no topic {self._topic}: check --prefix, or start `stringwatch run`, which makes it"
        elif code in _NO_RIGHT:
            cause = f"does not let this user write to {self._topic}"
        elif code == KafkaError._AUTHENTICATION:
            cause = "refuses the login: check the user name, the password and the mechanism"
        elif code == KafkaError._SSL:
            cause = "cannot be reached with TLS: check --tls-ca and the port"
        else:
            cause = f"refuses readings ({KafkaError(code).str()})"
        self._tell(f"Kafka at {self._cluster.broker} {cause}")

    def _tell(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("%s", f"Readings wait: {trouble}" if trouble else "Kafka takes readings again")
        self.trouble = trouble
