"""`stringwatch replay`: files through Kafka."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options, reading
from stringwatch.cli.showing import show_incidents
from stringwatch.cli.terminal import console, note
from stringwatch.schemas import BadInput, Image
from stringwatch.schemas.topics import Published

if TYPE_CHECKING:
    from stringwatch.sources.kafka import Cluster
    from stringwatch.sources.kafka.admin import Waiting
    from stringwatch.sources.readers import ReadOptions
    from stringwatch.stages.window import Window

_WORKER_WITHIN_S = 30
# The agents say how many rows they used, and not what they could judge by them.
_NONE = "No incidents were raised. `stringwatch analyze` says how much of these files can be judged."


@options.with_cluster
@options.with_read_options
@options.with_window
def replay(
    files: reading.Files,
    cluster: "Cluster | None",
    read_options: "ReadOptions",
    window: "Window",
    plant: options.PlantFile = None,
    speed: Annotated[
        float | None, typer.Option(min=1e-6, help="Times as fast as it happened. Without it, flat out.")
    ] = None,
    as_json: options.Json = False,
    method: options.Methods = None,
    models: options.Models = None,
) -> None:
    """Publish recordings. Without --broker it brings up the pipeline, drains it and prints the incidents."""
    from stringwatch.cli.hosting import passing_pipeline
    from stringwatch.cli.recordings import read_all, with_progress
    from stringwatch.cli.tally import Tally
    from stringwatch.sources.kafka import read_incidents
    from stringwatch.sources.kafka.admin import Admin
    from stringwatch.sources.pacing import at_speed

    loaded = options.load(plant)
    blocks = read_all(files, loaded, read_options, note)
    # Reading the first block now reports a bad file before Kafka starts.
    blocks = chain(list(islice(blocks, 1)), blocks)
    with ExitStack() as stack:
        waiting, wants_result = for_a_worker(), as_json or cluster is None
        if cluster is None:
            settings = {"plant": loaded, "methods": options.names(method), "models": models, "window": window}
            pipeline = stack.enter_context(passing_pipeline(None, **settings, recorded=True))
            cluster, waiting = pipeline.cluster, pipeline.waiting
        admin = stack.enter_context(Admin(cluster))
        blocks = with_progress(at_speed(blocks, speed) if speed else blocks, "Publishing")
        tally = Tally(cluster, admin)
        drain = partial(admin.drain, waiting)
        groups = _publish(tally.watch(blocks), cluster, waiting, drain if wants_result else lambda: None)
        with console.status("Waiting for the agents"):
            if wants_result:
                drain()
            tally.end(drain if wants_result else None)
        if line := tally.line():
            note(line)
        if wants_result:
            incidents = [each for each in read_incidents(cluster) if each.group in groups]
            show_incidents(incidents, as_json, _NONE)
        else:
            note(f"Published to {cluster.broker}. `stringwatch events` lists the incidents.")


def for_a_worker() -> "Waiting":
    """Waits as long as it takes while some worker reads the topic, and not long while none does."""
    seen_at: float | None = None

    def waiting(topic: str, lag: int | None) -> None:
        nonlocal seen_at
        if lag is not None or seen_at is None:
            seen_at = time.monotonic()
        if time.monotonic() - seen_at > _WORKER_WITHIN_S:
            raise BadInput(f"No worker reads the {topic} topic. Start `stringwatch run` on the same broker.")

    return waiting


def _publish(
    blocks: Iterator[Published], cluster: "Cluster", waiting: "Waiting", before_photos: Callable[[], None]
) -> set[str]:
    from stringwatch.sources.kafka import Publisher

    groups, at_photos = set(), False
    with Publisher(cluster, waiting) as publisher:
        for block in blocks:
            if isinstance(block, Image) and not at_photos:
                at_photos = True
                publisher.flush()
                before_photos()
            publisher.send(block)
            groups.add(block.group)
    return groups
