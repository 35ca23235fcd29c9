"""What the benchmarks share: a broker on one core, the side under test on another, and fast publishing."""

import os
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from confluent_kafka import Producer

from stringwatch.cli.broker.local import LocalBroker, free_port
from stringwatch.schemas.folders import cache_folder
from stringwatch.schemas.topics import MAX_RECORD_BYTES
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.kafka.admin import Admin, Layout

CORES = sorted(os.sched_getaffinity(0))
WORKER_CORE, OTHER_CORES = CORES[-1], set(CORES[:-1] or CORES)
RELEASE = "82c0760"
START_NS = 1_750_000_000 * 10**9
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def broker() -> Iterator[str]:
    """From here on this process, like the broker, keeps off the worker's core."""
    os.sched_setaffinity(0, OTHER_CORES)
    with LocalBroker() as local:
        yield local.address


def released() -> Path:
    """The released source, out of git."""
    if not any((folder := cache_folder(f"release-{RELEASE}")).iterdir()):
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def topics(address: str, prefix: str, retention_mb: int = 8192) -> Cluster:
    cluster = Cluster(address, prefix)
    with Admin(cluster) as admin:
        admin.ensure_topics(Layout(retention_mb=retention_mb))
    return cluster


def on_worker_core(*arguments: object, env: dict[str, str] | None = None, **more: object) -> subprocess.Popen:
    """Every thread of the process shares that one core."""
    command = ["taskset", "-c", str(WORKER_CORE), sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=ONE_THREAD | (env or {}), **more)


def peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def publish(cluster: Cluster, topic: str, messages: Iterable[tuple[str, bytes]]) -> None:
    # An idempotent librdkafka spins while it waits for a busy broker, and takes the broker's core from it.
    # Without retries the order holds anyway.
    refused = []
    settings = {
        "partitioner": "murmur2_random",
        "message.max.bytes": MAX_RECORD_BYTES,
        "queue.buffering.max.kbytes": 2**18,
        "linger.ms": 0,
        "retries": 0,
        "delivery.report.only.error": True,
        "on_delivery": lambda error, _: refused.append(error),
    }
    producer = Producer(cluster.for_librdkafka() | settings)
    for key, value in messages:
        while True:
            try:
                producer.produce(cluster.topic(topic), value, key)
                break
            except BufferError:
                producer.poll(0.01)
        producer.poll(0)
    if producer.flush(300) or refused:
        raise RuntimeError("the broker did not take every message")


class Worker:
    """`stringwatch run` with every agent, as a user starts it."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._url = f"http://127.0.0.1:{free_port()}"
        flags = (
            "--broker",
            cluster.broker,
            "--prefix",
            cluster.prefix,
            "--http",
            self._url.removeprefix("http://"),
        )
        self._process = on_worker_core("-m", "stringwatch.cli", "run", *flags, stderr=subprocess.DEVNULL)
        self.usage = psutil.Process(self._process.pid)

    def __enter__(self) -> "Worker":
        while True:
            self._check()
            with suppress(OSError):
                self.get("/readyz")
                return self
            time.sleep(0.2)

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.wait()

    def get(self, path: str) -> str:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self._url + path) as reply:
            return reply.read().decode()

    def total(self, metric: str) -> float:
        lines = self.get("/metrics").splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(metric))

    def cpu_s(self) -> float:
        return sum(self.usage.cpu_times()[:2])

    def drain(self) -> None:
        with Admin(self.cluster) as admin:
            admin.drain(self._check)
        if self.total("stringwatch_dead_letters_total"):
            raise RuntimeError("the worker set messages aside")

    def _check(self, *_: object) -> None:
        if self._process.poll() is not None:
            raise RuntimeError("the worker has stopped")
