"""`stringwatch loadgen`: a simulated fleet, published."""

import math
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options
from stringwatch.cli.replay import for_a_worker
from stringwatch.cli.run import running_cluster
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.schemas.topics import Published

if TYPE_CHECKING:
    from stringwatch.sources.kafka import Cluster

# Random faults start after this many blocks or so, once there is a normal to depart from.
_HEALTHY_FRAMES_S = 10
_HEALTHY_READINGS = 30


class Signal(StrEnum):
    FRAMES = "frames"
    READINGS = "readings"
    SWEEPS = "sweeps"


@options.with_cluster
def loadgen(
    cluster: "Cluster | None",
    strings: Annotated[int, typer.Option(help="How many, unless --plant describes them.")] = 20,
    group_size: Annotated[int, typer.Option(help="Strings in each group, and so in each message.")] = 10,
    plant: options.PlantFile = None,
    signal: Annotated[Signal, typer.Option(help="Frames are sampled at 10 µs.")] = Signal.FRAMES,
    frame_ms: Annotated[float, typer.Option(min=0.01, max=1000, help="The length of a frame.")] = 100,
    int16: Annotated[bool, typer.Option("--int16", help="Frames of int16 counts, half the size.")] = False,
    every: Annotated[float, typer.Option(min=1, max=86400, help="Seconds between readings or sweeps.")] = 60,
    seconds: Annotated[float | None, typer.Option(help="How much to simulate. Without it, no end.")] = None,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is flat out.")] = 1,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In ISO 8601. Without it, the data never passes now.")
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP/STRING:KIND@FROM[-TO]", help="Or a habit, such as scan. May be repeated."
        ),
    ] = None,
    faults: Annotated[int, typer.Option(help="This many more, at random.")] = 0,
    seed: options.Seed = 0,
) -> None:
    """Publish a simulated fleet, with faults injected by their physical effect."""
    from stringwatch.cli.recordings import with_progress
    from stringwatch.models.physics import ARRAY_FAULTS, THESIS_FAULTS
    from stringwatch.sources import simulator
    from stringwatch.sources.kafka import Publisher
    from stringwatch.sources.pacing import on_schedule
    from stringwatch.sources.readers import ReadOptions

    if seconds is None and start is None and not 0 < speed <= 1:
        raise BadInput("Faster than real time it would run into the future: give --seconds or --start.")
    fleet = options.load(plant) if plant else simulator.generated_fleet(strings, group_size)
    sampled, duration_s = signal is Signal.FRAMES, math.inf if seconds is None else seconds
    healthy_s = min(_HEALTHY_FRAMES_S if sampled else _HEALTHY_READINGS * every, duration_s / 2)
    between_s = healthy_s, min(4 * healthy_s, 0.8 * duration_s)
    injected = [simulator.parse_fault(text, fleet) for text in fault or ()]
    kinds = THESIS_FAULTS if sampled else ARRAY_FAULTS
    injected += simulator.random_faults(fleet, faults, seed=seed, between_s=between_s, kinds=kinds)
    start_ns = ReadOptions(start=start).start_ns()

    with Publisher(cluster or running_cluster(), None if speed else for_a_worker()) as publisher:
        began_s = math.ceil(time.time())
        if start_ns is None:
            start_ns = round(began_s - (0 if 0 < speed <= 1 else duration_s)) * SECOND
        run = simulator.Run(seed, start_ns, duration_s, injected)
        blocks: Iterator[Published]
        if sampled:
            blocks = simulator.frames(fleet, run, frame_ns=round(frame_ms * MILLISECOND), int16=int16)
        elif signal is Signal.READINGS:
            blocks = simulator.readings(fleet, run, period_ns=round(every * SECOND), zones=True)
        else:
            blocks = simulator.sweeps(fleet, run, period_ns=round(every * SECOND))
        for each in sorted(injected, key=lambda each: each.fault.start_s):
            note(f"{each.group}/{each.string}: {each.fault.kind} from {each.fault.start_s:g} s")
        if speed:
            blocks = on_schedule((((b.end_ns - run.start_ns) / SECOND / speed, b) for b in blocks), began_s)
        for block in with_progress(blocks, "Publishing"):
            publisher.send(block)
