"""Whatever breaks, the incidents equal those of an undisturbed run, field for field."""

import os
import random
import signal
import time

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType

from stringwatch.cli.broker import LocalBroker
from stringwatch.schemas import Frame
from stringwatch.sources.kafka import Cluster, Publisher, read_incidents
from support.eventful import blocks, parts, undisturbed
from support.kafka import drain, eventually, get, messages, publish


def strings_shown(worker):
    return {(s.labels["group"], s.labels["string"]) for s in worker.metric("stringwatch_string_state")}


@pytest.mark.parametrize(
    ("kills", "seconds", "seed"),
    [(3, 12, 0), *(pytest.param(12, 30, seed, marks=pytest.mark.soak) for seed in (1, 2))],
)
@pytest.mark.timeout(900)
def test_kill_9_at_random_moments(cluster, start_worker, kills, seconds, seed):
    rng = random.Random(seed)
    *early, last = parts(kills + 1, seconds)
    for part in early:
        worker = start_worker(cluster).ready()
        # A checkpoint falls somewhere in the part, and the kill somewhere after it.
        cut = rng.randrange(len(part))
        publish(cluster, part[:cut])
        drain(cluster, worker)
        publish(cluster, part[cut:])
        time.sleep(rng.uniform(0, 0.3))
        worker.kill()
    publish(cluster, last)
    drain(cluster, start_worker(cluster).ready())
    assert read_incidents(cluster) == undisturbed(seconds)
    assert messages(cluster, "dead-letter") == []


def test_sigterm_keeps_open_incidents_and_baselines(cluster, start_worker):
    *early, last = parts(3)
    worker = start_worker(cluster).ready()
    publish(cluster, [block for part in early for block in part])
    eventually(lambda: worker.total("stringwatch_string_open_incidents", group="g1", string="s0"))
    assert worker.terminate() == 0

    worker = start_worker(cluster).ready()
    eventually(lambda: worker.total("stringwatch_string_open_incidents", group="g1", string="s0"))
    # g3/s1 fails within a second of the restart, too soon to learn its normal again.
    publish(cluster, last)
    drain(cluster, worker)
    assert read_incidents(cluster) == undisturbed()


def test_state_ahead_of_the_commit_is_not_applied_twice(cluster, start_worker):
    """As after a crash between storing state and committing: another group starts from offset 0."""
    first, second = parts(2)
    worker = start_worker(cluster).ready()
    publish(cluster, first)
    drain(cluster, worker)
    worker.terminate()
    admin = KafkaAdminClient(**cluster.for_kafka_python())
    admin.delete_groups([cluster.topic("agents.all")])
    admin.close()

    worker = start_worker(cluster).ready()
    publish(cluster, second)
    drain(cluster, worker)
    assert read_incidents(cluster) == undisturbed()
    assert not worker.total("stringwatch_set_aside_total", stage="window")


def test_a_worker_joins_and_one_leaves(cluster, start_worker):
    everything = {(block.group, string) for block in blocks() for string in block.strings}
    first, second, third = parts(3)
    one = start_worker(cluster).ready()
    two = start_worker(cluster)
    publish(cluster, first)
    two.ready()
    publish(cluster, second)

    def shared_out():
        ones, twos = strings_shown(one), strings_shown(two)
        return ones and twos and not ones & twos and ones | twos == everything

    eventually(shared_out)
    one.process.terminate()
    publish(cluster, third)
    assert one.process.wait(60) == 0
    drain(cluster, two)
    eventually(lambda: strings_shown(two) == everything)
    assert read_incidents(cluster) == undisturbed()


def test_a_worker_that_only_averages_hands_its_partitions_on(cluster, start_worker):
    first, second, third = parts(3)
    rest = start_worker(cluster, "--role", "quality,methods,incidents")
    one = start_worker(cluster, "--role", "window").ready()
    two = start_worker(cluster, "--role", "window")
    publish(cluster, first)
    two.ready()
    publish(cluster, second)
    eventually(lambda: two.total("stringwatch_samples_total"))
    assert one.terminate() == 0
    publish(cluster, third)
    drain(cluster, two, rest.ready())
    assert read_incidents(cluster) == undisturbed()
    # Nothing was averaged twice, so each stored its state before it let go.
    windows = sum(each.mean.size for each in messages(cluster, "windows"))
    assert 100 * windows == sum(each.samples.size for each in blocks() if isinstance(each, Frame))


def test_the_broker_starts_late_then_is_killed(tmp_path, start_worker):
    broker = LocalBroker(tmp_path / "kafka")
    cluster = Cluster(broker.address)
    first, second = parts(2)
    worker = start_worker(cluster)
    eventually(lambda: "cannot be reached" in worker.log())
    with broker:
        worker.ready()
        publish(cluster, first)
        os.kill(broker.pid, signal.SIGKILL)
    with broker:
        publish(cluster, second)
        drain(cluster, worker)
        assert read_incidents(cluster) == undisturbed()


def test_input_is_not_committed_when_output_cannot_be_delivered(cluster, start_worker):
    def narrow_faults(size):
        admin = KafkaAdminClient(**cluster.for_kafka_python())
        limit = {"max.message.bytes": str(size)}
        admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, cluster.topic("faults"), limit)])
        admin.close()

    worker = start_worker(cluster).ready()
    with Publisher(cluster) as publisher:
        narrow_faults(100)
        for block in blocks():
            publisher.send(block)
    assert worker.process.wait(120) == 1
    assert "not delivered" in worker.log()
    assert "Traceback" not in worker.log()
    assert read_incidents(cluster) == []

    narrow_faults(2**25)
    drain(cluster, start_worker(cluster).ready())
    assert read_incidents(cluster) == undisturbed()


def test_a_publisher_waits_rather_than_outrun_retention(broker, start_worker):
    cluster, waits = Cluster(broker.address, prefix="narrow"), []
    worker = start_worker(cluster, "--retention-mb", 40).ready()
    with Publisher(cluster, lambda topic, lag: waits.append(topic)) as publisher:
        for block in blocks():
            publisher.send(block)
    assert "frames" in waits
    drain(cluster, worker)
    assert read_incidents(cluster) == undisturbed()
    assert get(f"{worker.url}/healthz") == (200, "ok\n")
