"""Where each string's and each sensor's values are found."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stringwatch.sources.readers.recording import Recording

# A quantity, and the panel or zone if it is not the whole string's.
Target = tuple[str, int | None]


class Series(NamedTuple):
    """One column of one device. A value is the number there times the scale, plus the offset."""

    recording: Recording
    device: int
    column: int
    scale: float = 1.0
    offset: float = 0.0


@dataclass(slots=True, eq=False)
class String:
    name: str
    group: str
    site: str = ""
    pooled: bool = False  # the file names no inverter for it, so its group is only the whole plant
    series: dict[Target, list[Series]] = field(default_factory=dict)
    witnesses: dict[str, list[Series]] = field(default_factory=dict)  # by their name in `Readings.extra`

    def all_series(self) -> list[Series]:
        return [one for series in self.series.values() for one in series]

    @property
    def peak(self) -> float:
        """Of its power, or else of its current."""
        series = self.series.get(("power", None)) or self.series.get(("current", None)) or []
        return max((float(s.recording.peaks[s.device, s.column]) * abs(s.scale) for s in series), default=0)

    @property
    def live(self) -> bool:
        """Whether it ever carried more than an idle input's offset."""
        floors = {"current": 0.1, "power": 1.0}
        return any(
            one.recording.peaks[one.device, one.column] * abs(one.scale) > floors[quantity]
            for (quantity, _), series in self.series.items()
            if quantity in floors
            for one in series
        )


@dataclass(slots=True, eq=False)
class Group:
    name: str
    strings: list[String]
    sensors: dict[str, list[Series]] = field(default_factory=dict)  # by quantity
    extra: dict[str, list[Series]] = field(default_factory=dict)
