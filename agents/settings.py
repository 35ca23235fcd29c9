"""What a worker is told to do."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.limits import MAX_WORKER_STRINGS
from stringwatch.schemas.plant import Plant
from stringwatch.sources.kafka.admin import Layout
from stringwatch.sources.kafka.cluster import Cluster
from stringwatch.stages.levels import INCIDENTS, QUALITY, WINDOW
from stringwatch.stages.window import Window


@dataclass(frozen=True)
class Settings:
    cluster: Cluster
    plant: Plant = field(default_factory=Plant)
    roles: tuple[str, ...] = ()  # the agents to run here; none means all
    methods: tuple[str, ...] = ()  # the methods in service on any worker; none means all
    models: Path | None = None
    window: Window = field(default_factory=Window)
    layout: Layout = field(default_factory=Layout)
    max_strings: int = MAX_WORKER_STRINGS
    http: tuple[str, int] | None = None
    stall_s: float = 60  # of lag without progress, before /healthz fails
    session_s: float = 6  # of silence, before Kafka gives a worker's partitions to another
    repartition: bool = False
    recorded: bool = False  # all input is a recording, so the wall clock says nothing of its sources


def agents_for(roles: Sequence[str], methods: Sequence[str]) -> list[str]:
    """The agents that these roles call for, in the data's order."""
    agents = [WINDOW, QUALITY, *methods, INCIDENTS]
    for role in roles:
        check_choice("role", role, [*agents, "methods"])
    wanted = {*roles, *(methods if "methods" in roles else ())}
    return [agent for agent in agents if agent in wanted or not roles]
