"""Ends a replay's recordings, and learns from the agents how many of their rows were used."""

import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.schemas.times import DAY
from stringwatch.schemas.topics import Published
from stringwatch.schemas.wording import counts_words
from stringwatch.sources.kafka import Cluster, Publisher
from stringwatch.sources.kafka.admin import Admin
from stringwatch.sources.kafka.subscriber import batches

_STAGES = ("readings", "clean", "verdicts")


class Tally:
    def __init__(self, cluster: Cluster, admin: Admin) -> None:
        self._cluster, self._admin = cluster, admin
        self._rows: Counter[str] = Counter()  # by group
        self._ends_ns: dict[str, int] = {}
        self._before: dict[str, GroupStatus] | None = None
        self._after: dict[str, GroupStatus] | None = None

    def watch(self, blocks: Iterator[Published]) -> Iterator[Published]:
        for block in blocks:
            if isinstance(block, Readings):
                if self._before is None:
                    self._before = self._statuses()
                self._rows[block.group] += len(block.time_ns)
                self._ends_ns[block.group] = max(block.end_ns, self._ends_ns.get(block.group, 0))
            yield block

    def end(self, drain: Callable[[], None] | None) -> None:
        """`drain` waits for the agents. Without it, they are waited for only while they are there."""
        if not self._rows:
            return
        if drain is None:
            self._wait()  # so that each group's end is seen beside all of the others' rows
        with Publisher(self._cluster) as publisher:
            for group, end_ns in self._ends_ns.items():
                end = np.array([min(end_ns, time.time_ns() + DAY // 2)])  # a later one would be refused
                publisher.send(Readings(group, (), end, final=True))
        if drain:
            drain()
        if drain or self._wait():
            self._after = self._statuses()

    def line(self) -> str:
        if not (sent := self._rows.total()):
            return ""
        if self._before is None or self._after is None:
            return f"{sent:,} rows wait for a worker. None is judged yet."
        used, unused = 0, Counter[str]()
        for group, rows in self._rows.items():
            before, after = (
                each.get(group) or GroupStatus.empty(group) for each in (self._before, self._after)
            )
            own = Counter(after.set_aside) - Counter(before.set_aside)
            lost = own["repeated_or_late"] + own["bad_clock"]
            # Live rows of the group may have come meanwhile.
            used += max(0, min(after.rows_used - before.rows_used, rows - lost))
            unused += Counter({reason: own[reason] for reason in ("repeated_or_late", "bad_clock")})
        if (refused := sent - used - unused.total()) > 0:
            unused["refused or retired"] = refused
        return f"{used:,} of {sent:,} rows were used." + (
            f" Not used: {counts_words(unused)}." if unused else ""
        )

    def _wait(self) -> bool:
        """False if nobody reads one of the topics."""
        unread = []

        def waiting(topic: str, lag: int | None) -> bool:
            if lag is None and topic != "clean":  # which no method in service need read
                unread.append(topic)
            return lag is None

        for topic in _STAGES:
            self._admin.wait_for(topic, waiting)
        return not unread

    def _statuses(self) -> dict[str, GroupStatus]:
        if not self._admin.partitions("status"):
            return {}
        return {each.group: each for batch in batches(self._cluster, "status") for each in batch}
