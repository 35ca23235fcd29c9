"""A checkpoint confirms the output, then stores the state, then commits the input.

A crash between any two steps only repeats work, and every stage skips what it has seen.
"""

import time
from collections.abc import Iterator

from stringwatch.agents.jobs.base import Job
from stringwatch.agents.transport.intake import Intake
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.agents.transport.table import Table

_EVERY_S, _IDLE_EVERY_S = 5, 0.15
# Agents work on while Kafka confirms, for this long. That takes a copy of the rows, so there must be few.
_PATIENCE_S, _MOST_COPIED_ROWS = 2, 5_000


class Checkpoints:
    def __init__(
        self, jobs: list[Job], intake: Intake, outlet: Outlet, shortcut: Shortcut, table: Table
    ) -> None:
        self._jobs = jobs
        self._intake = intake
        self._outlet = outlet
        self._shortcut = shortcut
        self._table = table
        self._began_at = time.monotonic()
        self._steps: Iterator[bool] | None = None

    @property
    def under_way(self) -> bool:
        return self._steps is not None

    def attend(self, idle: bool) -> None:
        """Begin one that is due, or take the next step of one under way if it need not wait."""
        age_s = time.monotonic() - self._began_at
        if self._steps:
            if age_s >= _PATIENCE_S:
                self._finish()
            elif self._outlet.is_confirmed() and not next(self._steps, False):
                self._steps = None
        elif age_s >= (_IDLE_EVERY_S if idle else _EVERY_S):
            if idle or sum(len(job.changed) for job in self._jobs) > _MOST_COPIED_ROWS:
                self.make()
            else:
                self._steps = self._take_steps(waiting=False)
                next(self._steps, False)

    def make(self) -> None:
        """Return when all that has been taken is safe."""
        self._finish()
        self._steps = self._take_steps(waiting=True)
        self._finish()

    def abandon(self) -> None:
        self._steps = None

    def _finish(self) -> None:
        if self._steps:
            self._outlet.confirm()
            for _ in self._steps:
                self._outlet.confirm()
        self._steps = None

    def _take_steps(self, waiting: bool) -> Iterator[bool]:
        """It yields wherever all that was sent must be in Kafka before it goes on."""
        self._began_at = time.monotonic()
        if not self._intake.uncommitted() and not any(job.changed for job in self._jobs):
            return
        for job in self._jobs:
            job.settle()
        self._shortcut.settle()
        position = self._intake.position()
        entries = (self._table.entry(job.name, row) for job in self._jobs for row in job.changed_rows())
        copied = entries if waiting else list(entries)
        yield True
        for entry in filter(None, copied):
            self._outlet.send("state", *entry)
        yield True
        self._intake.commit(position)
