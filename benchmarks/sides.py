"""The contestants of throughput.py. Each drains a topic in a process of its own and prints its figures.

Usage: sides.py SIDE BROKER TOPIC SAMPLES
"""

import asyncio
import itertools
import json
import os
import sys
import threading
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from rig import START_NS, peak_mb

from stringwatch.agents.tuning import tune_process
from stringwatch.schemas import Frame, Windows
from stringwatch.schemas.plant import Plant
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.transport.reader import FETCHING

# The share of the backlog that is timed. Before it baselines are learnt and little is classified. Stopping
# short of the end leaves as much work in flight as there was at the start.
TIMED = (0.3, 0.85)
RUN = f"bench-{uuid.uuid4().hex[:8]}"


class Stopwatch:
    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self._marks: list[tuple[float, int]] = []

    def count(self, samples: int) -> bool:
        """True once all are done."""
        self.done += samples
        if len(self._marks) < 2 and self.done >= TIMED[len(self._marks)] * self.total:
            self._marks.append((time.perf_counter(), self.done))
        return self.done >= self.total

    def figures(self) -> dict[str, object]:
        (began_s, first), (ended_s, last) = self._marks
        return {"rate": (last - first) / (ended_s - began_s), "peak_mb": peak_mb(os.getpid())}


def finish(figures: dict[str, object], **more: object) -> None:
    print(json.dumps(figures | more), flush=True)
    os._exit(0)


def average(raw: bytes) -> int:
    samples = Frame.decode(raw).samples
    samples.reshape(-1, 100) @ np.full(100, 0.01, np.float32)
    return samples[:, 0].size


def limit(broker: str, topic: str, watch: Stopwatch) -> None:
    from confluent_kafka import Consumer

    consumer = Consumer(
        {"bootstrap.servers": broker, "group.id": RUN, "auto.offset.reset": "earliest", **FETCHING}
    )
    consumer.subscribe([topic])
    while not watch.count(average(message.value()) if (message := consumer.poll(1)) else 0):
        pass
    finish(watch.figures())


def quix(broker: str, topic: str, watch: Stopwatch, batched: bool) -> None:
    """The same stages, models and incidents in one function: no topic between them, and no stored state."""
    from quixstreams import Application
    from quixstreams.sinks import BaseSink

    from stringwatch.models.registry import build_method
    from stringwatch.models.store import ModelStore
    from stringwatch.stages.incidents import GroupState, IncidentStage
    from stringwatch.stages.judge import as_message, judge
    from stringwatch.stages.levels import window_levels
    from stringwatch.stages.streams import in_messages
    from stringwatch.stages.window import Window

    methods = [build_method(name, Plant(), ModelStore()) for name in ("anfis", "tree", "knn", "baseline")]
    for method in methods:
        method.prepare()
    stage = IncidentStage(Plant(), {method.name: method.input for method in methods})
    window, states, groups, ids = Window(), defaultdict(dict), {}, set()
    app = Application(
        broker,
        consumer_group=RUN,
        auto_offset_reset="earliest",
        # Batches as large as stringwatch's under a backlog.
        commit_interval=2 if batched else 5,
        commit_every=1_000 if batched else 0,
        consumer_extra_config=FETCHING,
        loglevel="ERROR",
        state_dir=".",
    )
    faults = app.topic(f"{RUN}.faults")
    producer = app.get_producer()

    def classify(blocks: list[Windows]) -> None:
        told = defaultdict(list)
        for block in blocks:
            told[block.group].append(window_levels(block))
        for method in methods:
            for block, judgement in judge(method, blocks, states[method.name]):
                told[block.group].append(as_message(method, block, judgement))
        for group, messages in told.items():
            state = groups.get(group) or groups.setdefault(group, GroupState(group))
            for incident in stage.step(messages, state):
                ids.add(incident.id)
                producer.produce(faults.name, incident.encode(), incident.id)
        if watch.count(sum(block.mean[:, 0].size for block in blocks) * 100):
            producer.flush()
            finish(watch.figures(), incidents=sorted(ids))

    def to_windows(raw: bytes) -> list[Windows]:
        frame = Frame.decode(raw)
        return window.step(frame, states[f"window/{frame.group}"])

    class Batches(BaseSink):
        """Quix flushes a sink at each checkpoint, which lets the models see many strings in one call."""

        held: list[Windows] = []

        def add(self, value: list[Windows], *_: object, **__: object) -> None:
            self.held += value

        def flush(self) -> None:
            held, self.held = self.held, []
            classify(list(in_messages(held)))

    frames = app.dataframe(app.topic(topic, value_deserializer="bytes")).apply(to_windows)
    if batched:
        frames.sink(Batches())
    else:
        frames.update(classify)
    tune_process()
    app.run()


