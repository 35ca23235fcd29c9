"""The window agent: frames → windows, and sweeps of the scans in them"""

import asyncio
from typing import Any

from faust import StreamT

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.base import Agent
from stringwatch.agents.state import Row
from stringwatch.schemas import Windows
from stringwatch.stages.levels import WINDOW, window_levels
from stringwatch.stages.scans import scans_in
from stringwatch.stages.streams import in_messages

# A block of windows costs Kafka and each method a fixed price. So the more blocks were last sent, the longer
# the next are held, and while frames wait they grow up to the limits.
_PAUSE_A_BLOCK_S, _LONGEST_PAUSE_S = 0.006, 0.2
_MOST_HELD_S, _MOST_HELD_BYTES = 2, 16 * 2**20


class WindowAgent(Agent):
    def __init__(self, app: App) -> None:
        super().__init__(app, WINDOW, "frames")
        self._window = app.settings.window
        self._held: list[Windows] = []
        self._held_bytes, self._sent_at, self._pause_s = 0, 0.0, 0.0
        self._timer: asyncio.TimerHandle | None = None
        # At 0 from the start, so that a rate shows the first one too.
        for reason in ("gap", "late", "repeated", "missing", "bad_clock"):
            metrics.SET_ASIDE.labels(WINDOW, reason)

    async def run(self, stream: StreamT[Any]) -> None:
        async for events in self.batches(stream):
            for event in events:
                with self.rejecting(event):
                    frame = event.value
                    # One channel's samples, so that 100,000 a second is one string at 10 µs.
                    metrics.SAMPLES.inc(frame.samples.size // len(frame.channels))
                    for windows in self._window.step(frame, self.state(frame.group)):
                        self._held.append(windows)
                        self._held_bytes += 2 * windows.mean.nbytes
            self._flush_when_due()

    def flush(self) -> None:
        blocks, self._held, self._held_bytes = list(in_messages(self._held)), [], 0
        if blocks:
            self._sent_at = self.app.loop.time()
            self._pause_s = min(_LONGEST_PAUSE_S, _PAUSE_A_BLOCK_S * len(blocks))
        for windows in blocks:
            self.send("windows", windows.group, windows)
            self.send("verdicts", windows.group, window_levels(windows))
            if (self.name, windows.group) in self._table:  # it may have been retired meanwhile
                for sweep in scans_in(windows, self.state(windows.group)):
                    self.send("sweeps", sweep.group, sweep)
        while self._window.counts:
            reason, count = self._window.counts.popitem()
            metrics.SET_ASIDE.labels(self.name, reason).inc(count)

    def restore(self, rows: list[Row]) -> None:
        super().restore(rows)
        self._held, self._held_bytes = [], 0

    def _flush_when_due(self) -> None:
        if self._timer:
            self._timer.cancel()
        due_at = self._sent_at + (_MOST_HELD_S if self.app.consumer.is_behind(self.source) else self._pause_s)
        if self._held_bytes >= _MOST_HELD_BYTES or due_at <= self.app.loop.time():
            self.flush()
        else:
            self._timer = self.app.loop.call_at(due_at, self.flush)
