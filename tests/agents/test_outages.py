"""When Kafka is away or loses data, a worker says so, and never reads as all clear."""

import json
import os
import random
import re
import signal
import subprocess
import time

import psutil
import pytest
from confluent_kafka import Producer
from kafka import KafkaAdminClient

from stringwatch.agents.state import Row
from stringwatch.cli.broker.local import LocalBroker, free_port
from stringwatch.schemas import Incident, Readings
from stringwatch.schemas.packing import pack, unpack
from stringwatch.sources.kafka import Cluster, read_incidents
from stringwatch.sources.kafka.admin import Admin
from support.eventful import blocks, parts, undisturbed
from support.kafka import STRINGWATCH, Worker, drain, eventually, get, messages, publish, stored
from support.link import Link, listener_behind_link

OPEN = "stringwatch_incident_started_timestamp_seconds"


def readings():
    return [block for block in blocks() if isinstance(block, Readings)]


def states(worker):
    return {each.value for each in worker.metric("stringwatch_string_state")}


def test_the_broker_dies_under_an_idle_worker(tmp_path, start_worker):
    broker = LocalBroker(tmp_path / "kafka")
    cluster = Cluster(broker.address)
    with broker:
        worker = start_worker(cluster, "--method", "peers").ready()
        publish(cluster, readings())
        drain(cluster, worker)
        eventually(lambda: states(worker) == {0, 4} and '"ok"' in get(f"{worker.url}/page/fleet")[1])
        alerting = worker.metric(OPEN)
        os.kill(broker.pid, signal.SIGKILL)
    eventually(lambda: get(f"{worker.url}/healthz")[0] == 503)
    eventually(lambda: "Faults go unseen: no answer from Kafka" in worker.log())
    assert get(f"{worker.url}/readyz")[0] == 503
    assert worker.total("stringwatch_disconnected_seconds") > 0
    assert (worker.total("stringwatch_outages_total"), worker.total("stringwatch_coverage_ratio")) == (1, 0)
    assert worker.metric(OPEN) == alerting != []
    assert states(worker) == {1, 4}
    page = json.loads(get(f"{worker.url}/page/fleet")[1])
    assert "Kafka" in page["trouble"]
    assert not any("ok" in shown for _, _, shown in page["groups"])
    with broker:
        worker.ready()
        assert get(f"{worker.url}/healthz") == (200, "ok\n")
        assert (worker.metric(OPEN), states(worker)) == (alerting, {0, 4})
        assert [each.value for each in worker.metric("stringwatch_coverage_ratio")] == [1] * 4
        eventually(lambda: "At work again" in worker.log())
        os.kill(broker.pid, signal.SIGKILL)
    # It can be stopped without Kafka, too.
    assert worker.terminate() in (0, 1)


def test_a_worker_that_never_joins_its_group_is_unhealthy(start_worker):
    # One broker cannot hold three copies of the offsets, so there is no coordinator.
    with LocalBroker(settings={"offsets.topic.replication.factor": "3"}) as broker:
        worker = start_worker(Cluster(broker.address), "--role", "quality", "--session-seconds", 2)
        eventually(lambda: get(f"{worker.url}/healthz")[0] == 503)
        eventually(lambda: "no place in the consumer group" in worker.log())
        eventually(lambda: worker.metric("stringwatch_lag_messages"))  # it has reached Kafka
        assert worker.total("stringwatch_disconnected_seconds") > 4
        assert get(f"{worker.url}/readyz")[0] == 503


