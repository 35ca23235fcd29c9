"""A method's agent: windows, clean, sweeps or images → verdicts"""

import logging
from functools import partial
from typing import Any

from faust import StreamT

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.base import Agent, Event
from stringwatch.agents.state import Row
from stringwatch.models.method import Method
from stringwatch.models.registry import ready_method
from stringwatch.models.store import ModelStore
from stringwatch.schemas import Readings
from stringwatch.stages.judge import AnyBlock, as_message, frozen, judge, new_state, thawed
from stringwatch.stages.streams import in_messages

log = logging.getLogger(__name__)


class MethodAgent(Agent):
    def __init__(self, app: App, name: str, method: Method[Any]) -> None:
        super().__init__(app, name, method.input)
        self.gauges: dict[str, dict[str, float]] = {}  # by group
        self._method = method
        self._stamp = method.store.stamps[name]
        metrics.MODEL_REFUSED.labels(self.name).set(0)

    async def run(self, stream: StreamT[Any]) -> None:
        async for events in self.batches(stream):
            blocks, set_aside = [event.value for event in events], partial(self._set_aside, events)
            states = {block.group: self.state(block.group) for block in blocks}
            if self.topic == "windows":
                blocks = list(in_messages(blocks))
            for block, judgement in judge(self._method, blocks, states, set_aside):
                try:
                    self.send("verdicts", block.group, as_message(self._method, block, judgement))
                except (TypeError, AttributeError) as error:
                    set_aside(block, error)
                    continue
                if isinstance(block, Readings):
                    self.forget(block.group, block.retired)
                if judgement.gauges and not (isinstance(block, Readings) and block.backfill):
                    self.gauges[block.group] = judgement.gauges

    def tick(self, attentive_s: float) -> None:
        """Take up a new model file. The old model serves on if the new one cannot be used."""
        store = ModelStore(self.app.settings.models, trains=False)
        if (stamp := store.stamp(self.name)) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._method = ready_method(self.name, self.app.settings.plant, store)
        except Exception as error:
            log.error("%s keeps its old model: %s", self.name, error)
            metrics.MODEL_REFUSED.labels(self.name).set(1)
        else:
            log.info("%s took up %s", self.name, store.path(self.name) if stamp else "its default model")
            metrics.MODEL_REFUSED.labels(self.name).set(0)

    def use(self, method: Method[Any]) -> None:
        """One that was made ready for another plant."""
        self._method, self._stamp = method, method.store.stamps[self.name]

    def drop(self, group: str) -> None:
        super().drop(group)
        self.gauges.pop(group, None)

    def new_state(self, group: str) -> Any:
        return new_state()

    def freeze(self, row: Row) -> Any:
        return frozen(self._method, row.state)

    def thaw(self, state: Any) -> Any:
        return thawed(self._method, state)

    def restore(self, rows: list[Row]) -> None:
        super().restore(rows)
        self.gauges = {}

    def _set_aside(self, events: list[Event], block: AnyBlock, error: Exception) -> None:
        own = [event for event in events if event.value.group == block.group]
        self.reject(next((event for event in own if event.value.end_ns >= block.end_ns), own[-1]), error)
