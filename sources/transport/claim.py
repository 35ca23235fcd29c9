"""Takes partitions over: fences whoever wrote for them, and signs for them in the committed offsets.

Kafka takes a commit only from the group's current members, so the signature names the one lawful writer.
"""

import logging
import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import msgspec
from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec
from faust.types import TP

from stringwatch.schemas import BadInput
from stringwatch.sources.transport.options import Options
from stringwatch.sources.transport.writer import Writer, fence

log = logging.getLogger(__name__)
_ANSWER_WITHIN_S = 5


class Signature(msgspec.Struct):
    writer: str = ""
    counts: dict[str, int] = {}  # of partitions, as they were when the state was stored


@dataclass
class Claim:
    writer: Writer
    counts: dict[str, int]
    grown: set[str]  # topics with more partitions than the stored state knows of
    starts: dict[TP, int]  # of the input
    changelogs: set[TP]
    firsts: dict[TP, int]
    ends: dict[TP, int]


class Broker:
    """Each question raises KafkaException unless it is answered within seconds."""

    def __init__(self, options: Options) -> None:
        self._admin = AdminClient({**options.client, "socket.timeout.ms": 1000 * _ANSWER_WITHIN_S})

    def counts(self, topics: Iterable[str]) -> dict[str, int]:
        answers = self._admin.describe_topics(TopicCollection(list(topics)))
        return {topic: len(answer.result().partitions) for topic, answer in answers.items()}

    def firsts(self, places: Iterable[TP]) -> dict[TP, int]:
        return self._offsets(places, OffsetSpec.earliest())

    def ends(self, places: Iterable[TP]) -> dict[TP, int]:
        """With open transactions, since messages wait behind those too."""
        return self._offsets(places, OffsetSpec.latest())

    def _offsets(self, places: Iterable[TP], spec: OffsetSpec) -> dict[TP, int]:
        asked, level = {TopicPartition(*place): spec for place in places}, IsolationLevel.READ_UNCOMMITTED
        answers = self._admin.list_offsets(asked, isolation_level=level) if asked else {}
        return {TP(place.topic, place.partition): answer.result().offset for place, answer in answers.items()}


def take_over(
    member: Consumer,
    broker: Broker,
    options: Options,
    group: str,
    own: set[TP],
    inputs: Collection[str],
    changelogs: Collection[str],
) -> Claim:
    counts = broker.counts({*inputs, *changelogs, *options.outputs})
    every = [TopicPartition(topic, index) for topic in inputs for index in range(counts[topic])]
    found = {TP(each.topic, each.partition): each for each in member.committed(every, _ANSWER_WITHIN_S)}
    signed = {place: _signature(each.metadata) for place, each in found.items()}
    known = {
        topic: min(each.counts.get(topic, count) for each in signed.values())
        for topic, count in counts.items()
    }
    counts |= {topic: known[topic] for topic in options.pinned}
    grown = {topic for topic in counts if counts[topic] > known[topic]}
    if grown and not options.repartition:
        changes = ", ".join(f"{topic} ({known[topic]} to {counts[topic]})" for topic in sorted(grown))
        raise BadInput(
            f"Partitions were added to {changes}, which parts groups from their state. Restart the "
            "publishers, and run one worker of each role with --repartition until it has no lag."
        )

    writer = _new_writer(options, group, changelogs, proven=any(each.writer for each in signed.values()))
    try:
        for name in {signed[place].writer for place in own} - {""} if writer.name else ():
            fence(options, name)
        logs = {TP(topic, place.partition % counts[topic]) for topic in changelogs for place in own}
        if grown:  # a row may now be in any of them
            logs = {TP(topic, index) for topic in changelogs for index in range(counts[topic])}
        firsts, ends = broker.firsts(own | logs), broker.ends(own | logs)
        committed = {place: found[place].offset for place in own}
        starts = {
            place: at if firsts[place] <= at <= ends[place] else firsts[place]
            for place, at in committed.items()
        }
        commit(member, starts, Signature(writer.name, known))
    except KafkaException:
        writer.close()
        raise
    for place, offset in committed.items():
        if 0 <= offset < firsts[place]:
            lost_to_retention(options, place, firsts[place] - offset)
    return Claim(writer, counts, grown, starts, logs, firsts, ends)


def commit(member: Consumer, offsets: Mapping[TP, int], signature: Signature) -> None:
    text = msgspec.json.encode(signature).decode()
    wanted = [TopicPartition(*place, offset, text) for place, offset in offsets.items()]
    # It waits: confluent-kafka aborts if a commit's callback follows a rebalance's in one poll.
    for done in member.commit(offsets=wanted, asynchronous=False) if wanted else ():
        if done.error:
            raise KafkaException(done.error)


def lost_to_retention(options: Options, place: TP, count: int) -> None:
    log.error("Retention dropped %d unread messages of %s[%d]", count, *place)
    options.on_loss(place.topic, count)


def _signature(text: str | None) -> Signature:
    try:
        return msgspec.json.decode(text or "{}", type=Signature)
    except msgspec.DecodeError:  # another tool has set the offsets
        return Signature()


def _new_writer(options: Options, group: str, changelogs: Collection[str], proven: bool) -> Writer:
    """A cluster that grants no transactions is still served. Where they have worked, a time-out will pass."""
    try:
        writer = Writer(options, f"{group}.{secrets.token_hex(6)}", changelogs)
    except KafkaException as error:
        if proven and error.args[0].code() != KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
            raise
        log.warning(
            "Kafka grants no transactions (%s), so a worker that was cut off can overwrite newer incidents "
            "and state. Allow the transactional ids %s.*, and check the brokers' transaction.state.log.*.",
            error.args[0].str(),
            group,
        )
        writer = Writer(options, "", changelogs)
    return writer
