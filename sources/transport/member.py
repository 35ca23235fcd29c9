"""Holds the worker's place in its consumer group, on a thread that no agent can block."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from contextlib import suppress

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from faust.types import TP

from stringwatch.schemas import BadInput
from stringwatch.sources.transport.claim import Broker, Claim, Signature, commit, take_over
from stringwatch.sources.transport.options import Options

log = logging.getLogger(__name__)
_PROBE_EVERY_S = 1
# Trying again would not mend these.
_NOT_ALLOWED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "its user's rights",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "its user's rights",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "its user's rights",
    KafkaError.INVALID_SESSION_TIMEOUT: "--session-seconds against the cluster's limits",
}
_REFUSED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
}


class Undelivered(Exception):
    """Output did not reach Kafka. The worker must stop without committing the input behind it."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"Output was not delivered ({cause}). Its input will be read again.")


def check_allowed(error: KafkaError) -> None:
    if error.code() in _NOT_ALLOWED:
        raise BadInput(f"Kafka refuses this worker ({error.str()}). Check {_NOT_ALLOWED[error.code()]}.")


class Member(threading.Thread):
    """Whatever goes wrong with its writer or its place, it drops what is uncommitted and joins anew."""

    def __init__(
        self,
        options: Options,
        group: str,
        session_s: float,
        inputs: Collection[str],
        changelogs: Collection[str],
        on_assign: Callable[[Claim], Future[None]],
        on_revoke: Callable[[], Future[None]],
    ) -> None:
        super().__init__(name="member", daemon=True)
        self.broker = Broker(options)
        self.claim: Claim | None = None
        self.failure: BaseException | None = None  # why the worker must stop
        self.leaving = False
        self.confirmed_at = 0.0  # when it last was in the group, with all its brokers answering
        self.complaint = ""  # Kafka's latest since then
        self.committed: dict[TP, int] = {}
        self.ends: dict[TP, int] = {}
        self.waiting_since: dict[TP, float] = {}  # of partitions with lag: when a commit last moved on
        self._options, self._group, self._inputs, self._changelogs = options, group, inputs, changelogs
        self._on_assign, self._on_revoke = on_assign, on_revoke
        self._settings = {
            **options.client,
            "group.id": group,
            "enable.auto.commit": False,
            "partition.assignment.strategy": "range",
            "session.timeout.ms": int(session_s * 1000),
            "heartbeat.interval.ms": min(500, int(session_s * 300)),
            "max.poll.interval.ms": max(900_000, int(session_s * 1000)),
        }
        self._commits: queue.SimpleQueue[tuple[Mapping[TP, int], Future[bool]]] = queue.SimpleQueue()
        self._rejoining = False
        self._probed_at = 0.0

    def run(self) -> None:
        while not self.leaving:
            self._rejoining = False
            self._consumer = Consumer(self._settings)
            self._consumer.subscribe(
                list(self._inputs),
                on_assign=lambda _, own: self._guarded(self._assigned, own),
                on_revoke=lambda *_: self._guarded(self._revoked),
                on_lost=lambda *_: self._guarded(self._lost),
            )
            while not (self.leaving or self._rejoining):
                self._guarded(self._poll)
            self._guarded(self._revoked)
            self._consumer.close()

    def commit(self, offsets: Mapping[TP, int]) -> Future[bool]:
        self._commits.put((offsets, done := Future[bool]()))
        return done

    def rejoin(self, cause: str) -> None:
        if not (self._rejoining or self.leaving):
            log.warning("This worker joins anew, and reads again what it had not committed: %s", cause)
            self._options.on_rejoin()
        self._rejoining = True
        if claim := self.claim:
            claim.writer.abandon()

    def fail(self, error: BaseException) -> None:
        self.failure, self.leaving = self.failure or error, True
        self.rejoin("")

    def check_partitions(self) -> None:
        if claim := self.claim:
            counts = self.broker.counts(claim.counts)
            if any(counts[topic] != claim.counts[topic] for topic in counts.keys() - self._options.pinned):
                self.rejoin("partitions were added")

    def _guarded(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            try:
                step(*arguments)
            except KafkaException as error:
                check_allowed(error.args[0])
                self.rejoin(error.args[0].str())
        except Exception as error:
            self.fail(error)

    def _poll(self) -> None:
        if (said := self._consumer.poll(0)) is not None and (error := said.error()):
            check_allowed(error)
            self.complaint = error.str()
        self._attend(0.05)

    def _assigned(self, partitions: list[TopicPartition]) -> None:
        self._consumer.assign([])  # the reader fetches them
        if self.leaving or self._rejoining:
            return
        own = {TP(each.topic, each.partition) for each in partitions}
        self.claim = claim = take_over(
            self._consumer, self.broker, self._options, self._group, own, self._inputs, self._changelogs
        )
        # With a grown topic, the next commit must sign for the new counts even if no offset has moved.
        self.committed = dict.fromkeys(own, -1) if claim.grown else dict(claim.starts)
        self.ends, self.confirmed_at = {place: claim.ends[place] for place in own}, time.monotonic()
        # Faust's recovery is not safe against a second rebalance, so that one waits.
        recovered = self._on_assign(claim)
        while not (recovered.done() or self.leaving):
            self._attend(0.01)
        if not recovered.cancel():
            recovered.result()

    def _lost(self) -> None:
        self.rejoin("it has lost its place in the group")

    def _revoked(self) -> None:
        if self.claim:
            released = self._on_revoke()
            while not released.done():
                self._attend(0.01)
            self.claim, self.committed, self.ends = None, {}, {}
            released.result()

    def _attend(self, wait_s: float) -> None:
        claim = self.claim
        if claim and (error := claim.writer.failure) and not self._rejoining:
            if error.code() in _REFUSED:
                self.fail(Undelivered(error.str()))
            self.rejoin(error.str())
        with suppress(queue.Empty):
            offsets, done = self._commits.get(timeout=wait_s)
            if done.set_running_or_notify_cancel():
                done.set_result(claim is not None and self._commit(claim, offsets))
        if claim and time.monotonic() - self._probed_at > _PROBE_EVERY_S and not self._rejoining:
            try:
                self._probe()
            except KafkaException as error:
                check_allowed(error.args[0])
                self.complaint = error.args[0].str()
            self._probed_at = time.monotonic()

    def _commit(self, claim: Claim, offsets: Mapping[TP, int]) -> bool:
        if claim.writer.failure:  # Faust flushes before a commit, but does not ask whether that worked
            return False
        try:
            commit(self._consumer, offsets, Signature(claim.writer.name, claim.counts))
        except KafkaException as error:
            log.info("Offsets were not committed, so some input may be read again: %s", error.args[0].str())
            return False
        moved = {place for place, offset in offsets.items() if offset > self.committed[place]}
        self.waiting_since = {place: at for place, at in self.waiting_since.items() if place not in moved}
        self.committed = {**self.committed, **offsets}
        return True

    def _probe(self) -> None:
        """An idle worker would else not know a dead broker from a quiet plant."""
        self.check_partitions()
        self.ends = self.broker.ends(self.committed)
        self.confirmed_at = now = time.monotonic()
        self.complaint = ""
        behind = (place for place, end in self.ends.items() if end > self.committed[place])
        self.waiting_since = {place: self.waiting_since.get(place, now) for place in behind}
