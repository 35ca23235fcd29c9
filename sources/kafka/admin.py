"""Creates and checks the topics, and measures how far the agents have come."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.errors import InvalidConfigurationError, KafkaError, PolicyViolationError, TopicAlreadyExistsError

from stringwatch.schemas import BadInput
from stringwatch.schemas.topics import ALL_TOPICS, MAX_RECORD_BYTES, MIN_RECORD_BYTES, PIPELINE, TOPICS
from stringwatch.sources.kafka.cluster import Cluster

# Is told a topic and the messages left, or None if no worker reads it. True, or raising, ends the wait.
Waiting = Callable[[str, int | None], bool | None]
_HOUR_MS = 3_600_000
_SEGMENT_BYTES = 128 * 2**20
# Managed clusters cap this. The last leaves it to them.
_MESSAGE_SIZES = (MAX_RECORD_BYTES, 8 * 2**20, None)
_FRAMING_BYTES = 2**11  # Kafka's own, and a key
USUAL_ROOM = 2**20 - _FRAMING_BYTES  # by Kafka's default


@dataclass(frozen=True)
class Layout:
    """How new topics are made. Retention is for each partition, by whichever limit comes first."""

    partitions: int = 6
    replication: int = -1  # the cluster's default
    retention_hours: float = 168
    retention_mb: int = 1024

    def settings(self, name: str) -> dict[str, str]:
        settings: dict[str, Any] = {"segment.bytes": _SEGMENT_BYTES}
        if ALL_TOPICS[name].compacted:
            # Only closed segments are compacted, and a restart reads all that is not.
            segment_bytes = MAX_RECORD_BYTES if name == "state" else 4 * 2**20
            settings |= {"cleanup.policy": "compact", "segment.bytes": segment_bytes, "segment.ms": _HOUR_MS}
        else:
            settings |= {"retention.ms": int(self.retention_hours * _HOUR_MS)}
            settings |= {"retention.bytes": self.retention_mb * 2**20}
        return {key: str(value) for key, value in settings.items()}


class Admin:
    def __init__(self, cluster: Cluster) -> None:
        cluster.check()
        self._cluster = cluster
        self._client = KafkaAdminClient(**cluster.for_kafka_python())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()

    def ensure_topics(self, layout: Layout) -> None:
        """Create the topics that are missing, and refuse any whose settings would lose data."""
        existing = set(self._client.list_topics())
        self._check([name for name in TOPICS if self._cluster.topic(name) in existing])
        missing = [name for name in TOPICS if self._cluster.topic(name) not in existing]
        try:
            for name in missing:
                with suppress(TopicAlreadyExistsError):  # another process was as quick
                    self._create(name, layout)
            self._client.wait_for_topics([self._cluster.topic(name) for name in missing], timeout_ms=30_000)
        except KafkaError as error:
            raise BadInput(
                f"The topics {self._cluster.topic('*')} could not be created ({type(error).__name__}). "
                "Check --replication and this user's rights, or have them created beforehand."
            ) from None
        self._check(missing)

    def try_topic(self, name: str, layout: Layout) -> bool:
        """Create a topic that can be done without. Returns whether it is there."""
        if self.partitions(name):
            return True
        try:
            with suppress(TopicAlreadyExistsError):
                self._create(name, layout)
            self._client.wait_for_topics([self._cluster.topic(name)], timeout_ms=30_000)
        except KafkaError as error:
            if error.retriable:
                raise
            return False
        return True

    def partitions(self, name: str) -> list[TopicPartition]:
        """Empty if the topic does not exist."""
        topic = self._cluster.topic(name)
        (description,) = self._client.describe_topics([topic])
        return [TopicPartition(topic, index) for index in range(len(description["partitions"]))]

    def room(self, name: str) -> int | None:
        """The most bytes that the topic takes in a value, if this user may ask."""
        size = self._settings([name])[name].get("max.message.bytes")
        return int(size) - _FRAMING_BYTES if size else None

    def retained_bytes(self, name: str) -> int | None:
        """What each partition keeps at least, if it is bounded by size."""
        size = int(self._settings([name])[name].get("retention.bytes", -1))
        return size if size > 0 else None

    def ends(self, names: Iterable[str]) -> dict[TopicPartition, int]:
        specs = {partition: OffsetSpec.LATEST for name in names for partition in self.partitions(name)}
        return {
            partition: found.offset for partition, found in self._client.list_partition_offsets(specs).items()
        }

    def workers(self) -> dict[str, dict[TopicPartition, int]]:
        """The committed offsets of each consumer group of workers that is at work now."""
        try:
            found = self._client.list_groups(
                states_filter=["stable", "preparing_rebalance", "completing_rebalance"]
            )
            groups = [
                each["group_id"]
                for each in found
                if each["group_id"].startswith(self._cluster.topic("agents."))
            ]
            offsets = self._client.list_group_offsets(groups) if groups else {}
        except KafkaError as error:
            if error.retriable:  # as while a broker starts
                return {}
            raise BadInput(f"The agents' progress cannot be read ({type(error).__name__}).") from None
        return {group: {place: done.offset for place, done in own.items()} for group, own in offsets.items()}

    def lag(self, ends: dict[TopicPartition, int]) -> int | None:
        """Messages before `ends` that some role has not finished with. None if nobody reads them."""
        offsets = self.workers().values()
        lag = 0
        for partition, end in ends.items():
            done = [group[partition] for group in offsets if partition in group]
            if end and not done:
                return None
            lag += max(0, end - min(done, default=0))
        return lag

    def wait_for(self, name: str, waiting: Waiting) -> None:
        """Return when the agents have done all that the topic holds now."""
        ends = self.ends([name])
        while (lag := self.lag(ends)) != 0:
            if waiting(name, lag):
                return
            time.sleep(0.05)

    def drain(self, waiting: Waiting) -> None:
        """Agents commit only what they have passed on, so one pass in the data's order suffices."""
        for name in PIPELINE:
            self.wait_for(name, waiting)

    def _create(self, name: str, layout: Layout) -> None:
        """With as many of the wanted settings as the cluster allows."""
        wanted = layout.settings(name)
        plain = {key: value for key, value in wanted.items() if not key.startswith("segment.")}
        *choices, last = (
            {**settings, **({"max.message.bytes": str(size)} if size else {})}
            for size in _MESSAGE_SIZES
            for settings in (wanted, plain)
        )

        def create(settings: dict[str, str]) -> None:
            topic = {"num_partitions": layout.partitions, "replication_factor": layout.replication}
            self._client.create_topics({self._cluster.topic(name): topic | {"configs": settings}})

        for settings in choices:
            with suppress(PolicyViolationError, InvalidConfigurationError):
                return create(settings)
        return create(last)

    def _settings(self, names: list[str]) -> dict[str, dict[str, str]]:
        resources = [ConfigResource(ConfigResourceType.TOPIC, self._cluster.topic(name)) for name in names]
        found = self._client.describe_configs(resources, config_filter="all")["topic"] if names else {}
        return {
            name: {key: entry["value"] for key, entry in found[self._cluster.topic(name)].items()}
            for name in names
        }

    def _check(self, names: list[str]) -> None:
        for name, settings in self._settings(names).items():
            topic, policy = self._cluster.topic(name), "compact" if ALL_TOPICS[name].compacted else "delete"
            if settings.get("cleanup.policy", policy) != policy:
                raise BadInput(f"The topic {topic} would lose data: set its cleanup.policy to {policy}.")
            if int(settings.get("max.message.bytes", MAX_RECORD_BYTES)) < MIN_RECORD_BYTES:
                raise BadInput(
                    f"The topic {topic} is too narrow: set max.message.bytes to {MIN_RECORD_BYTES} or more."
                )
