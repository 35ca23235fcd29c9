"""Runs a worker with its pages: in this process for `run`, in a child for `demo` and `replay`."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stringwatch.agents.settings import Settings
from stringwatch.cli.broker import LocalBroker
from stringwatch.cli.terminal import console
from stringwatch.models.registry import method_class, methods_in_service
from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Plant
from stringwatch.sources.kafka.admin import Admin, Layout
from stringwatch.sources.kafka.cluster import Cluster
from stringwatch.sources.kafka.subscriber import keep_following

if TYPE_CHECKING:
    from stringwatch.sources.live.collector import Collector


def host(
    settings: Settings,
    stop: threading.Event,
    serving_at: Callable[[str], None],
    plant_file: Path | None = None,
    collector: "Collector | None" = None,
    collects: bool = False,
) -> None:
    """The collector takes posted readings, and with `collects` the plant's sources too."""
    from stringwatch.agents import metrics
    from stringwatch.agents.monitor import Monitor
    from stringwatch.agents.service import change_plant, serve
    from stringwatch.sources.live.drivers import check_sources
    from stringwatch.sources.live.plant_watch import PlantWatch
    from stringwatch.web.fleet import Fleet
    from stringwatch.web.posting import posting_routes
    from stringwatch.web.server import serving

    logging.getLogger("kafka").setLevel(logging.CRITICAL)  # it logs each retry, and raises what matters
    monitor = Monitor(settings, collector.metrics if collector else bytes)
    in_use, watch = settings.plant, None

    def adopt(plant: Plant) -> None:
        """All that can refuse it comes before anything changes."""
        nonlocal in_use
        if collects:
            check_sources(plant.sources)
        if replace(plant, sources=()) != replace(in_use, sources=()):
            while not (app := monitor.app):
                if stop.wait(0.1):
                    return
            change_plant(app, plant)
            in_use = plant
        if collector and collects:
            collector.adopt(plant.sources)

    def notices() -> list[str]:
        refusal = watch and watch.refusal and f"The changed plant file is not in use. {watch.refusal}"
        return [text for text in (refusal, collector and collector.trouble()) if text]

    with ExitStack() as stack:
        if plant_file:
            watch = stack.enter_context(PlantWatch(plant_file, adopt))
            stack.callback(stop.set)  # or the watch could wait for ever for an app that failed to start
        metrics.PLANT_REFUSED.set_function(lambda: bool(watch and watch.refusal))
        if settings.http:
            routes = monitor.routes() | (posting_routes(collector.publish) if collector else {})
            if not settings.roles or "incidents" in settings.roles:
                fleet = Fleet(monitor.trouble, notices, collector.statuses if collector else list)
                routes |= fleet.routes()
                # The page reads the topics, not this worker's state, so it shows every worker's strings.
                for topic in ("status", "faults"):
                    feed = (settings.cluster, topic, fleet.update, lambda: monitor.app is not None)
                    threading.Thread(target=keep_following, args=feed, name=topic, daemon=True).start()
            serving_at(stack.enter_context(serving(settings.http, routes)))
        serve(settings, monitor, stop)


@dataclass
class Passing:
    """A pipeline that lasts for one command."""

    cluster: Cluster
    url: str | None
    _worker: BaseProcess
    _pipe: Connection
    _topics: set[str]

    def waiting(self, topic: str, lag: int | None) -> bool:
        """Nobody is coming for a topic that none of the chosen methods reads."""
        self.check()
        return topic not in self._topics

    def check(self) -> None:
        """Raise if the worker has ended."""
        alive = self._worker.is_alive()
        try:
            while self._pipe.poll():
                said = self._pipe.recv()
                if isinstance(said, BadInput):
                    raise said
                self.url = said
        except EOFError:
            alive = False
        if not alive:
            raise BadInput("The agents stopped unexpectedly; their own message is above.")


@contextmanager
def passing_pipeline(cluster: Cluster | None, **settings: Any) -> Iterator[Passing]:
    """Agents in a child process, on the given cluster or on a local broker whose data goes with it."""
    with ExitStack() as stack:
        broker = None
        if cluster is None:
            broker = LocalBroker()
            cluster, settings["layout"] = Cluster(broker.address), Layout(partitions=1)
        else:
            cluster.check()
        chosen = Settings(cluster, **settings)
        inputs = {method_class(name).input for name in methods_in_service(chosen.plant, chosen.methods)}
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        worker = context.Process(target=_child, args=(chosen, theirs), daemon=True)
        # It loads and trains its models while Kafka starts.
        worker.start()
        theirs.close()
        passing = Passing(cluster, None, worker, ours, {"frames", "readings", "verdicts", *inputs})
        try:
            if broker:
                stack.enter_context(broker)
            with (
                console.status("Starting the agents (the first run also trains their models)"),
                Admin(cluster) as admin,
            ):
                while not any(admin.workers().values()):
                    passing.check()
                    time.sleep(0.1)
            passing.check()
            yield passing
        finally:
            if broker is None:
                worker.terminate()
                worker.join(15)
            worker.kill()
            worker.join()


def _child(settings: Settings, parent: Connection) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    try:
        host(settings, stop, parent.send)
    except BadInput as error:
        parent.send(error)


def _die_with(parent: Connection) -> None:
    parent.poll(None)
    os._exit(1)
