"""What every kind of source is: readings out, with a word on how it fares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Source
from stringwatch.schemas.plant_file.table import Table
from stringwatch.schemas.sources import SourceState
from stringwatch.sources.live.address import Address


class Outlet(Protocol):
    """Where one source's results go. Its methods return at once, and may be called from any thread."""

    def publish(self, readings: Readings) -> None: ...

    def report(self, state: SourceState, error: str = "") -> None: ...

    def set_aside(self, reason: str, count: int = 1) -> None:
        """Count values that were not used. `reason` is a fixed word, as it becomes a metric's label."""


@dataclass
class Survey:
    """What a look at one address found."""

    lines: list[str] = field(default_factory=list)  # for a person to read
    # By group and input: False for one that carries nothing while others do, and so may not be wired.
    groups: dict[str, dict[str, bool]] = field(default_factory=dict)
    sources: list[dict[str, Any]] = field(default_factory=list)  # the [[sources]] that collect them


class Driver(ABC):
    options: ClassVar[tuple[str, ...]] = ()  # its keys under [[sources]], besides url, group and every_s

    def __init__(self, source: Source) -> None:
        """Checks the settings and raises BadInput. It opens no connection."""
        self.source = source
        self.settings = Table(source.options, source.place, ("url", "group", "every_s", *self.options))
        self.address = Address.of(source)
        self.group = source.group or ""  # empty if it feeds groups that its devices name

    @abstractmethod
    async def run(self, outlet: Outlet) -> None:
        """Collect until cancelled, through any trouble. All sources share one event loop: never block it."""

    @abstractmethod
    async def survey(self) -> Survey:
        """Look once, for `init`. Raises BadInput, with the cause and what to try, if nothing is found."""
