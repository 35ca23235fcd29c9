"""Measured and expected power of a whole analysis, kept on disk until the incidents say what to chart."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stringwatch.schemas import Readings, Windows
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.frames import CURRENT
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.times import LATEST_NS
from stringwatch.schemas.verdicts import BEST_AT_POWER


@dataclass(frozen=True)
class Trace:
    group: str
    strings: list[str]
    time_ns: Ints
    measured_w: Floats  # (time, string)
    expected_w: Floats
    present: Bools  # something was measured, if not power
    usable: Bools
    current_a: Floats | None  # where there is no power


class Traces:
    def __init__(self) -> None:
        self.strings: dict[tuple[str, str], None] = {}  # in the order first seen
        self.first_ns, self.last_ns = LATEST_NS, 0
        self.step_ns: dict[str, int] = {}  # by group, the usual time between rows
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._sizes: list[int] = []

    def close(self) -> None:
        self._file.close()

    def add(self, block: Windows | Readings, expected_w: Mapping[str, Floats]) -> None:
        """`expected_w` is by method. Each value is taken from the best method that has one."""
        time_ns: Ints
        if isinstance(block, Windows):
            time_ns = block.start_ns + block.period_ns * np.arange(block.mean.shape[2])
            power_w, present = block.power_w(), np.isfinite(block.mean).any(axis=1).T
            usable, current_a = present, None
            if CURRENT in block.channels:
                current_a = block.mean[:, block.channels.index(CURRENT)].T
        else:
            time_ns, power_w, current_a = block.time_ns, block.power_w, block.current_a
            any_signal = next((v for v in (power_w, current_a, block.voltage_v) if v is not None), None)
            if any_signal is None:
                return
            present = np.isfinite(any_signal)
            usable = present if block.flags is None else block.flags == 0
        expected = np.full(present.shape, np.nan, np.float32)
        for method in dict.fromkeys((*BEST_AT_POWER, *expected_w)):
            if len(own := expected_w.get(method, expected[:0])):
                np.copyto(expected, own if len(own) == len(expected) else own[-1], where=np.isnan(expected))
        measured = np.full_like(expected, np.nan) if power_w is None else power_w.astype(np.float32)
        current = current_a.astype(np.float32) if power_w is None and current_a is not None else None
        fields = [block.group, block.strings, time_ns, measured, expected, present, usable, current]
        self._sizes.append(self._file.write(pack(fields)))
        self.strings.update(dict.fromkeys((block.group, string) for string in block.strings))
        self.first_ns, self.last_ns = min(self.first_ns, int(time_ns[0])), max(self.last_ns, int(time_ns[-1]))
        # A last block of two rows may hold nothing but a gap.
        if len(time_ns) > (3 if block.group in self.step_ns else 1):
            self.step_ns[block.group] = int(np.median(np.diff(time_ns)))

    def __iter__(self) -> Iterator[Trace]:
        self._file.seek(0)
        return (Trace(*unpack(self._file.read(size))) for size in self._sizes)
