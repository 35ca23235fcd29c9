"""frames → windows"""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from stringwatch.agents import metrics
from stringwatch.agents.jobs.base import Job
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.records import Record
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.schemas import Windows
from stringwatch.stages.levels import WINDOW, window_levels
from stringwatch.stages.streams import in_messages
from stringwatch.stages.window import Window

# A block of windows costs each method a fixed price, so while frames wait, blocks grow up to these limits.
_MOST_HELD_S, _MOST_HELD_BYTES = 2, 10 * 2**20
# They leave a few at a time, when too many or when frames are slow to come: the methods then work meanwhile.
_SHED_BYTES, _SPARE_BYTES = 2**21, 2**18


@dataclass(slots=True)
class _Held:
    since_s: float = field(default_factory=time.monotonic)
    blocks: list[Windows] = field(default_factory=list)


class WindowJob(Job):
    def __init__(self, window: Window, outlet: Outlet, shortcut: Shortcut, max_strings: int) -> None:
        super().__init__(WINDOW, "frames", outlet, max_strings)
        window.prepare()
        self._window = window
        self._shortcut = shortcut
        self._held: dict[str, _Held] = defaultdict(_Held)  # by group, the oldest first
        self._held_bytes = 0
        # At 0 from the start, so that a rate shows the first one too.
        for reason in ("gap", "late", "repeated", "missing", "bad_clock"):
            metrics.SET_ASIDE.labels(WINDOW, reason)

    def process(self, records: list[Record]) -> None:
        samples = 0
        for record in records:
            frame = record.block
            # One channel's samples, so that 100,000 a second is one string at 10 µs.
            samples += frame.samples.size // len(frame.channels)
            try:
                done = self._window.step(frame, self.rows[frame.group].state)
            except Exception as error:
                self.reject(record, error)
                continue
            for windows in done:
                self._held[frame.group].blocks.append(windows)
                self._held_bytes += 2 * windows.mean.nbytes
        metrics.SAMPLES.inc(samples)
        while self._window.counts:
            reason, count = self._window.counts.popitem()
            metrics.SET_ASIDE.labels(self.name, reason).inc(count)

    def is_holding(self) -> bool:
        return bool(self._held)

    def flush(self) -> None:
        self._send_oldest(self._held_bytes)

    def shed(self, has_time: bool) -> None:
        over_bytes = self._held_bytes - _MOST_HELD_BYTES
        self._send_oldest(over_bytes + _SHED_BYTES if over_bytes > 0 else has_time * _SPARE_BYTES)

    def _send_oldest(self, least_bytes: int) -> None:
        """And any that have waited too long."""
        left_bytes, stale_s = self._held_bytes - least_bytes, time.monotonic() - _MOST_HELD_S
        for group, held in list(self._held.items()):
            if self._held_bytes <= left_bytes and held.since_s > stale_s:
                return
            del self._held[group]
            for windows in in_messages(held.blocks):
                self._held_bytes -= 2 * windows.mean.nbytes
                self._shortcut.send("windows", group, windows.encode())
                self._shortcut.send("verdicts", group, window_levels(windows).encode())

    def forget(self) -> None:
        super().forget()
        self._held.clear()
        self._held_bytes = 0
