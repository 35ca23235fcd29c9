"""A cluster with narrow topics, fixed segments and users who have few rights."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from stringwatch.cli.broker import local
from stringwatch.schemas import BadInput, Frame, Image, Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import to_datetime
from stringwatch.sources import simulator
from stringwatch.sources.kafka import Cluster, read_incidents
from stringwatch.sources.kafka.admin import Admin, Layout
from stringwatch.stages.pipeline import Pipeline
from support import needs
from support.eventful import START_NS, blocks, parts, undisturbed
from support.kafka import drain, eventually, messages, publish, stored


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    """The address for its owner, and that for users who log in."""
    folder, jars = tmp_path_factory.mktemp("policy"), local.kafka_classpath()
    source = needs.ROOT / "tests" / "support" / "ManagedPolicy.java"
    subprocess.run([needs.program("javac"), "-proc:none", "-cp", jars, "-d", folder, source], check=True)
    login = f"127.0.0.1:{local.free_port()}"
    settings = {
        "create.topic.policy.class.name": "ManagedPolicy",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "listeners": f"SASL_PLAINTEXT://{login}",
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,"
        "SASL_PLAINTEXT:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": "org.apache.kafka.common.security.plain."
        'PlainLoginModule required user_gateway="x" user_worker="x";',
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "kafka_classpath", lambda: f"{jars}:{folder}")
        with local.LocalBroker(settings=settings) as broker:
            yield broker.address, login


def allow(address, user, kind, name, *operations):
    pattern = ResourcePattern(kind, name, ACLResourcePatternType.PREFIXED)
    client = KafkaAdminClient(bootstrap_servers=address)
    granted = client.create_acls(
        [ACL(f"User:{user}", "*", each, ACLPermissionType.ALLOW, pattern) for each in operations]
    )
    client.close()
    assert not granted["failed"]


@pytest.mark.parametrize("mib", [1, 8])
def test_topics_are_made_as_wide_as_allowed_and_a_dead_letter_is_cut_short(managed, start_worker, mib):
    cluster = Cluster(managed[0], f"managed{mib}")
    worker = start_worker(cluster, "--role", "quality").ready()
    with Admin(cluster) as admin:
        assert 0.99 < admin.room("readings") / (mib * 2**20) < 1
    junk = np.random.default_rng(0).bytes(mib * 2**20 - 4096)
    producer = KafkaProducer(**cluster.for_kafka_python(), max_request_size=2**24)
    producer.send(cluster.topic("readings"), junk, b"g").get(60)
    producer.close()
    drain(cluster, worker)
    (letter,) = messages(cluster, "dead-letter")
    assert letter.size == len(junk) > len(letter.message) > len(junk) / 2
    assert junk.startswith(letter.message)
    with pytest.raises(BadInput, match=r"cannot be split.*max\.message\.bytes"):
        publish(cluster, [Image(group="g", string="s", time=to_datetime(START_NS), data=junk)])


def test_long_messages_and_state_are_split_and_mean_the_same(managed, start_worker):
    cluster, fleet = Cluster(managed[0], "managed1-long"), simulator.generated_fleet(2000, group_size=2000)
    run = simulator.Run(
        1, START_NS + 10 * 3600 * 10**9, 5 * 3600, [simulator.parse_fault("g0/s7:open_circuit@9000", fleet)]
    )
    wide = list(simulator.readings(fleet, run, period_ns=300 * 10**9, rows=36))
    # 3 MB a frame, and more than 1 MiB of windows.
    long = Frame("w", ("a", "b"), ("x", "y"), START_NS, 10**6, np.ones((2, 2, 200_000), np.float32))
    assert min(len(each.encode()) for each in (long, wide[0])) > 2**20
    for some in ([long, wide[0]], wide[1:]):
        worker = start_worker(cluster, "--method", "peers,knn").ready()
        publish(cluster, some)
        drain(cluster, worker)
        assert not worker.total("stringwatch_lost_messages_total")
        assert worker.terminate() == 0

    pipeline = Pipeline(Plant(), methods=["peers"])
    for block in wide:
        pipeline.feed(block)
    assert read_incidents(cluster) == pipeline.incidents() != []
    assert sum(each.mean.size for each in messages(cluster, "windows")) == long.samples.size
    assert any(record.key.endswith(b"\x002") for record in stored(cluster, "state"))
    assert messages(cluster, "dead-letter") == []


def test_a_gateway_that_may_only_write_readings_publishes_and_creates_nothing(managed):
    owner = Cluster(managed[0], "site")
    client = KafkaAdminClient(bootstrap_servers=managed[0])
    client.create_topics({"site.readings": {}}, wait_for_metadata=True)
    allow(managed[0], "gateway", ResourceType.TOPIC, "site.readings", ACLOperation.WRITE)
    gateway = replace(
        owner, broker=managed[1], sasl_mechanism="PLAIN", sasl_username="gateway", sasl_password="x"
    )
    sent = [block for block in blocks() if isinstance(block, Readings)][:3]
    publish(gateway, sent)
    assert [each.encode() for each in messages(owner, "readings")] == [each.encode() for each in sent]
    with pytest.raises(BadInput, match="rights"):
        publish(gateway, [block for block in blocks() if isinstance(block, Frame)][:1])
    assert [topic for topic in client.list_topics() if topic.startswith("site.")] == ["site.readings"]
    client.close()


def test_a_worker_without_rights_to_transactions_runs_and_says_that_it_is_unfenced(managed, start_worker):
    owner = Cluster(managed[0], "plain")
    with Admin(owner) as admin:
        admin.ensure_topics(Layout(partitions=2))
    on_topics = ACLOperation.READ, ACLOperation.WRITE, ACLOperation.DESCRIBE_CONFIGS
    allow(managed[0], "worker", ResourceType.TOPIC, "plain.", *on_topics)
    allow(managed[0], "worker", ResourceType.GROUP, "plain.", ACLOperation.READ)
    login = "--sasl-mechanism", "PLAIN", "--sasl-username", "worker", "--sasl-password", "x"
    for part, unfenced in zip(parts(2), (1, 0), strict=True):
        worker = start_worker(replace(owner, broker=managed[1]), *login).ready()
        publish(owner, part)
        drain(owner, worker)
        assert worker.total("stringwatch_unfenced") == ("grants no transactions" in worker.log()) == unfenced
        assert worker.terminate() == 0
        allow(managed[0], "worker", ResourceType.TRANSACTIONAL_ID, "plain.", ACLOperation.WRITE)
    eventually(lambda: read_incidents(owner) == undisturbed())
