"""From a fault's onset to its incident being read off the faults topic, with 20 ms frames in real time."""

import argparse
import itertools
import json
import math
import subprocess
import threading
import time
import uuid
from collections import defaultdict
from pathlib import Path

import numpy as np
import rig
from confluent_kafka import Consumer

from stringwatch.models.physics import INVISIBLE_FAULTS, THESIS_FAULTS
from stringwatch.schemas import Incident
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.sources import simulator
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.pacing import on_schedule

SECONDS, QUIET_S = 16, 6
FAULTS_A_GROUP = 3


def watch(
    cluster: Cluster, arrivals: dict[tuple[str, str], tuple[float, float]], stop: threading.Event
) -> None:
    settings = {"group.id": "watcher", "auto.offset.reset": "earliest"}
    consumer = Consumer(cluster.for_librdkafka() | settings)
    consumer.subscribe([cluster.topic("faults")])
    while not stop.is_set():
        if message := consumer.poll(0.1):
            incident = Incident.decode(message.value())
            sure_s = incident.detected_at.timestamp() - rig.START_NS / SECOND
            for string in incident.strings:
                arrivals.setdefault((incident.group, string), (time.time(), sure_s))
    consumer.close()


def scenario(strings: int, seed: int, int16: bool) -> tuple[list[simulator.Injected], list]:
    """The faults, and the messages with their times. Made beforehand, to leave the core to the broker."""
    plant, kinds = simulator.generated_fleet(strings), [k for k in THESIS_FAULTS if k not in INVISIBLE_FAULTS]
    count = strings // 10 * FAULTS_A_GROUP
    faults = simulator.random_faults(plant, count, seed=seed, between_s=(QUIET_S, SECONDS - 2), kinds=kinds)
    frames = simulator.frames(
        plant, simulator.Run(seed, rig.START_NS, SECONDS, faults), frame_ns=20 * MILLISECOND, int16=int16
    )
    return faults, [
        ((frame.end_ns - rig.START_NS) / SECOND, (frame.group, frame.encode())) for frame in frames
    ]


def one_run(
    cluster: Cluster, faults: list[simulator.Injected], timed: list
) -> tuple[dict[str, list[float]], int]:
    """Delays in seconds, infinite for a miss; and the count of false alarms."""
    arrivals, stop = {}, threading.Event()
    watcher = threading.Thread(target=watch, args=(cluster, arrivals, stop))
    with rig.Worker(cluster) as worker:
        watcher.start()
        began_s = time.time() + 1
        rig.publish(cluster, "frames", on_schedule(timed, began_s))
        worker.drain()
    stop.set()
    watcher.join()
    delays = defaultdict(list)
    for each in faults:
        arrived_s, sure_s = arrivals.pop((each.group, each.string), (np.inf, np.inf))
        delays["onset to incident on the topic"].append(arrived_s - began_s - each.fault.start_s)
        delays["  of that, until the methods are sure"].append(sure_s - each.fault.start_s)
    return delays, len(arrivals)


def one_hop(cluster: Cluster, timed: list) -> list[float]:
    script, topic = Path(__file__).with_name("hop.py"), cluster.topic("frames")
    with rig.on_worker_core(script, cluster.broker, topic, len(timed), stdout=subprocess.PIPE) as bare:
        bare.stdout.readline()
        rig.publish(cluster, "frames", on_schedule(timed, time.time() + 1))
        return json.loads(bare.stdout.readline())[len(timed) * QUIET_S // SECONDS :]


def report(address: str, strings: int, rounds: int | None = None, int16: bool = False) -> None:
    """Without `rounds`, as many as make a hundred faults."""
    delays, false_alarms = defaultdict(list), 0
    names = (f"latency{uuid.uuid4().hex[:8]}" for _ in itertools.count())
    for seed in range(100, 100 + (rounds or math.ceil(100 / (strings // 10 * FAULTS_A_GROUP)))):
        faults, timed = scenario(strings, seed, int16)
        if not delays:
            one_hop(rig.topics(address, next(names)), timed)  # so that Java has compiled the broker
        found, false = one_run(rig.topics(address, next(names)), faults, timed)
        rig.say(f"latency: at worst {max(next(iter(found.values()))) * 1000:.0f} ms")
        false_alarms += false
        for name, own in found.items():
            delays[name] += own
    delays["a frame to a bare consumer, for scale"] = one_hop(rig.topics(address, next(names)), timed)
    every = next(iter(delays.values()))
    print(
        f"{strings} strings: {len(every)} faults, {np.isinf(every).sum()} missed, {false_alarms} false alarms"
    )
    for name, own in delays.items():
        median, p99 = np.percentile(own, [50, 99], method="inverted_cdf") * 1000
        print(f"  {name:42}median {median:4.0f} ms   p99 {p99:4.0f} ms", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strings", type=int, default=200)
    parser.add_argument("--int16", action="store_true")
    parser.add_argument("--rounds", type=int, help="by default, as many as make a hundred faults")
    asked = parser.parse_args()
    with rig.broker() as address:
        report(address, asked.strings, asked.rounds, asked.int16)


if __name__ == "__main__":
    main()