def test_run_starts_its_own_broker_again(tmp_path):
    log = tmp_path / "log"
    command = [*STRINGWATCH, "run", "--http", "0", "--method", "peers", "--state", tmp_path / "state"]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            url = eventually(lambda: re.search(r"http://[\d.:]+", log.read_text()))[0]
            eventually(lambda: get(f"{url}/readyz")[0] == 200)
            (java,) = [each for each in psutil.Process(process.pid).children(True) if each.name() == "java"]
            java.kill()
            eventually(lambda: "The local Kafka is running again" in log.read_text())
            cluster = Cluster((tmp_path / "state" / "address").read_text())
            publish(cluster, readings())
            drain(cluster)
            assert {each.group for each in read_incidents(cluster)} == {"m0", "m1"}
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_a_worker_that_was_cut_off_cannot_write_what_it_still_held(start_worker):
    """Its news of an incident is on the wire as the link fails, and reaches Kafka once that has closed."""
    port, near, far = free_port(), free_port(), free_port()
    settings = listener_behind_link("FAR", port, near, far)
    with LocalBroker(port=port, settings=settings) as broker:
        cluster, link = Cluster(broker.address), Link(near, far)
        first, second, third = parts(3)
        cut_off = start_worker(Cluster(f"127.0.0.1:{near}")).ready()
        publish(cluster, first)
        drain(cluster, cut_off)
        link.cut_at = b'"state":"open"'
        publish(cluster, second)
        eventually(lambda: not link.up.is_set())
        back_at = time.monotonic() + 17

        other = start_worker(cluster).ready()
        drain(cluster, other)
        assert sum(each.state == "closed" for each in read_incidents(cluster)) == 2
        time.sleep(max(0, back_at - time.monotonic()))
        link.up.set()
        eventually(lambda: cut_off.log().count("Reading") > 1)
        assert "joins anew" in cut_off.log()
        assert cut_off.total("stringwatch_rejoins_total") >= 1
        publish(cluster, third)
        drain(cluster, other, cut_off)

        assert read_incidents(cluster) == undisturbed()
        closed, saves = set(), {}
        for incident in (Incident.decode(record.value) for record in stored(cluster, "faults")):
            assert incident.state == "closed" or incident.id not in closed
            closed |= {incident.id} if incident.state == "closed" else set()
        for record in stored(cluster, "state"):
            count = unpack(record.value)["saves"]
            assert saves.get(record.key, 0) < count
            saves[record.key] = count
        link.close()


def test_a_gateways_transactions_leave_no_lag_and_an_aborted_one_is_not_judged(cluster, start_worker):
    worker = start_worker(cluster, "--method", "peers", "--stall-seconds", 1).ready()
    gateway = Producer({**cluster.for_librdkafka(), "transactional.id": cluster.prefix})
    gateway.init_transactions(60)
    one, two, *_ = (block for block in readings() if block.group == "m0")
    for block, end in ((one, gateway.commit_transaction), (two, gateway.abort_transaction)):
        gateway.begin_transaction()
        gateway.produce(cluster.topic("readings"), block.encode(), block.group)
        gateway.flush(60)
        end(60)
    with Admin(cluster) as admin:
        eventually(lambda: sum(admin.ends(["readings"]).values()) == 4)
    drain(cluster, worker)
    eventually(
        lambda: not worker.total("stringwatch_lag_messages") + worker.total("stringwatch_stalled_seconds")
    )
    assert get(f"{worker.url}/healthz") == (200, "ok\n")
    assert [each.end_ns for each in messages(cluster, "clean")] == [one.end_ns]


@pytest.mark.parametrize("running", [True, False])
def test_what_retention_drops_unread_is_counted(cluster, start_worker, running):
    flags = "--method", "peers", "--session-seconds", 120
    worker = start_worker(cluster, *flags).ready()
    worker.process.send_signal(signal.SIGSTOP) if running else worker.terminate()
    time.sleep(0.5)  # for its last fetch to come back empty
    *dropped, last = readings()
    publish(cluster, dropped)
    client = KafkaAdminClient(**cluster.for_kafka_python())
    with Admin(cluster) as admin:
        client.delete_records(admin.ends(["readings"]))
    client.close()
    publish(cluster, [last])
    if running:
        worker.process.send_signal(signal.SIGCONT)
    else:
        worker = start_worker(cluster, *flags).ready()
    drain(cluster, worker)

    lost = worker.total(
        "stringwatch_lost_messages_total", topic=cluster.topic("readings"), reason="retention"
    )
    assert (lost, worker.total("stringwatch_messages_total", stage="quality")) == (len(dropped), 1)
    assert "Retention dropped" in worker.log()
    assert not worker.total("stringwatch_rejoins_total")