def stock_faust(broker: str, topic: str, watch: Stopwatch, per_sample: bool) -> None:
    """Faust on its own Kafka driver, only averaging."""
    import faust

    async def main() -> None:
        app = faust.App(
            RUN,
            broker=f"kafka://{broker}",
            web_enabled=False,
            topic_disable_leader=True,
            datadir=".",
            consumer_max_fetch_size=2 * 2**20,
            stream_buffer_maxsize=4096 if per_sample else 64,
        )
        sums = defaultdict(lambda: [0.0, 0.0, 0])

        @app.agent(app.topic(topic, value_serializer="json" if per_sample else "raw"), name="average")
        async def agent(stream: faust.Stream) -> None:
            async for value in stream:
                if per_sample:
                    own = sums[value["string"]]
                    own[:] = own[0] + value["voltage"], own[1] + value["current"], own[2] + 1
                    if own[2] == 100:
                        del sums[value["string"]]
                if watch.count(1 if per_sample else average(value)):
                    finish(watch.figures())

        await app.start()
        await asyncio.Event().wait()

    asyncio.run(main())


@dataclass(frozen=True)
class SharedFrames(Cluster):
    """Fresh topics for each run, but the frames that every side reads."""

    frames: str = ""

    def topic(self, name: str) -> str:
        return self.frames if name == "frames" else super().topic(name)


def stringwatch(broker: str, topic: str, watch: Stopwatch) -> None:
    """Every agent, scraped every 5 s. As for the peer, a sample counts once incidents are past it."""
    from stringwatch.agents import metrics
    from stringwatch.agents.monitor import Monitor
    from stringwatch.agents.service import serve
    from stringwatch.agents.settings import Settings
    from stringwatch.sources.kafka import read_incidents
    from stringwatch.sources.kafka.admin import Admin

    settings = Settings(cluster := SharedFrames(broker, RUN, frames=topic))
    monitor = Monitor(settings)

    def judged() -> int:
        table = dict(monitor.app.table.data.data) if monitor.app and monitor.app.consumer.reading else {}
        rows = [row for (agent, _), row in table.items() if agent == "incidents"]
        streams = (stream for row in rows for stream in list(row.state.streams.values()))
        return sum(max(0, each.clock_ns - START_NS) * len(each.strings) for each in streams) // 10_000

    def time_it() -> None:
        for poll in itertools.count():
            time.sleep(0.1)
            if watch.count(judged() - watch.done):
                break
            if poll % 50 == 0:
                monitor.routes()["/metrics"]({})
        figures = watch.figures()
        with Admin(cluster) as admin:
            admin.drain(lambda *_: None)
        busy = {each.labels["stage"]: each.value for each in metrics.BUSY.collect()[0].samples if each.value}
        finish(figures, incidents=sorted(each.id for each in read_incidents(cluster)), busy_s=busy)

    threading.Thread(target=time_it, daemon=True).start()
    serve(settings, monitor, threading.Event())


def copying(broker: str, topic: str, watch: Stopwatch) -> None:
    """As where librdkafka's C interface is hidden."""
    from stringwatch.sources.transport import borrowing

    borrowing._library = lambda: None
    stringwatch(broker, topic, watch)


SIDES = {
    "limit": limit,
    "peer": lambda *given: quix(*given, batched=True),
    "peer_per_frame": lambda *given: quix(*given, batched=False),
    "per_sample": lambda *given: stock_faust(*given, per_sample=True),
    "faust_driver": lambda *given: stock_faust(*given, per_sample=False),
    "stringwatch": stringwatch,
    "copying": copying,
    "stringwatch_single": stringwatch,
}

if __name__ == "__main__":
    side, address, frames_topic, total = sys.argv[1:]
    tune_process()  # every side gets the same allocator and collector settings
    SIDES[side](address, frames_topic, Stopwatch(int(total)))
