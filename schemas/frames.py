"""The binary messages: raw frames and averaged windows. docs/messages.md has the byte layout."""

import struct
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.errors import BadInput
from stringwatch.schemas.limits import MAX_CHANNELS, check_names, check_size
from stringwatch.schemas.times import HOUR, check_time

VOLTAGE = "voltage"
CURRENT = "current"
INT16_MISSING = -32768

_VERSION = 1
# magic, version, sample type, start, period, samples, strings, channels, bytes of names
_HEADER = struct.Struct("<4sHHqqIHHQ")
_FLOAT32, _INT16 = 1, 2
_DTYPES: dict[int, np.dtype[Any]] = {_FLOAT32: np.dtype("<f4"), _INT16: np.dtype("<i2")}

Names = tuple[str, ...]
Raw = bytes | memoryview


@dataclass(frozen=True, slots=True, eq=False)
class _Series:
    group: str
    strings: Names
    channels: Names
    start_ns: int
    period_ns: int

    def _pack(self, magic: bytes, sample_type: int, shape: tuple[int, ...], *parts: NDArray[Any]) -> bytes:
        if len(shape) != 3 or shape[:2] != (len(self.strings), len(self.channels)):
            raise BadInput(
                f"samples must be shaped ({len(self.strings)} strings, {len(self.channels)} channels, n), "
                f"not {shape}"
            )
        _check_clock(self.start_ns, self.period_ns, shape[2])
        names = _pack_names(self.group, tuple(self.strings), tuple(self.channels))
        head = _HEADER.pack(
            magic, _VERSION, sample_type, self.start_ns, self.period_ns, shape[2], *shape[:2], len(names)
        )
        check_size(len(head) + len(names) + sum(part.nbytes for part in parts))
        return b"".join((head, names, *(part.data for part in parts)))


@dataclass(frozen=True, slots=True, eq=False)
class Frame(_Series):
    """Samples of one or more strings of a group, shaped (string, channel, sample).

    With `scales` (one a channel) the samples are int16 counts, and a value is count times scale.
    The channels named "voltage" (V) and "current" (A) are the string's own; others are free.
    """

    samples: NDArray[Any]
    scales: Floats | None = None

    @property
    def end_ns(self) -> int:
        return self.start_ns + self.period_ns * int(self.samples.shape[2])

    def part(self, which: slice) -> Self:
        start_ns = self.start_ns + which.start * self.period_ns
        return replace(self, start_ns=start_ns, samples=self.samples[:, :, which])

    def values(self) -> Floats:
        """The samples in their units, as float32, NaN where missing."""
        if self.scales is None:
            return np.asarray(self.samples, np.float32)
        values: Floats = self.samples * np.asarray(self.scales, np.float32)[:, None]
        if self.samples.min() == INT16_MISSING:
            values[self.samples == INT16_MISSING] = np.nan
        return values

    def encode(self) -> bytes:
        if self.scales is None:
            samples = np.ascontiguousarray(self.samples, "<f4")
            return self._pack(b"SWFR", _FLOAT32, samples.shape, samples)
        if self.samples.dtype != np.int16 or len(self.scales) != len(self.channels):
            raise BadInput("a frame with scales needs int16 samples and one scale a channel")
        scales, counts = np.ascontiguousarray(self.scales, "<f4"), np.ascontiguousarray(self.samples, "<i2")
        return self._pack(b"SWFR", _INT16, counts.shape, scales, counts)

    @classmethod
    def decode(cls, raw: Raw) -> Self:
        head, sample_type, shape, offset = _unpack(raw, b"SWFR", "frame")
        if sample_type == _FLOAT32:
            return cls(*head, _body(raw, offset, _FLOAT32, shape))
        samples = _body(raw, offset + 4 * shape[1], _INT16, shape)
        scales = np.frombuffer(raw, "<f4", shape[1], offset)
        if not np.isfinite(scales).all():
            raise BadInput("a frame's scales must be finite")
        return cls(*head, samples, scales)


