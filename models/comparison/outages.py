"""Follows a column that makes nothing, reading by reading."""

from enum import IntEnum
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison.findings import SNOW, Finding, Newsreel
from stringwatch.models.comparison.settings import Settings
from stringwatch.models.tracking.middle import OUT_BELOW
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import HOUR, MINUTE, SECOND

# In hours of full light. Inverters stop and start minutes apart, but no dusk holds as much as the first.
ENOUGH_SUN_H = 0.25
_DUSK_SUN_H = 0.05
# Snow does not outlast so much sun on one string when the others are bare.
_MELTING_SUN_H = 3.0
_SUDDEN_STEPS = 1.5  # snow settles under thick cloud or at night, not between two good readings
_NIGHT_NS = 3 * HOUR
_GOOD_LIGHT = 0.2
_BACK_ABOVE, _NORMAL_ABOVE = 0.15, 0.6  # of the expected output


class Grade(IntEnum):
    """What a reading of nothing shows."""

    NOTHING = 0
    TRACE = 1  # that a sudden outage goes on
    FAINT = 2  # an outage, if it lasts
    FAIR = 3  # an outage, if it came suddenly: inverters wake at different times, but do not doze off
    SURE = 4
    ABRUPT = 5  # as FAIR if it came suddenly, and else nothing: by this clock it may be night


class Sight(NamedTuple):
    """Rows as an outage is judged by them, shaped (time,) or (time, column)."""

    time_ns: Ints
    hours: Floats
    light: Floats
    snowy: Bools  # whether nothing at all could be snow
    grade: Ints
    ratio: Floats  # measured over expected
    measured: Floats
    expected: Floats

    def first(self) -> "Sight":
        """The first column alone."""
        return Sight._make((*self[:4], *(each[:, :1] for each in self[4:])))

    def amended(self, rows: Bools, other: "Sight") -> "Sight":
        """With these rows from the other's first column."""
        pairs = zip(other.first()[2:], self[2:], strict=True)
        return Sight(*self[:2], *(np.where(rows, new.T, own.T).T for new, own in pairs))

    def dead(self) -> Bools:
        return np.asarray((self.grade >= Grade.FAINT) & (self.ratio < OUT_BELOW))

    def bare_ns(self, settings: Settings) -> Ints:
        """The time of each reading that shows a column to be free of snow, else 0."""
        light = self.light[:, None] / settings.bare_light
        bare = (self.ratio > _NORMAL_ABOVE) & (light >= 1) | (self.ratio * light >= 2)
        return np.asarray(bare * self.time_ns[:, None])


class Outage(msgspec.Struct, omit_defaults=True):
    """From the first reading of nothing. It has a finding once it is confirmed."""

    since_ns: int
    last_ns: int
    sudden: bool = False
    finding: Finding | None = None
    lost: float = 0.0
    sun_h: float = 0.0
    sure: int = 0  # readings of nothing, from the first that was sure
    sure_ns: int = 0
    back: int = 0  # readings of something
    back_ns: int = 0
    back_lost: float = 0.0
    from_the_start: bool = False  # nothing had been learnt of the column

    def is_confirmed(self) -> bool:
        lasted_ns = self.last_ns - self.sure_ns if self.sure else 0
        return lasted_ns >= (5 * SECOND if self.sure >= 3 else 5 * MINUTE) or (
            self.sun_h >= ENOUGH_SUN_H and self.last_ns > self.since_ns
        )


def follow(
    outage: Outage | None, sight: Sight, column: int, bare_ns: Ints, settings: Settings, reel: Newsreel
) -> Outage | None:
    """`bare_ns` is, for each row, the time of the column's last good reading."""
    dead_ns = sight.time_ns[sight.dead()[:, column]]
    start = 0 if outage else int(sight.time_ns.searchsorted(dead_ns[0]))
    last_dead_ns = int(dead_ns[-1]) if len(dead_ns) else 0
    shared = sight.time_ns, sight.hours, sight.light, sight.snowy, bare_ns
    own = (each[:, column] for each in (sight.grade, sight.ratio, sight.measured, sight.expected))
    rows = zip(*(each[start:].tolist() for each in (*shared, *own)), strict=True)
    for time_ns, hours, light, snowy, good_ns, grade, ratio, measured, expected in rows:
        if outage is None and time_ns > last_dead_ns:
            break
        sudden = time_ns - good_ns <= _SUDDEN_STEPS * hours * HOUR
        if grade == Grade.ABRUPT:
            grade = Grade.FAIR if (outage.sudden if outage else sudden) else Grade.NOTHING
        if grade == Grade.TRACE and light >= _GOOD_LIGHT and ratio > _NORMAL_ABOVE:
            grade = Grade.FAINT  # a meter too coarse to show an outage still shows that there is none
        if grade == Grade.TRACE and not (outage and outage.sudden and outage.sure and not outage.finding):
            grade = Grade.NOTHING
        dead = grade and ratio < OUT_BELOW
        if dead and (outage is None or _was_dusk(outage, time_ns)):
            outage = Outage(time_ns, time_ns, sudden=sudden)
        if outage is None:
            continue
        before = outage.lost
        # A string that reports less often than its group is out between its readings too.
        if expected > 0 and (measured == measured or time_ns - outage.last_ns < HOUR):
            outage.lost += (expected - (measured if measured == measured else 0)) * hours
        if dead:
            outage.last_ns, outage.back = time_ns, 0
            if grade == Grade.SURE or (outage.sudden and (outage.sure or grade == Grade.FAIR)):
                outage.sure, outage.sure_ns = outage.sure + 1, outage.sure_ns or time_ns
            if not (outage.finding and snowy and settings.snow_lies_evenly):
                outage.sun_h += light * min(hours, 1 / 3)
            if kind := _new_kind(outage, snowy):
                if outage.finding:
                    reel.end(time_ns, outage.finding, time_ns, 0.0)
                detail = f"{max(ratio, 0):.0%} of {settings.reference}"
                watts = (measured, expected) if expected > 0 else (None, None)
                outage.finding = Finding("outage", kind, outage.since_ns, detail, outage.lost, *watts)
                reel.tell(time_ns, outage.finding)
        elif grade and (not outage.finding or _is_back(outage, time_ns, ratio, before)):
            if outage.finding:
                reel.end(time_ns, outage.finding, outage.back_ns, outage.back_lost)
            outage = None
    if outage and outage.finding:
        outage.finding.lost = outage.lost
    return outage


def _was_dusk(outage: Outage, time_ns: int) -> bool:
    return not outage.finding and outage.sun_h < _DUSK_SUN_H and time_ns - outage.last_ns > _NIGHT_NS


def _new_kind(outage: Outage, snowy: bool) -> str | None:
    if outage.finding:
        return "outage" if outage.finding.kind == SNOW and outage.sun_h >= _MELTING_SUN_H else None
    if not outage.is_confirmed():
        return None
    return SNOW if snowy and not outage.sudden else "outage"


def _is_back(outage: Outage, time_ns: int, ratio: float, lost: float) -> bool:
    if not outage.back:
        outage.back_ns, outage.back_lost = time_ns, lost
    outage.back += 1
    return ratio >= _BACK_ABOVE and outage.back >= 2 and time_ns - outage.back_ns >= 5 * SECOND
