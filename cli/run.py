"""`stringwatch run`: the service."""

import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options
from stringwatch.cli.lasting import log_with_times, stop_on_signals
from stringwatch.cli.options import setting
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput
from stringwatch.schemas.folders import state_folder
from stringwatch.schemas.limits import MAX_WORKER_STRINGS
from stringwatch.schemas.plant import Plant
from stringwatch.sources.live.defaults import SPOOL_MB

if TYPE_CHECKING:
    from stringwatch.sources.kafka import Cluster
    from stringwatch.stages.window import Window

_TOPICS = "New topics"
_ADDRESS_FILE = "address"


@options.with_cluster
@options.with_window
def run(
    cluster: "Cluster | None",
    window: "Window",
    plant: options.PlantFile = None,
    role: Annotated[
        list[str] | None,
        setting(
            "--role",
            "Run only this agent: window, quality, incidents, a method, or methods. May be repeated.",
            metavar="NAME",
        ),
    ] = None,
    method: options.Methods = None,
    models: options.Models = None,
    http: options.Http = "127.0.0.1:9470",
    state: Annotated[
        Path | None, setting("--state", "Where the local broker keeps its data.", metavar="FOLDER")
    ] = None,
    no_collect: Annotated[
        bool, setting("--no-collect", "Leave the plant file's sources to another process, as --role does.")
    ] = False,
    spool: options.SpoolFolder = None,
    spool_mb: options.SpoolMb = SPOOL_MB,
    max_strings: Annotated[
        int, setting("--max-strings", "New strings past this many are refused.", min=1)
    ] = MAX_WORKER_STRINGS,
    stall_seconds: Annotated[
        float, setting("--stall-seconds", "/healthz fails after lag without progress for this long.", min=1)
    ] = 60,
    session_seconds: Annotated[
        float,
        setting(
            "--session-seconds", "A worker that is silent so long loses its partitions.", min=1, max=3600
        ),
    ] = 6,
    repartition: Annotated[
        bool, setting("--repartition", "Move the state after partitions were added.")
    ] = False,
    partitions: Annotated[
        int, setting("--partitions", "The most workers a role can use.", _TOPICS, min=1)
    ] = 6,
    replication: Annotated[
        int | None,
        setting("--replication", "Copies of each message; else the cluster's default.", _TOPICS, min=1),
    ] = None,
    retention_hours: Annotated[
        float, setting("--retention-hours", "How long data is kept.", _TOPICS, min=0.01, max=1e6)
    ] = 168,
    retention_mb: Annotated[
        int, setting("--retention-mb", "The most a partition keeps.", _TOPICS, min=1)
    ] = 1024,
) -> None:
    """Run the agents and the plant's sources. Without --broker it starts a local Kafka and keeps its data."""
    from stringwatch.agents.settings import Settings, agents_for
    from stringwatch.cli.hosting import host
    from stringwatch.models.registry import methods_in_service
    from stringwatch.sources.kafka.admin import Layout
    from stringwatch.sources.kafka.cluster import Unreachable
    from stringwatch.sources.live.collector import Collector, check_sources
    from stringwatch.sources.live.plant_watch import load_discreetly
    from stringwatch.sources.transport.member import Undelivered

    log_with_times()
    address, loaded = options.http_address(http), load_discreetly(plant) if plant else Plant()
    roles, methods = options.names(role), options.names(method)
    agents_for(roles, methods_in_service(loaded, methods))  # a typo is told before Kafka starts
    if collects := not (roles or no_collect):
        check_sources(loaded.sources)
    stop = threading.Event()
    with ExitStack() as stack:
        if cluster is None:
            cluster = _start_local(state or state_folder(), stack, stop)
        collector = stack.enter_context(Collector(cluster, spool or (state and state / "spool"), spool_mb))
        collector.adopt(loaded.sources if collects else ())
        try:
            cluster.check()
        except Unreachable as error:
            note(f"{error} Waiting for it.")
        settings = Settings(
            cluster=cluster,
            plant=loaded,
            roles=roles,
            methods=methods,
            models=models,
            window=window,
            layout=Layout(partitions, replication or -1, retention_hours, retention_mb),
            max_strings=max_strings,
            http=address,
            stall_s=stall_seconds,
            session_s=session_seconds,
            repartition=repartition,
        )
        stop_on_signals(stop)
        try:
            host(
                settings,
                stop,
                lambda url: note(f"Serving {url}/ and {url}/metrics"),
                plant,
                collector,
                collects,
            )
        except Undelivered as error:
            note(f"stringwatch: {error}")
            raise typer.Exit(1) from None


def running_cluster() -> "Cluster":
    """The local broker of a `run` on this machine, for commands given no --broker."""
    from stringwatch.sources.kafka import Cluster

    try:
        cluster = Cluster((state_folder() / _ADDRESS_FILE).read_text())
        cluster.check()
    except (OSError, BadInput):
        raise BadInput("No local broker is running. Start `stringwatch run`, or give --broker.") from None
    return cluster


def _start_local(folder: Path, stack: ExitStack, stop: threading.Event) -> "Cluster":
    from stringwatch.cli.broker.local import LocalBroker, free_port
    from stringwatch.sources.kafka import Cluster

    # The port of last time, if it is free, so that gateways find the broker again.
    port = 0
    with suppress(OSError, ValueError, OverflowError):
        port = free_port(int((folder / _ADDRESS_FILE).read_text().rpartition(":")[2]))
    broker = stack.enter_context(LocalBroker(folder.resolve(), port))
    stack.enter_context(broker.kept_running(gave_up=stop))
    (folder / _ADDRESS_FILE).write_text(broker.address)
    note(f"Kafka is at {broker.address}, with its data in {folder}")
    return Cluster(broker.address)
