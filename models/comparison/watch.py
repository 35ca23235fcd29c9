"""All that one comparison remembers."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from stringwatch.models.comparison.chronic import Chronic
from stringwatch.models.comparison.columns import picked, places_of
from stringwatch.models.comparison.findings import Finding
from stringwatch.models.comparison.history import History
from stringwatch.models.comparison.hours import Hours, HourSums
from stringwatch.models.comparison.losses import Shortfall
from stringwatch.models.comparison.outages import Outage
from stringwatch.models.comparison.profile import Profile
from stringwatch.models.comparison.trend import Trend
from stringwatch.schemas.arrays import Bools, Floats, Ints


class Standing(msgspec.Struct):
    """Each column's, as of the last time that anything was learnt."""

    bias: Floats  # the residual that it has slowly come to have
    handicap: Floats  # (output and voltage, column): the settled losses that are allowed for
    doubted: Bools  # it has a fault, and is a poor reference
    trusted_until: Ints  # the hour from which its past may hold a loss, or 0
    ahead_h: Ints  # its clock
    days: Ints  # that it has learnt from

    @classmethod
    def blank(cls, count: int) -> "Standing":
        whole = (np.zeros(count, np.int32) for _ in range(3))
        return cls(np.zeros(count), np.zeros((2, count)), np.zeros(count, bool), *whole)

    def pick(self, places: Ints) -> None:
        for name in self.__struct_fields__:
            setattr(self, name, picked(getattr(self, name), places, 0))


class Watch(msgspec.Struct):
    """Columns are compared with each other, or the first with the witnesses after it."""

    columns: list[str]
    profile: Profile
    sums: HourSums
    history: History
    trend: Trend
    standing: Standing
    bare_ns: Ints  # each column's last good reading
    today: Hours
    residuals: Floats  # of today's hours
    learnt: int = 0  # how many of those
    # By column, for those that have one.
    outages: dict[str, Outage] = {}
    shortfalls: dict[str, Shortfall] = {}
    chronic: dict[str, Chronic] = {}
    clocks: dict[str, Finding] = {}

    @classmethod
    def blank(cls, columns: Sequence[str]) -> "Watch":
        count = len(columns)
        return cls(
            list(columns),
            Profile.blank(count),
            HourSums.blank(count),
            History.blank(count),
            Trend.blank(count),
            Standing.blank(count),
            bare_ns=np.zeros(count, np.int64),
            today=Hours.none(count),
            residuals=np.empty((0, count)),
        )

    def arrange(self, columns: Sequence[str]) -> None:
        """New columns start blank, and those left out are forgotten."""
        places, left_out = places_of(columns, self.columns), set(self.columns).difference(columns)
        for part in (self.profile, self.sums, self.history, self.trend, self.standing):
            part.pick(places)
        self.columns, self.today = list(columns), self.today.pick(places)
        self.bare_ns, self.residuals = picked(self.bare_ns, places, 0), picked(self.residuals, places)
        for name in left_out:
            self.drop_findings(name)

    def drop_findings(self, column: str) -> None:
        for each in (self.outages, self.shortfalls, self.chronic, self.clocks):
            each.pop(column, None)

    def forget(self) -> None:
        """All that was learnt. Open faults stay until they are seen to end."""
        blank, ahead_h = Watch.blank(self.columns), self.standing.ahead_h
        for name in ("profile", "sums", "history", "trend", "standing", "today", "residuals", "learnt"):
            setattr(self, name, getattr(blank, name))
        self.standing.ahead_h = ahead_h

    def unlearnt(self) -> Ints:
        """The places of today's hours that are still to be learnt, which then count as learnt."""
        first, self.learnt = self.learnt, len(self.today.hour)
        # A gap may have brought one hour of the day twice.
        return np.asarray(first + np.sort(np.unique(self.today.hour[first:] % 24, return_index=True)[1]))

    def end_day(self, healthy: Floats) -> None:
        count = len(self.columns)
        self.profile.end_day(self.today.made.sum(axis=0))
        self.standing.days += np.isfinite(healthy).any(axis=0)
        self.today, self.residuals, self.learnt = Hours.none(count), np.empty((0, count)), 0

    def findings(self) -> Iterator[tuple[str, Finding]]:
        yield from ((name, each.finding) for name, each in self.outages.items() if each.finding)
        yield from ((name, loss.finding) for name, each in self.shortfalls.items() for loss in each.losses())
        yield from ((name, each.finding) for name, each in self.chronic.items())
        yield from self.clocks.items()
