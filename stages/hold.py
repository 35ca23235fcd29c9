"""Keeps a recording's clean rows back until the other groups have come as far. Workers do not wait."""

from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush

from stringwatch.schemas.readings import PER_STRING
from stringwatch.stages.intake import Passed
from stringwatch.stages.neighbours import SILENT_NS

_MOST_CELLS = 8_000_000  # twice what the reader takes at once of the largest fleet
# What a message and a row take besides their strings' values, at 8 bytes a cell.
_CELLS_A_MESSAGE, _CELLS_A_ROW = 500, 12


class Hold:
    """Each group's messages leave in the order they came. Among groups, that which ends first goes first."""

    def __init__(self, grace_ns: int) -> None:
        self._grace_ns = grace_ns  # a row may be given a time so much before its readings'
        self._held: list[tuple[int, int, Passed]] = []  # a heap, by end and number
        self._count = self._cells = 0
        self._ends_ns: dict[str, int] = {}  # by group
        self._waiting_ns: dict[str, int] = {}  # by group, the first row that the intake has yet to pass on

    def add(self, group: str, passed: Iterable[Passed], waiting_ns: int | None) -> None:
        for each in passed:
            if each.clean and not each.clean.backfill:
                self._ends_ns[group] = max(each.clean.end_ns, self._ends_ns.get(group, -1))
            heappush(self._held, (self._ends_ns.get(group, -1), self._count, each))
            self._count, self._cells = self._count + 1, self._cells + _cells(each)
        if waiting_ns is None:
            self._waiting_ns.pop(group, None)
        else:
            self._waiting_ns[group] = waiting_ns

    def due(self, reached_ns: int) -> Iterator[Passed]:
        """What no block that begins at this time or later can add to, and what there is no room for."""
        if self._held and self._held[0][0] < reached_ns - self._grace_ns:
            # The last rows of a group that has stopped wait until the recording ends.
            coming_ns = (each for each in self._waiting_ns.values() if each > reached_ns - SILENT_NS)
            reached_ns = min(reached_ns, min(coming_ns, default=reached_ns))
        while self._held and (self._held[0][0] < reached_ns - self._grace_ns or self._cells > _MOST_CELLS):
            yield self._pop()

    def everything(self) -> Iterator[Passed]:
        while self._held:
            yield self._pop()

    def take(self, wanted: Callable[[str], bool]) -> list[Passed]:
        """All that is held of the wanted groups."""
        entries = sorted(self._held)
        self._held = [entry for entry in entries if not wanted(entry[2].verdicts.group)]
        taken = [passed for *_, passed in entries if wanted(passed.verdicts.group)]
        self._cells -= sum(map(_cells, taken))
        return taken

    def _pop(self) -> Passed:
        passed = heappop(self._held)[2]
        self._cells -= _cells(passed)
        return passed


def _cells(passed: Passed) -> int:
    if (clean := passed.clean) is None:
        return _CELLS_A_MESSAGE
    arrays = [getattr(clean, name) for name in PER_STRING]
    for keyed in (clean.panel_power_w, clean.zone_voltage_v, clean.extra, clean.alarms):
        arrays += keyed.values()
    values: int = sum(each.size for each in arrays if each is not None)
    return _CELLS_A_MESSAGE + _CELLS_A_ROW * len(clean.time_ns) + values
