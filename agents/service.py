"""Puts a worker together from its settings, and runs it until it is told to stop."""

import asyncio
import logging
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from kafka.errors import RetriableError

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.incidents import IncidentAgent
from stringwatch.agents.methods import MethodAgent
from stringwatch.agents.monitor import Monitor
from stringwatch.agents.quality import QualityAgent
from stringwatch.agents.settings import Settings, agents_for
from stringwatch.agents.tuning import tune_process
from stringwatch.agents.window import WindowAgent
from stringwatch.models.method import Method
from stringwatch.models.registry import method_class, methods_in_service, ready_method
from stringwatch.models.store import ModelStore
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.topics import MIN_RECORD_BYTES, SITES, TOPICS
from stringwatch.sources.kafka.admin import USUAL_ROOM, Admin
from stringwatch.sources.kafka.cluster import Unreachable
from stringwatch.sources.transport.member import Undelivered
from stringwatch.stages.levels import INCIDENTS, QUALITY, WINDOW

log = logging.getLogger(__name__)
# How long a stopping worker goes on trying to deliver and save.
_GRACE_S = 10


def serve(settings: Settings, monitor: Monitor, stop: threading.Event) -> None:
    for library in ("faust", "mode"):  # they warn of every timer that an agent has made late
        logging.getLogger(library).setLevel(logging.ERROR)
    in_service = methods_in_service(settings.plant, settings.methods)
    roles = agents_for(settings.roles, in_service)
    for name in agents_for((), in_service):  # those of other workers too, so that their absence shows
        metrics.COVERAGE.labels(name)
    # Sources need the topics at once, and training need not wait for a broker that is still starting.
    pool = ThreadPoolExecutor(1, "topics")
    topics = pool.submit(_set_up_topics, settings, stop)
    pool.shutdown(wait=False)
    try:
        methods = _prepare(settings, roles, in_service)
    except BaseException:
        stop.set()  # or the wait for a broker would keep the process alive
        raise

    async def run(room: dict[str, int], folder: Path) -> None:
        app = App(settings, room, folder)
        if WINDOW in roles:
            app.add(WindowAgent(app))
        if QUALITY in roles:
            app.add(QualityAgent(app))
        for name, method in methods.items():
            app.add(MethodAgent(app, name, method))
        if INCIDENTS in roles:
            app.add(IncidentAgent(app, {name: method_class(name).input for name in in_service}))
        if QUALITY in roles or INCIDENTS in roles:
            app.exchange.listen(settings.cluster)
        tune_process()
        monitor.app = app
        await _run_until(stop, app)

    with monitor.watching(), tempfile.TemporaryDirectory() as folder:
        if (room := topics.result()) and not stop.is_set():
            # asyncio.run would cancel the agents on a second signal, and Faust would start them again.
            asyncio.new_event_loop().run_until_complete(run(room, Path(folder)))


def change_plant(app: App, plant: Plant) -> None:
    """From another thread, which any training then takes. If it raises, the old plant serves on."""
    settings = replace(app.settings, plant=plant)
    in_service = methods_in_service(plant, settings.methods)
    methods = _prepare(settings, agents_for(settings.roles, in_service), in_service)

    def swap_methods() -> None:
        for agent in app.stages.values():
            if isinstance(agent, MethodAgent):
                agent.use(methods[agent.name])

    app.change_plant(plant, swap_methods)


def _prepare(settings: Settings, roles: list[str], in_service: list[str]) -> dict[str, Method[Any]]:
    """All training, compiling and slow importing, which would else hold up live strings."""
    if WINDOW in roles:
        settings.window.prepare()
    own = [name for name in in_service if name in roles]
    modules = ["river.drift", "river.stats"] if own else []
    if own and settings.plant.groups:
        modules.append("pvlib.pvsystem")
    sites = settings.plant.other_site, *(group.site for group in settings.plant.groups.values())
    if any(site.latitude is not None for site in sites):
        modules.append("pvlib.solarposition")
    for module in modules:
        import_module(module)
    return {name: ready_method(name, settings.plant, ModelStore(settings.models)) for name in own}


def _set_up_topics(settings: Settings, stop: threading.Event) -> dict[str, int]:
    """Wait for a broker that is not up yet. Returns the most bytes that each topic takes in a message."""
    while not stop.is_set():
        with suppress(Unreachable, RetriableError), Admin(settings.cluster) as admin:
            admin.ensure_topics(settings.layout)
            room = {name: admin.room(name) or USUAL_ROOM for name in TOPICS}
            if admin.try_topic(SITES, replace(settings.layout, partitions=1)):
                return room | {SITES: MIN_RECORD_BYTES // 2}
            log.warning(
                "The topic %s cannot be created, so weather and daylight are shared only within a worker. "
                "Have it created, with cleanup.policy=compact",
                settings.cluster.topic(SITES),
            )
            return room
    return {}


async def _run_until(stop: threading.Event, app: App) -> None:
    consumer = app.consumer

    async def start() -> None:
        try:
            await app.start()
        except Exception as error:
            await app.crash(error)

    starting = asyncio.ensure_future(start())
    while not (app.crashed or (consumer.member and (stop.is_set() or consumer.member.failure))):
        await asyncio.sleep(0.05)
    if app.crash_reason:
        app.fail(app.crash_reason)
    try:
        await asyncio.wait_for(consumer.leave(), _GRACE_S)
    except TimeoutError:
        app.fail(Undelivered("the broker did not answer before shutdown"))
    app.rebalancing = False  # or Faust takes the end of its fetcher for a crash
    await app.stop()
    starting.cancel()
    if failure := (consumer.member and consumer.member.failure) or app.crash_reason:
        raise failure