@dataclass(frozen=True, slots=True, eq=False)
class Windows(_Series):
    """Consecutive windows, `period_ns` apart. `mean` and `ripple` (the standard deviation inside a
    window) are float32, shaped (string, channel, window), NaN where a window had too few samples.
    """

    mean: Floats
    ripple: Floats

    @property
    def end_ns(self) -> int:
        return self.start_ns + self.period_ns * int(self.mean.shape[2])

    def part(self, which: slice) -> Self:
        start_ns = self.start_ns + which.start * self.period_ns
        return replace(self, start_ns=start_ns, mean=self.mean[:, :, which], ripple=self.ripple[:, :, which])

    def power_w(self) -> Floats | None:
        """Shaped (window, string), if there are voltage and current channels."""
        if VOLTAGE not in self.channels or CURRENT not in self.channels:
            return None
        return (self.mean[:, self.channels.index(VOLTAGE)] * self.mean[:, self.channels.index(CURRENT)]).T

    def encode(self) -> bytes:
        if self.mean.shape != self.ripple.shape:
            raise BadInput(f"mean is shaped {self.mean.shape} but ripple {self.ripple.shape}")
        parts = [np.ascontiguousarray(part, "<f4") for part in (self.mean, self.ripple)]
        return self._pack(b"SWWN", _FLOAT32, self.mean.shape, *parts)

    @classmethod
    def decode(cls, raw: Raw) -> Self:
        head, sample_type, shape, offset = _unpack(raw, b"SWWN", "windows")
        if sample_type != _FLOAT32:
            raise BadInput("windows must be float32")
        both = _body(raw, offset, _FLOAT32, (2, *shape))
        return cls(*head, both[0], both[1])


def _check_clock(start_ns: int, period_ns: int, count: int) -> None:
    if count < 1 or not 0 < period_ns <= HOUR:
        raise BadInput(f"needs 1 sample or more and a period of 1 ns to 1 h, not {count} at {period_ns} ns")
    check_time(start_ns)
    check_time(start_ns + period_ns * count)


def _check_all_names(group: str, strings: Names, channels: Names) -> None:
    check_names(group, strings)
    if not 0 < len(set(channels)) == len(channels) <= MAX_CHANNELS:
        raise BadInput(f"needs 1 to {MAX_CHANNELS} channels, each with its own name")
    check_names(group, channels)


@lru_cache(maxsize=4096)
def _pack_names(group: str, strings: Names, channels: Names) -> bytes:
    _check_all_names(group, strings, channels)
    names = "".join(f"{name}\0" for name in (group, *strings, *channels)).encode()
    return names + bytes(-len(names) % 8)


@lru_cache(maxsize=4096)
def _unpack_names(raw: bytes, strings: int, channels: int) -> tuple[str, Names, Names]:
    try:
        names = raw.decode().split("\0", 1 + strings + channels)
    except UnicodeDecodeError:
        raise BadInput("the names are not UTF-8") from None
    if len(names) != 2 + strings + channels or len(names[-1]) > 7:
        raise BadInput(f"the names are not those of a group, {strings} strings and {channels} channels")
    parts = names[0], tuple(names[1 : 1 + strings]), tuple(names[1 + strings : -1])
    _check_all_names(*parts)
    return parts


def _unpack(
    raw: Raw, magic: bytes, what: str
) -> tuple[tuple[str, Names, Names, int, int], int, tuple[int, int, int], int]:
    check_size(len(raw))
    if len(raw) < _HEADER.size or raw[:4] != magic:
        raise BadInput(
            f"not a {what} message: it must start with a {_HEADER.size}-byte {magic.decode()} header"
        )
    _, version, sample_type, start_ns, period_ns, count, strings, channels, size = _HEADER.unpack_from(raw)
    if version != _VERSION:
        raise BadInput(f"format version {version} is not known: this release reads version {_VERSION}")
    if sample_type not in _DTYPES:
        raise BadInput(f"sample type {sample_type} is neither 1 (float32) nor 2 (int16)")
    _check_clock(start_ns, period_ns, count)
    offset = _HEADER.size + size
    if offset > len(raw):
        raise BadInput(f"truncated: {len(raw)} bytes, but the names end at byte {offset}")
    names = _unpack_names(bytes(raw[_HEADER.size : offset]), strings, channels)
    return (*names, start_ns, period_ns), sample_type, (strings, channels, count), offset


def _body(raw: Raw, offset: int, sample_type: int, shape: tuple[int, ...]) -> NDArray[Any]:
    dtype = _DTYPES[sample_type]
    size = dtype.itemsize
    for side in shape:
        size *= side
    if len(raw) != offset + size:
        problem = "truncated" if len(raw) < offset + size else "too long"
        raise BadInput(f"{problem}: {len(raw)} bytes, but its header describes {offset + size}")
    return np.frombuffer(raw, dtype, offset=offset).reshape(shape)
