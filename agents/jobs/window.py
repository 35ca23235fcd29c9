"""frames → windows"""

from stringwatch.agents import metrics
from stringwatch.agents.jobs.base import Job
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.records import Record
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.schemas import Windows
from stringwatch.stages.levels import WINDOW, window_levels
from stringwatch.stages.streams import in_messages
from stringwatch.stages.window import Window


class WindowJob(Job):
    def __init__(self, window: Window, outlet: Outlet, shortcut: Shortcut, max_strings: int) -> None:
        super().__init__(WINDOW, "frames", outlet, max_strings)
        window.prepare()
        self._window = window
        self._shortcut = shortcut
        self._held: list[Windows] = []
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
                self._held.append(windows)
                self._held_bytes += 2 * windows.mean.nbytes
        metrics.SAMPLES.inc(samples)

    def held_bytes(self) -> int:
        return self._held_bytes

    def flush(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        for windows in in_messages(held):
            self._shortcut.send("windows", windows.group, windows.encode())
            self._shortcut.send("verdicts", windows.group, window_levels(windows).encode())
        while self._window.counts:
            reason, count = self._window.counts.popitem()
            metrics.SET_ASIDE.labels(self.name, reason).inc(count)

    def forget(self) -> None:
        super().forget()
        self._held, self._held_bytes = [], 0
