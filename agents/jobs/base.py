"""What all agents share: state for each group, skipping what it already reflects, and limits."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from stringwatch.agents.transport.handed import NO_OFFSET
from stringwatch.agents.transport.outlet import Outlet, Undelivered
from stringwatch.agents.transport.records import Record
from stringwatch.agents.transport.table import Row
from stringwatch.schemas import BadInput, limits
from stringwatch.schemas.topics import ENTRY_TOPICS
from stringwatch.stages.streams import stream_key

log = logging.getLogger(__name__)


class Job(ABC):
    def __init__(self, name: str, topic: str, outlet: Outlet, max_strings: int) -> None:
        self.name = name
        self.topic = topic
        self.outlet = outlet
        self.rows: dict[str, Row] = {}
        self.changed: set[str] = set()
        self._room = self._max_strings = max_strings
        self._guards = topic in ENTRY_TOPICS.values()

    @abstractmethod
    def process(self, records: list[Record]) -> None:
        """Every record's group has a row by now."""

    def new_state(self, group: str) -> Any:
        return {}

    def freeze(self, row: Row) -> Any:
        return row.state

    def thaw(self, state: Any) -> Any:
        return state

    def held_bytes(self) -> int:
        """Of the output that `flush` would send."""
        return 0

    def flush(self) -> None:  # noqa: B027
        """Send output that was held back to travel in fewer messages."""

    def tick(self, attentive_s: float) -> None:  # noqa: B027
        """Called each second. `attentive_s` counts only the time in which this worker kept up."""

    def settle(self) -> None:
        """Send all that is still held, before a checkpoint."""
        self.flush()

    def forget(self) -> None:
        self.rows.clear()
        self.changed.clear()
        self._room = self._max_strings

    def handle(self, records: list[Record]) -> None:
        if fresh := [record for record in records if self._take(record)]:
            self.process(fresh)

    def restore(self, row: Row) -> None:
        known = self.rows.get(row.group)
        if known and known.saves >= row.saves:
            return
        try:
            row.state = self.thaw(row.state)
        except Exception as error:
            log.error("%s cannot read its state of %r, and learns it again: %r", self.name, row.group, error)
            row.state = self.new_state(row.group)
        self._room -= len(row.strings) - len(known.strings if known else ())
        self.rows[row.group] = row

    def changed_rows(self) -> Iterator[Row]:
        while self.changed:
            row = self.rows[self.changed.pop()]
            row.saves += 1
            try:
                yield replace(row, state=self.freeze(row))
            except Exception as error:
                log.error("%s cannot store its state of %r: %r", self.name, row.group, error)

    @contextmanager
    def rejecting(self, *records: Record) -> Iterator[None]:
        """A message that makes a stage raise is set aside, and the next one is processed."""
        try:
            yield
        except Undelivered:
            raise
        except Exception as error:
            for record in records:
                self.reject(record, error)

    def reject(self, record: Record, error: Exception) -> None:
        self.outlet.reject(
            record.origin, self.name, str(error) if isinstance(error, BadInput) else repr(error)
        )

    def _take(self, record: Record) -> bool:
        group = record.block.group
        row = self.rows.get(group) or Row(group, self.new_state(group))
        if NO_OFFSET < record.offset < row.next_offsets.get(record.partition, 0):
            return False
        if self._guards and (refusal := self._make_room(row, record.block.strings)):
            self.outlet.reject(record.origin, self.name, refusal)
            return False
        row.partition = record.partition
        if record.offset != NO_OFFSET:  # else a repeat after a restart is known by its event time
            row.next_offsets[record.partition] = record.offset + 1
        self.rows[group] = row
        self.changed.add(group)
        return True

    def _make_room(self, row: Row, strings: tuple[str, ...]) -> str | None:
        """Count new names, or say why not: a flood of them must not exhaust memory."""
        key = stream_key(strings)
        if key in row.streams:
            return None
        new = set(strings) - row.strings
        if len(row.strings) + len(new) > limits.MAX_GROUP_STRINGS:
            return f"its group would have over {limits.MAX_GROUP_STRINGS} strings"
        if sum(row.streams.values()) + len(strings) > limits.MAX_GROUP_NAMES:
            return "its group's set of strings changes too often: send the same set, with null where missing"
        if len(new) > self._room:
            return (
                f"this worker holds its limit of {self._max_strings} strings: add one, or raise --max-strings"
            )
        self._room -= len(new)
        row.strings |= new
        row.streams[key] = len(strings)
        return None
