"""Puts a worker together from its settings, and runs it until it is told to stop."""

import asyncio
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from kafka.errors import RetriableError

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.jobs.base import Job
from stringwatch.agents.jobs.incidents import IncidentJob
from stringwatch.agents.jobs.method import MethodJob
from stringwatch.agents.jobs.quality import QualityJob
from stringwatch.agents.jobs.window import WindowJob
from stringwatch.agents.monitor import Monitor
from stringwatch.agents.settings import Settings, agents_for
from stringwatch.agents.transport import records
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.agents.transport.table import Table
from stringwatch.agents.transport.upstream import Upstream
from stringwatch.agents.tuning import tune_process
from stringwatch.agents.worker import Worker
from stringwatch.models.registry import method_class, methods_in_service
from stringwatch.sources.kafka.admin import Admin
from stringwatch.sources.kafka.cluster import Unreachable
from stringwatch.stages.levels import INCIDENTS, QUALITY, WINDOW

# How long a stopping worker goes on trying to deliver and save.
_GRACE_S = 10


def serve(settings: Settings, monitor: Monitor, stop: threading.Event) -> None:
    methods = methods_in_service(settings.plant, settings.methods)
    roles = agents_for(settings.roles, methods)
    give_up = _after_grace(stop)
    outlet = Outlet(settings.cluster, give_up)
    shortcut = Shortcut(settings.cluster, outlet, sole_reader=roles == agents_for((), methods))
    monitor.jobs = [_job(role, methods, settings, outlet, shortcut) for role in roles]
    metrics.DEAD_LETTERS.labels(records.STAGE)
    if set(roles) & set(methods):
        # Methods import these when first needed, which would hold up every live string for seconds.
        for module in ("river.drift", "river.stats", *(["pvlib.pvsystem"] if settings.plant.groups else [])):
            import_module(module)
    state_partitions = _set_up_topics(settings, stop)
    if stop.is_set():
        return
    group = settings.cluster.topic(f"agents.{'+'.join(sorted(set(settings.roles))) or 'all'}")
    table = Table(settings.cluster, state_partitions, give_up)
    tune_process()
    monitor.worker = worker = Worker(settings.cluster, group, monitor.jobs, outlet, shortcut, table, give_up)

    async def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            app = App(group, monitor.jobs, Path(folder))
            await app.start()
            try:
                await worker.run(app, stop.is_set)
            finally:
                monitor.worker = None
                await app.stop()

    asyncio.run(run())


def _job(role: str, methods: list[str], settings: Settings, outlet: Outlet, shortcut: Shortcut) -> Job:
    if role == WINDOW:
        return WindowJob(settings.window, outlet, shortcut, settings.max_strings)
    if role == QUALITY:
        return QualityJob(settings.plant, outlet, settings.max_strings)
    if role == INCIDENTS:
        inputs = {name: method_class(name).input for name in methods}
        return IncidentJob(settings.plant, inputs, Upstream(settings.cluster), outlet, settings.max_strings)
    return MethodJob(role, settings.plant, settings.models, outlet, shortcut, settings.max_strings)


def _set_up_topics(settings: Settings, stop: threading.Event) -> int:
    """Wait for a broker that is not up yet. Returns how many partitions the state has."""
    while not stop.is_set():
        with suppress(Unreachable, RetriableError), Admin(settings.cluster) as admin:
            admin.ensure_topics(settings.layout)
            return len(admin.partitions("state"))
    return 0


def _after_grace(stop: threading.Event) -> Callable[[], bool]:
    noticed: list[float] = []

    def give_up() -> bool:
        if stop.is_set() and not noticed:
            noticed.append(time.monotonic())
        return bool(noticed) and time.monotonic() - noticed[0] > _GRACE_S

    return give_up
