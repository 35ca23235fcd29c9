"""What one poll of a device gives, whatever its registers."""

import math
from dataclasses import dataclass, field
from typing import Protocol


@dataclass(slots=True)
class Input:
    name: str  # by its place in the register map, so the same by day and by night
    values: dict[str, float]  # those of PER_STRING that the map has; NaN for a marker
    label: str = ""  # the device's own name for it
    state: str | None = None
    alarms: dict[str, bool] = field(default_factory=dict)  # an unknown one is absent
    is_pv: bool = True

    @property
    def has_values(self) -> bool:
        return not all(map(math.isnan, self.values.values()))


@dataclass(slots=True)
class Sample:
    inputs: list[Input] = field(default_factory=list)
    state: str | None = None
    alarms: dict[str, bool] = field(default_factory=dict)  # of the whole device
    ac_power_w: float = math.nan
    weather: dict[str, float] = field(default_factory=dict)  # those of PER_GROUP that have a value
    has_horizontal_irradiance: bool = False


class Device(Protocol):
    """Both methods raise NoAnswer or Unusable."""

    async def identity(self) -> str: ...

    async def sample(self) -> Sample: ...
