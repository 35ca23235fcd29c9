"""windows, clean, sweeps or images → one method → verdicts"""

import logging
from pathlib import Path
from typing import Any

from stringwatch.agents import metrics
from stringwatch.agents.jobs.base import Job
from stringwatch.agents.transport.outlet import Outlet
from stringwatch.agents.transport.records import Record
from stringwatch.agents.transport.shortcut import Shortcut
from stringwatch.agents.transport.table import Row
from stringwatch.models.method import Method
from stringwatch.models.registry import build_method
from stringwatch.models.store import ModelStore
from stringwatch.schemas.plant import Plant
from stringwatch.stages.judge import AnyBlock, as_message, judge, new_state
from stringwatch.stages.streams import in_messages

log = logging.getLogger(__name__)


class MethodJob(Job):
    def __init__(
        self,
        name: str,
        plant: Plant,
        models: Path | None,
        outlet: Outlet,
        shortcut: Shortcut,
        max_strings: int,
    ) -> None:
        self._plant = plant
        self._models = models
        self._path = ModelStore(models).path(name)
        self._stamp = self._file_stamp()
        self._method = self._load(name)
        self.gauges: dict[str, dict[str, float]] = {}  # by group
        super().__init__(name, self._method.input, outlet, max_strings)
        # Slower data gains little from the shortcut, and an inspection's repeat is known only by its offset.
        self._send = shortcut.send if self.topic == "windows" else outlet.send
        metrics.MODEL_REFUSED.labels(name).set(0)

    def process(self, records: list[Record]) -> None:
        def set_aside(block: AnyBlock, error: Exception) -> None:
            own = [record for record in records if record.block.group == block.group]
            self.reject(next((r for r in own if r.block.end_ns >= block.end_ns), own[-1]), error)

        blocks = [record.block for record in records]
        states = {block.group: self.rows[block.group].state for block in blocks}
        if self.topic == "windows":
            blocks = list(in_messages(blocks))
        for block, judgement in judge(self._method, blocks, states, set_aside):
            try:
                message = as_message(self._method, block, judgement).encode()
            except (TypeError, AttributeError) as error:
                set_aside(block, error)
                continue
            self._send("verdicts", block.group, message)
            if judgement.gauges:
                self.gauges[block.group] = judgement.gauges

    def tick(self, attentive_s: float) -> None:
        """Take up a new model file. The old model serves on if the new one cannot be used."""
        if (stamp := self._file_stamp()) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._method = self._load(self.name)
        except Exception as error:
            log.error("%s keeps its old model: %s", self.name, error)
            metrics.MODEL_REFUSED.labels(self.name).set(1)
        else:
            log.info("%s took up %s", self.name, self._path if stamp else "its default model")
            metrics.MODEL_REFUSED.labels(self.name).set(0)

    def new_state(self, group: str) -> Any:
        return new_state()

    def freeze(self, row: Row) -> Any:
        return {**row.state, "method": self._method.freeze(row.state["method"])}

    def thaw(self, state: Any) -> Any:
        return {**state, "method": self._method.thaw(state["method"])}

    def forget(self) -> None:
        super().forget()
        self.gauges = {}

    def _load(self, name: str) -> Method[Any]:
        store = ModelStore(self._models)
        store.own(name)
        method = build_method(name, self._plant, store)
        method.prepare()
        return method

    def _file_stamp(self) -> tuple[int, int] | None:
        try:
            found = self._path.stat() if self._path else None
        except OSError:
            return None
        return (found.st_mtime_ns, found.st_size) if found else None
