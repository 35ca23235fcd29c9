"""Reads the topics that stringwatch writes, without joining a consumer group."""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from kafka import KafkaConsumer

from stringwatch.schemas import BadInput, Incident
from stringwatch.schemas.topics import ALL_TOPICS
from stringwatch.sources.kafka.admin import Admin
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)


def read_incidents(cluster: Cluster) -> list[Incident]:
    """Every incident so far in its last state, earliest first."""
    latest = {each.id: each for batch in batches(cluster, "faults") for each in batch}
    return sorted(latest.values(), key=lambda incident: (incident.started_at, incident.id))


def follow_incidents(cluster: Cluster) -> Iterator[Incident]:
    """Past incidents, then each as it opens, changes or closes. It never ends."""
    for batch in batches(cluster, "faults", follow=True):
        yield from batch


def batches(cluster: Cluster, name: str, follow: bool = False) -> Iterator[list[Any]]:
    """A topic's decoded messages from its start. When following, a batch comes every 0.2 s, if only empty."""
    with Admin(cluster) as admin:
        ends = admin.ends([name]) if admin.partitions(name) else {}
    if not ends:
        raise BadInput(f"Kafka at {cluster.broker} has no topic {cluster.topic(name)}. Check --prefix.")
    consumer = KafkaConsumer(
        **cluster.for_kafka_python(),
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        fetch_max_wait_ms=200,
        metrics_enabled=False,
    )
    try:
        consumer.assign(list(ends))
        while follow or any(consumer.position(partition) < end for partition, end in ends.items()):
            records = [record for some in consumer.poll(timeout_ms=200).values() for record in some]
            yield [message for record in records if (message := _decode(name, record))]
    finally:
        consumer.close()


def keep_following(
    cluster: Cluster, name: str, update: Callable[[list[Any]], None], ready: Callable[[], bool] = lambda: True
) -> None:
    """Pass on a topic's messages for ever. After any trouble it is read again from its start."""
    while True:
        try:
            for batch in batches(cluster, name, follow=True) if ready() else ():
                update(batch)
        except Exception as error:
            log.warning("Reading %s failed, and is tried again: %s", cluster.topic(name), error)
            time.sleep(5)
        time.sleep(0.2)


def _decode(name: str, record: Any) -> Any:
    try:
        return record.value is not None and ALL_TOPICS[name].message.decode(record.value)
    except BadInput as error:
        log.warning(
            "Passed over %s[%d] at offset %d: %s", record.topic, record.partition, record.offset, error
        )
        return None
