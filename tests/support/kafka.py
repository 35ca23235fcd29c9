"""A real broker for the session, and real worker processes on it."""

import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from functools import cached_property

import pytest

from support.forking import Forked

STRINGWATCH = [sys.executable, "-m", "stringwatch.cli"]


def stringwatch(*arguments, env=None, **more):
    command = [*STRINGWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **more)


def eventually(check, within_s=90, every_s=0.1):
    """The first true result of `check`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + within_s
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every_s)
    return result


def get(url):
    """Status and text. Status 0 if nothing listens."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def messages(cluster, topic):
    from stringwatch.sources.kafka.subscriber import batches

    return [message for batch in batches(cluster, topic) for message in batch]


def stored(cluster, topic):
    """Every record in each partition's order, even of transactions that were never committed."""
    from kafka import KafkaConsumer

    from stringwatch.sources.kafka.admin import Admin

    with Admin(cluster) as admin:
        ends = admin.ends([topic])
    consumer, records = KafkaConsumer(**cluster.for_kafka_python(), auto_offset_reset="earliest"), []
    consumer.assign(list(ends))
    while any(consumer.position(partition) < end for partition, end in ends.items()):
        records += [record for some in consumer.poll(200).values() for record in some]
    consumer.close()
    return records


def publish(cluster, blocks):
    from stringwatch.sources.kafka import Publisher

    with Publisher(cluster) as publisher:
        for block in blocks:
            publisher.send(block)


def drain(cluster, *workers, before=None):
    """Until the agents have done every topic, or all `before` that one."""
    from stringwatch.schemas.topics import PIPELINE
    from stringwatch.sources.kafka.admin import Admin

    deadline = time.monotonic() + 200

    def waiting(topic, lag):
        assert all(worker.process.poll() is None for worker in workers), [w.log() for w in workers]
        assert time.monotonic() < deadline, (topic, lag, [w.log() for w in workers])

    with Admin(cluster) as admin:
        for topic in PIPELINE[: before and PIPELINE.index(before)]:
            admin.wait_for(topic, waiting)


class Worker:
    def __init__(self, cluster, folder, flags, env):
        self._log = folder / f"worker-{uuid.uuid4().hex[:8]}.log"
        where = ["--broker", cluster.broker, "--prefix", cluster.prefix, "--http", 0, "--partitions", 2]
        arguments = ["run", *map(str, [*where, *flags])]
        if sys.platform == "linux" and not env:  # another environment may change what is imported
            self.process = Forked(arguments, self._log)
            return
        with self._log.open("w") as log:
            command = [*STRINGWATCH, *arguments]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | env)

    @cached_property
    def url(self):
        """The worker picks the port. One picked for it could be taken by the time it listens."""

        def told():
            ended, found = (
                self.process.poll() is not None,
                re.search(r"Serving (http://[\d.:]+)/", self.log()),
            )
            assert found or not ended, self.log()
            return found

        return eventually(told, 180)[1]

    def ready(self):
        def answers():
            assert self.process.poll() is None, self.log()
            return get(f"{self.url}/readyz")[0] == 200

        eventually(answers, 180)
        return self

    def log(self):
        return self._log.read_text()

    def metric(self, name, **labels):
        """The samples of a metric that have these labels, read by prometheus-client's own parser."""
        from prometheus_client.parser import text_string_to_metric_families

        families = text_string_to_metric_families(get(f"{self.url}/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return [each for each in samples if each.name == name and labels.items() <= each.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.metric(name, **labels))

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(60)


@pytest.fixture(scope="session")
def broker():
    from stringwatch.cli.broker import LocalBroker

    with LocalBroker() as local:
        yield local


@pytest.fixture
def cluster(broker):
    """Topics of this test's own, with two partitions each."""
    from stringwatch.sources.kafka import Cluster
    from stringwatch.sources.kafka.admin import Admin, Layout

    own = Cluster(broker.address, prefix=f"t{uuid.uuid4().hex[:8]}")
    with Admin(own) as admin:
        admin.ensure_topics(Layout(partitions=2))
    return own


@pytest.fixture
def start_worker(tmp_path):
    started = []

    def start(cluster, *flags, env=None):
        started.append(Worker(cluster, tmp_path, flags, env or {}))
        return started[-1]

    yield start
    for worker in started:
        worker.kill()
    assert not [worker.log() for worker in started if "Traceback" in worker.log()]
