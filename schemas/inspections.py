"""One-off looks at a string: an I-V sweep or a picture of a module."""

from datetime import datetime

from msgspec import UNSET, UnsetType

from stringwatch.schemas.errors import BadInput
from stringwatch.schemas.jsonwire import JsonMessage
from stringwatch.schemas.limits import check_names
from stringwatch.schemas.times import to_ns


class Inspection(JsonMessage, kw_only=True):
    group: str
    string: str
    time: datetime

    def __post_init__(self) -> None:
        check_names(self.group, self.strings)
        to_ns(self.time)

    @property
    def strings(self) -> tuple[str, ...]:
        return (self.string,)

    @property
    def end_ns(self) -> int:
        return to_ns(self.time)


class Sweep(Inspection, kw_only=True, forbid_unknown_fields=True):
    """A raw I-V curve, its points in any order. One that an inverter `scanned` may stop short of the axes."""

    voltage_v: list[float]
    current_a: list[float]
    irradiance_wm2: float | None = None
    temp_module_c: float | None = None
    scanned: bool | UnsetType = UNSET  # left out of a tracer's, which the first release can then still read

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.voltage_v) != len(self.current_a):
            raise BadInput(f"{len(self.voltage_v)} voltages but {len(self.current_a)} currents")


class Image(Inspection, kw_only=True, forbid_unknown_fields=True):
    """A photo or thermal image of one module, counted from 1. `data` is a PNG or JPEG, base64 in JSON."""

    data: bytes
    module: int | None = None
    name: str = ""
