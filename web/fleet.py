"""The live fleet page and its JSON routes, fed with the status and faults topics."""

import threading
from collections.abc import Callable, Iterable

import msgspec
import numpy as np

from stringwatch.schemas import BadInput, Incident
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.schemas.sources import SourceStatus
from stringwatch.schemas.wording import counts_words, energy, power
from stringwatch.web.page import card, page, spans
from stringwatch.web.server import Query, Reply, Route

RECENT_POINTS = 120
KEPT_CLOSED = 1_000
_MOST_CARDS = 200
_MOST_UNUSED = 3
_SOURCE_ORDER = ("failing", "connecting", "asleep", "reading")
_URGENCY = {"critical": 0, "major": 1, "minor": 2, "info": 3}


class _Recent:
    """A group's last statuses, in a ring."""

    def __init__(self, strings: list[str]) -> None:
        self.strings = strings
        self.seconds = np.full(RECENT_POINTS, np.nan)
        self.watts = np.full((RECENT_POINTS, 2, len(strings)), np.nan, np.float32)
        self._at = 0

    def add(self, status: GroupStatus) -> None:
        seen_s = max(filter(None, status.last_seen_s), default=np.nan)
        if seen_s != self.seconds[self._at]:
            self._at = (self._at + 1) % RECENT_POINTS
        self.seconds[self._at] = seen_s
        self.watts[self._at] = np.array([status.power_w, status.expected_w], float)


class Fleet:
    def __init__(
        self,
        trouble: Callable[[], str] = str,
        notices: Callable[[], list[str]] = list,
        sources: Callable[[], list[SourceStatus]] = list,
    ) -> None:
        """`trouble` says why faults may be going unseen, if they may. `notices` are lesser troubles."""
        self._trouble, self._notices, self._sources = trouble, notices, sources
        self._lock = threading.Lock()
        self._groups: dict[str, tuple[GroupStatus, _Recent]] = {}
        self._open: dict[str, Incident] = {}
        self._closed: dict[str, Incident] = {}
        self._page = Reply(page("fleet", "stringwatch"), "text/html; charset=utf-8")

    def routes(self) -> dict[str, Route]:
        return {
            "/": lambda _: self._page,
            "/api/incidents": self._incidents,
            "/page/fleet": self._fleet,
            "/page/string": self._string,
        }

    def update(self, messages: Iterable[GroupStatus | Incident]) -> None:
        with self._lock:
            for message in messages:
                if isinstance(message, GroupStatus):
                    _, recent = self._groups.get(message.group, (None, None))
                    if recent is None or recent.strings != message.strings:
                        recent = _Recent(message.strings)
                    recent.add(message)
                    self._groups[message.group] = message, recent
                    if not (message.strings or message.set_aside):
                        del self._groups[message.group]
                    continue
                (self._closed if message.state == "open" else self._open).pop(message.id, None)
                (self._open if message.state == "open" else self._closed)[message.id] = message
            if len(self._closed) > 2 * KEPT_CLOSED:
                self._closed = {each.id: each for each in self._latest_closed()}

    def _latest_closed(self) -> list[Incident]:
        by_end = sorted(
            self._closed.values(), key=lambda each: each.ended_at or each.started_at, reverse=True
        )
        return by_end[:KEPT_CLOSED]

    def _ranked(self) -> list[Incident]:
        """Open ones by urgency and loss, then the latest closed."""
        with self._lock:
            still_open, closed = list(self._open.values()), self._latest_closed()
        still_open.sort(key=lambda each: (_URGENCY[each.severity], -(each.energy_lost_wh or 0), each.id))
        return still_open + closed

    def _incidents(self, query: Query) -> Reply:
        if (state := query.get("state")) not in (None, "open", "closed"):
            raise BadInput("state is open or closed")
        return _json([each for each in self._ranked() if state in (None, each.state)])

    def _fleet(self, query: Query) -> Reply:
        with self._lock:
            statuses = [status for status, _ in self._groups.values()]
        if trouble := self._trouble():
            statuses = [status.unchecked() for status in statuses]
        incidents, text = self._ranked(), query.get("find", "").casefold()
        found = [
            each
            for each in incidents
            if text in "\0".join((each.group, each.kind.replace("_", " "), *each.strings)).casefold()
        ]
        return _json(
            {
                "trouble": trouble,
                "groups": [
                    (status.group, status.strings, status.state) for status in statuses if status.strings
                ],
                "notices": [*self._notices(), *_unused([each for each in statuses if _loses_much(each)])],
                "unused": _unused([each for each in statuses if not _loses_much(each)]),
                "sources": sorted(self._sources(), key=lambda each: _SOURCE_ORDER.index(each.state)),
                "power": power(sum(sum(filter(None, status.power_w)) for status in statuses)),
                "lost": energy(sum(sum(status.energy_lost_wh) for status in statuses)),
                "open": sum(each.state == "open" and each.severity != "info" for each in incidents),
                "cards": [card(each) for each in found[:_MOST_CARDS]],
                "unlisted": max(0, len(found) - _MOST_CARDS),
            }
        )

    def _string(self, query: Query) -> Reply:
        group, string = query.get("group", ""), query.get("string", "")
        with self._lock:
            _, recent = self._groups.get(group, (None, None))
            if recent is None or string not in recent.strings:
                return Reply(b"No such string\n", status=404)
            order = np.argsort(recent.seconds)[: np.isfinite(recent.seconds).sum()]
            measured, expected = recent.watts[order, :, recent.strings.index(string)].T.tolist()
            times = (recent.seconds[order] * 1000).tolist()
        own = [each for each in self._ranked() if each.group == group and string in each.strings]
        series = {"times": times, "measured": measured, "expected": expected, "spans": spans(own, times)}
        return _json({"series": series, "cards": [card(each) for each in own[:_MOST_CARDS]]})


def _loses_much(status: GroupStatus) -> bool:
    """A few rows, as at a start or a restart, are told without a warning."""
    return sum(status.set_aside.values()) > max(10, 0.01 * status.rows_used)


def _unused(statuses: list[GroupStatus]) -> list[str]:
    """What came and could not be used, for the groups with most of it."""
    worst = sorted(
        (each for each in statuses if each.set_aside), key=lambda each: -sum(each.set_aside.values())
    )
    lines = [
        f"{each.group}: {each.rows_used:,} rows used so far. Set aside: {counts_words(each.set_aside)}."
        for each in worst[:_MOST_UNUSED]
    ]
    more = len(worst) - len(lines)
    return [*lines, f"{more:,} more groups have less set aside."] if more else lines


def _json(data: object) -> Reply:
    return Reply(msgspec.json.encode(data), "application/json")
