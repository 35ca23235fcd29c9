"""What a person is told."""

from datetime import datetime
from typing import Literal, Self

import msgspec

from stringwatch.schemas.jsonwire import JsonMessage
from stringwatch.schemas.verdicts import Category, Location

Severity = Literal["info", "minor", "major", "critical"]
StringState = Literal["ok", "fault", "sensor", "no_data", "unknown"]


class Evidence(msgspec.Struct, kw_only=True):
    """One method's verdict on an incident."""

    method: str
    model: str
    kind: str
    time: datetime
    location: Location | None = None
    confidence: float | None = None
    detail: str = ""


class Occurrence(msgspec.Struct, kw_only=True):
    """One time that a recurring fault came."""

    started_at: datetime
    detected_at: datetime
    ended_at: datetime | None
    energy_lost_wh: float | None


class Incident(JsonMessage, kw_only=True):
    """One fault from start to end. It is published again when it changes; the last with an id counts."""

    id: str
    state: Literal["open", "closed"]
    group: str
    strings: list[str]
    category: Category
    kind: str
    severity: Severity
    location: Location | None
    started_at: datetime
    detected_at: datetime
    ended_at: datetime | None
    measured_w: float | None
    expected_w: float | None
    energy_lost_wh: float | None
    evidence: list[Evidence]
    action: str
    muted: bool = False  # it lies in a maintenance window
    # Of a fault that has come more than once: the latest times, oldest first, and how many there were in all.
    occurrences: list[Occurrence] = []
    occurrence_count: int = 1


class GroupStatus(JsonMessage, kw_only=True):
    """A group's strings as they stand. Each list has one entry a string."""

    group: str
    strings: list[str]
    state: list[StringState]
    power_w: list[float | None]
    expected_w: list[float | None]
    last_seen_s: list[float | None]  # event time
    open_incidents: list[int]  # not counting muted ones
    energy_lost_wh: list[float]  # over all its incidents
    # method: the kind it sees on each string, for strings where it sees one
    verdicts: dict[str, dict[str, str]] = {}
    # Of readings, in all: the rows used, and what could not be, by reason.
    rows_used: int = 0
    set_aside: dict[str, int] = {}

    @classmethod
    def empty(cls, group: str) -> Self:
        lists = "strings", "state", "power_w", "expected_w", "last_seen_s", "open_incidents", "energy_lost_wh"
        return msgspec.convert({"group": group, **{name: [] for name in lists}}, cls)

    def unchecked(self) -> Self:
        """As it is to be shown while nothing is being judged: no string is "ok", and none has watts."""
        states: list[StringState] = ["unknown" if each == "ok" else each for each in self.state]
        none = [None] * len(states)
        return msgspec.structs.replace(self, state=states, power_w=none, expected_w=none)
