"""What all agents share: a row for each group, skipping what it already reflects, and limits."""

import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import KafkaException
from faust import StreamT

from stringwatch.agents import metrics
from stringwatch.agents.app import App
from stringwatch.agents.state import Row
from stringwatch.schemas import BadInput, limits
from stringwatch.schemas.topics import ENTRY_TOPICS
from stringwatch.stages.streams import stream_key

Event = Any  # Faust's, with the decoded block as its `value`


class Agent(ABC):
    def __init__(self, app: App, name: str, topic: str) -> None:
        self.app, self.name, self.topic = app, name, topic
        self.source = str(app.channels[topic])
        self.send = app.channels.send
        self._table = app.table
        self._room = app.settings.max_strings
        metrics.DEAD_LETTERS.labels(name)

    @abstractmethod
    async def run(self, stream: StreamT[Any]) -> None:
        """The Faust agent. It must not await within a batch, or a commit could find its work half done."""

    def new_state(self, group: str) -> Any:
        return {}

    def freeze(self, row: Row) -> Any:
        return row.state

    def thaw(self, state: Any) -> Any:
        return state

    def flush(self) -> None:  # noqa: B027
        """Send output that was held back to travel in fewer messages. Called before each commit."""

    def tick(self, attentive_s: float) -> None:  # noqa: B027
        """Called each second. `attentive_s` counts only the time in which this worker kept up."""

    def finish(self, event: Event) -> None:
        event.ack()

    def adopt(self) -> None:
        """Follow the app's plant. Called when that has changed, and after `restore`."""
        for group in self.app.settings.plant.retired_groups:
            if (self.name, group) in self._table:
                self.drop(group)

    def drop(self, group: str) -> None:
        self._room += len(self._table[self.name, group].strings)
        self._table.remove((self.name, group))

    def forget(self, group: str, strings: Collection[str]) -> None:
        """Retired strings no longer count against the limits."""
        if strings:
            row = self._table[self.name, group]
            self._room += len(row.strings.intersection(strings))
            row.strings, row.streams = row.strings.difference(strings), {}

    def rows(self) -> list[Row]:
        return [row for (name, _), row in self._table.data.items() if name == self.name]

    def state(self, group: str) -> Any:
        return self._table[self.name, group].state

    def restore(self, rows: list[Row]) -> None:
        """Begin anew, from these."""
        self._room = self.app.settings.max_strings - sum(len(row.strings) for row in rows)
        for row in rows:
            try:
                row.state = self.thaw(row.state)
            except Exception as error:
                text = f"{self.name} cannot read its state of {row.group!r}, and learns it again: {error!r}"
                metrics.count_loss(self._table.changelog_topic_name, "damaged", text)
                row.state = self.new_state(row.group)

    async def batches(self, stream: Any) -> AsyncIterator[list[Event]]:
        """The new events at hand. Faust's `take` waits on a timer, and acknowledges after an error."""
        handled, busy = metrics.MESSAGES.labels(self.name), metrics.BUSY.labels(self.name)
        latency = metrics.LATENCY.labels(self.name)
        async for first in stream.noack().events():
            # The stream would spend a turn of the event loop on each.
            arrived, queue = [first], stream.channel.queue
            while not queue.empty():
                arrived.append(queue.get_nowait())
            if events := [event for event in arrived if event.value is not None]:
                began = time.perf_counter()
                self._check_newcomers(events)
                if fresh := [event for event in events if self._take(event)]:
                    yield fresh
                busy.inc(time.perf_counter() - began)
                handled.inc(len(events))
                latency.observe(max(0.0, time.time() - events[0].message.timestamp))
            for event in arrived:
                self.finish(event)
            arrived = events = fresh = []

    @contextmanager
    def rejecting(self, *events: Event) -> Iterator[None]:
        """A message that makes a stage raise is set aside, and the next one is processed."""
        try:
            yield
        except Exception as error:
            for event in events:
                self.reject(event, error)

    def reject(self, event: Event, error: Exception) -> None:
        reason = str(error) if isinstance(error, BadInput) else repr(error)
        self.app.channels.reject(event.message, self.name, reason)

    def _check_newcomers(self, events: list[Event]) -> None:
        """A group without a row may have come from another worker, because partitions were added."""
        if (member := self.app.consumer.member) and any(
            (self.name, event.value.group) not in self._table for event in events
        ):
            with suppress(KafkaException):
                member.check_partitions()

    def _take(self, event: Event) -> bool:
        group, message = event.value.group, event.message
        if group in self.app.settings.plant.retired_groups:
            metrics.SET_ASIDE.labels(self.name, "retired").inc()
            return False
        row = self._table.data.get(key := (self.name, group)) or Row(group, self.new_state(group))
        if message.offset < row.next_offsets.get(message.partition, 0):
            return False
        if refusal := self._make_room(row, event.value.strings):
            self.reject(event, BadInput(refusal))
            return False
        row.partition = self._table.home(self.source, group, message.partition)
        row.next_offsets[message.partition] = message.offset + 1
        self._table.data[key] = row
        self._table.changed.add(key)
        return True

    def _make_room(self, row: Row, strings: tuple[str, ...]) -> str | None:
        """Count new names, or say why not: a flood of them must not exhaust memory."""
        key = stream_key(strings)
        if key in row.streams:
            return None
        new, from_outside = set(strings) - row.strings, self.topic in ENTRY_TOPICS.values()
        if from_outside and len(row.strings) + len(new) > limits.MAX_GROUP_STRINGS:
            return f"its group would have over {limits.MAX_GROUP_STRINGS} strings"
        if from_outside and sum(row.streams.values()) + len(strings) > limits.MAX_GROUP_NAMES:
            if self.topic != "readings":  # which are assembled into one set
                return (
                    "its group's set of strings changes too often: send the same set, with NaN where missing"
                )
            row.streams.clear()
        if new and len(new) > self._room:
            most = self.app.settings.max_strings
            return f"this worker holds its limit of {most} strings: add one, or raise --max-strings"
        self._room -= len(new)
        row.strings |= new
        row.streams[key] = len(strings)
        return None
