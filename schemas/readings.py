"""Slow readings of a group: arrays in memory, JSON rows on the wire."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import IntFlag
from typing import Annotated, Any, Literal, Self

import msgspec
import numpy as np

from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.errors import BadInput
from stringwatch.schemas.jsonwire import JsonMessage
from stringwatch.schemas.limits import check_names
from stringwatch.schemas.times import to_datetime, to_ns

PER_STRING = ("power_w", "voltage_v", "current_a")
PER_GROUP = ("irradiance_wm2", "temp_module_c", "temp_air_c")
KEYED = ("panel_power_w", "zone_voltage_v", "extra", "alarms")
# In `extra`: what the rest of the installation says about a group whose strings give little or nothing.
AC_POWER = "ac_power_w"  # the output of the inverter that the strings feed
BATTERY_SOC = "battery_soc_pct"
POWER_LIMIT = "power_limit_w"  # the most that the inverter is allowed to give just now
# In `extra` of clean readings: this and its name is the output of another group of the site.
NEIGHBOUR = "neighbour:"
_MARKS = ("final", "backfill", "retired")
# What a device can say of an input by itself.
Alarm = Literal["ground_fault", "blown_fuse", "arc_fault"]


class Flag(IntFlag):
    """Why the quality stage holds a reading unfit to judge a string by. 0 is a usable reading."""

    MISSING = 1
    NIGHT = 2
    LOW_LIGHT = 4
    CLIPPED = 8
    CURTAILED = 16
    STUCK = 32
    SENSOR = 64
    UNUSED = 128


Series = list[float | None]
Rows = list[Series]


class ReadingsMessage(JsonMessage, kw_only=True, forbid_unknown_fields=True):
    """One row a time. Per-string quantities have one value a string in each row; null is missing."""

    group: str
    strings: list[str]
    times: Annotated[list[datetime], msgspec.Meta(min_length=1)]
    power_w: Rows | msgspec.UnsetType = msgspec.UNSET
    voltage_v: Rows | msgspec.UnsetType = msgspec.UNSET
    current_a: Rows | msgspec.UnsetType = msgspec.UNSET
    irradiance_wm2: Series | msgspec.UnsetType = msgspec.UNSET
    temp_module_c: Series | msgspec.UnsetType = msgspec.UNSET
    temp_air_c: Series | msgspec.UnsetType = msgspec.UNSET
    panel_power_w: dict[str, Rows] | msgspec.UnsetType = msgspec.UNSET
    zone_voltage_v: dict[str, Rows] | msgspec.UnsetType = msgspec.UNSET
    extra: dict[str, Series] | msgspec.UnsetType = msgspec.UNSET
    status: list[str | None] | msgspec.UnsetType = msgspec.UNSET
    alarms: dict[Alarm, Rows] | msgspec.UnsetType = msgspec.UNSET
    flags: list[list[Annotated[int, msgspec.Meta(ge=0, le=65535)]]] | msgspec.UnsetType = msgspec.UNSET
    final: bool | msgspec.UnsetType = msgspec.UNSET
    backfill: int | msgspec.UnsetType = msgspec.UNSET
    retired: list[str] | msgspec.UnsetType = msgspec.UNSET


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    """T times of S strings of one group. Values are float64, NaN where missing, None where not measured."""

    group: str
    strings: tuple[str, ...]
    time_ns: Ints  # (T,)
    power_w: Floats | None = None  # (T, S)
    voltage_v: Floats | None = None
    current_a: Floats | None = None
    irradiance_wm2: Floats | None = None  # (T,), in the plane of the array
    temp_module_c: Floats | None = None
    temp_air_c: Floats | None = None
    panel_power_w: dict[str, Floats] = field(default_factory=dict)  # string: (T, panels)
    zone_voltage_v: dict[str, Floats] = field(default_factory=dict)  # string: (T, zones)
    extra: dict[str, Floats] = field(default_factory=dict)  # any other quantity of the group: (T,)
    status: tuple[str | None, ...] | None = None  # (T,), the inverter's own words
    flags: Ints | None = None  # (T, S) of Flag, set by the quality stage
    alarms: dict[str, Floats] = field(default_factory=dict)  # Alarm: (T, S), 1 raised and 0 clear
    final: bool = False  # a recording of the group ends here, so no row waits for more
    # Set by the assemble stage: the number of the back-fill that these rows are, and strings just retired.
    backfill: int = 0
    retired: tuple[str, ...] = ()

    @property
    def end_ns(self) -> int:
        return int(self.time_ns[-1])

    def rows(self, which: Any) -> Self:
        """The rows picked by a slice, a mask or indices."""
        picked: dict[str, Any] = {
            name: values[which]
            for name in ("time_ns", *PER_STRING, *PER_GROUP, "flags")
            if (values := getattr(self, name)) is not None
        }
        for name in KEYED:
            picked[name] = {key: values[which] for key, values in getattr(self, name).items()}
        if self.status is not None:
            picked["status"] = tuple(np.array(self.status, object)[which])
        return replace(self, **picked)

    def encode(self) -> bytes:
        self._check()
        fields: dict[str, Any] = {
            name: values.tolist()
            for name in (*PER_STRING, *PER_GROUP, "flags")
            if (values := getattr(self, name)) is not None
        }
        for name in KEYED:
            if keyed := getattr(self, name):
                fields[name] = {key: values.tolist() for key, values in keyed.items()}
        if self.status is not None:
            fields["status"] = list(self.status)
        fields |= {name: mark for name in _MARKS if (mark := getattr(self, name))}
        times = [to_datetime(time) for time in self.time_ns.tolist()]
        return ReadingsMessage(group=self.group, strings=list(self.strings), times=times, **fields).encode()

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        message = ReadingsMessage.decode(raw)
        fields: dict[str, Any] = {}
        for name in (*PER_STRING, *PER_GROUP, *KEYED, *_MARKS, "flags", "status"):
            if (values := getattr(message, name)) is msgspec.UNSET:
                continue
            if name in KEYED:
                fields[name] = {key: _array(f"{name}.{key}", rows) for key, rows in values.items()}
            elif name in ("status", "retired"):
                fields[name] = tuple(values)
            elif name in _MARKS:
                fields[name] = values
            else:
                fields[name] = _array(name, values, np.uint16 if name == "flags" else np.float64)
        time_ns = np.array([to_ns(time) for time in message.times], np.int64)
        readings = cls(message.group, tuple(message.strings), time_ns, **fields)
        readings._check()
        return readings

    def _check(self) -> None:
        # Weather needs no strings.
        of_strings = self.alarms or any(getattr(self, name) is not None for name in PER_STRING)
        check_names(self.group, self.strings or (() if of_strings else ("-",)))
        times = len(self.time_ns)
        for name in (*PER_STRING, "flags"):
            _check_shape(name, getattr(self, name), (times, len(self.strings)))
        for name in (*PER_GROUP, "status"):
            _check_shape(name, getattr(self, name), (times,))
        for key, values in self.extra.items():
            _check_shape(f"extra.{key}", values, (times,))
        for key, values in self.alarms.items():
            _check_shape(f"alarms.{key}", values, (times, len(self.strings)))
        for name in ("panel_power_w", "zone_voltage_v"):
            for string, values in getattr(self, name).items():
                if string not in self.strings:
                    raise BadInput(f"{name} names {string[:40]!r}, which is not in strings")
                _check_shape(f"{name}.{string}", values, (times, max(1, values.shape[-1])))


def _array(name: str, values: list[Any], dtype: type = np.float64) -> Any:
    try:
        return np.array(values, dtype)
    except ValueError:
        raise BadInput(f"the rows of {name} differ in length") from None


def _check_shape(name: str, values: Any, shape: tuple[int, ...]) -> None:
    if values is not None and np.shape(values) != shape:
        raise BadInput(f"{name} is shaped {np.shape(values)}, but times and strings call for {shape}")
