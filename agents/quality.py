"""The quality agent: readings → clean"""

from collections import Counter
from typing import Any

from faust import StreamT

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.base import Agent
from stringwatch.agents.state import Row
from stringwatch.stages.levels import QUALITY, quality_levels
from stringwatch.stages.quality import Quality


class QualityAgent(Agent):
    def __init__(self, app: App) -> None:
        super().__init__(app, QUALITY, "readings")
        self._quality = Quality(app.settings.plant)
        self._counted: dict[str, Counter[str]] = {}

    async def run(self, stream: StreamT[Any]) -> None:
        async for events in self.batches(stream):
            for event in events:
                with self.rejecting(event):
                    raw = event.value
                    clean, verdicts = self._quality.step(raw, self.state(raw.group))
                    self.send("verdicts", raw.group, quality_levels(raw, clean, verdicts))
                    if clean:
                        self.send("clean", raw.group, clean)

    def freeze(self, row: Row) -> Any:
        # The stage keeps running totals, and a commit is a cheap time to pass them on.
        totals = self._totals(row)
        for reason, count in (totals - self._counted.get(row.group, Counter())).items():
            metrics.SET_ASIDE.labels(self.name, reason).inc(count)
        self._counted[row.group] = totals
        return row.state

    def restore(self, rows: list[Row]) -> None:
        super().restore(rows)
        self._counted = {row.group: self._totals(row) for row in rows}

    def _totals(self, row: Row) -> Counter[str]:
        totals: Counter[str] = Counter()
        for counts in self._quality.summary(row.state).values():
            totals.update(counts)
        return totals