def test_damaged_state_is_counted_and_that_of_a_later_release_refused(cluster, start_worker):
    producer = Producer(cluster.for_librdkafka())

    def store(key, value):
        producer.produce(cluster.topic("state"), value, key, partition=0)
        producer.flush(60)

    store("quality/0/torn", pack(Row("torn", {}))[:-3])
    worker = start_worker(cluster, "--role", "quality").ready()
    assert worker.total("stringwatch_lost_messages_total", reason="damaged") == 1
    assert worker.terminate() == 0
    store("quality/0/new", pack(Row("new", {}, version=2)))
    worker = start_worker(cluster, "--role", "quality")
    assert worker.process.wait(90) == 2
    assert "from a later release" in worker.log()


def test_an_agent_that_crashes_stops_the_worker_and_nothing_is_committed(cluster, tmp_path):
    """Faust alone would acknowledge the message, and start the agent again."""
    producer = Producer(cluster.for_librdkafka())
    for index in range(2):  # a row without the clock that every method's has
        producer.produce(cluster.topic("state"), pack(Row("m0", {"method": {}})), f"peers/{index}/m0", index)
    producer.flush(60)
    worker = Worker(cluster, tmp_path, ("--role", "quality,peers"), {})
    try:
        worker.ready()
        publish(cluster, readings()[:1])
        assert worker.process.wait(90) == 1
    finally:
        worker.kill()
    assert "KeyError: 'seen_ns'" in worker.log()
    client, group = KafkaAdminClient(**cluster.for_kafka_python()), cluster.topic("agents.peers+quality")
    offsets = client.list_group_offsets([group])[group]
    client.close()
    assert [done.offset for place, done in offsets.items() if place.topic == cluster.topic("clean")] == [0, 0]


def test_added_partitions_are_refused_by_name_until_the_state_is_moved(cluster, start_worker):
    def add_partitions(*names):
        client = KafkaAdminClient(**cluster.for_kafka_python())
        client.create_partitions({cluster.topic(name): 3 for name in names})
        client.close()
        with Admin(cluster) as admin:
            eventually(lambda: all(len(admin.partitions(name)) == 3 for name in names))

    def shared_out(workers):
        shown = [{s.labels["group"] for s in each.metric("stringwatch_string_state")} for each in workers]
        return all(shown) and sorted(g for some in shown for g in some) == sorted({b.group for b in blocks()})

    first, second, third = parts(3)
    workers = [start_worker(cluster), start_worker(cluster)]
    publish(cluster, first)
    eventually(lambda: shared_out(workers))
    drain(cluster, *workers)
    add_partitions("frames", "readings", "windows", "verdicts", "state", "faults", "status")
    publish(cluster, second)
    for worker in workers:
        assert worker.process.wait(90) == 2
        assert f"{cluster.topic('frames')} (2 to 3)" in worker.log()

    moving = start_worker(cluster, "--repartition").ready()
    drain(cluster, moving)
    assert moving.terminate() == 0
    workers = [start_worker(cluster), start_worker(cluster)]
    eventually(lambda: shared_out(workers))
    publish(cluster, third)
    drain(cluster, *workers)
    assert read_incidents(cluster) == undisturbed()
    assert {record.partition for record in stored(cluster, "faults")} == {0, 1}


@pytest.mark.soak
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.timeout(900)
def test_workers_freeze_and_die_while_the_broker_restarts(tmp_path, start_worker, seed):
    rng, broker = random.Random(seed), LocalBroker(tmp_path / "kafka")
    cluster = Cluster(broker.address)
    mishaps = rng.sample(["freeze", "kill", "stop", "broker"] * 3, 12)
    with broker:
        workers = [start_worker(cluster).ready() for _ in range(2)]
        for mishap, part in zip(mishaps, parts(12, 30), strict=True):
            publish(cluster, part)
            time.sleep(rng.uniform(0, 0.3))
            worker = workers[at := rng.randrange(2)]
            if mishap == "freeze":
                worker.process.send_signal(signal.SIGSTOP)
                time.sleep(rng.uniform(5, 12))
                worker.process.send_signal(signal.SIGCONT)
            elif mishap == "broker":
                os.kill(broker.pid, signal.SIGKILL)
                broker.stop()
                broker.start()
            else:
                worker.kill() if mishap == "kill" else worker.terminate()
                workers[at] = start_worker(cluster)
            for each in workers:
                each.ready()
        drain(cluster, *workers)
        assert read_incidents(cluster) == undisturbed(30)
        assert messages(cluster, "dead-letter") == []
        assert not any(each.total("stringwatch_lost_messages_total") for each in workers)
