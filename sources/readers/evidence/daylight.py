"""What each column does through the day and the night."""

from dataclasses import dataclass

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.sources.readers.evidence.excerpt import Excerpt, quantile
from stringwatch.sources.readers.wiring.signals import Signal

# Shares of a column's level.
_DARK = 0.06  # an offset, or a midnight sun
_NEGATIVE = -0.1  # beyond an inverter's draw at night
_ASLEEP = 0.004
_FAINT = 0.03
_TWILIGHT = (0.02, 0.075)  # when an array has begun, and has nothing to spare yet
_ALIVE = 0.15
_NOON = 12.5  # by the clock, summer time or not
_NIGHT_HOURS = 3  # on either side of midnight
# An idle input's offset.
_LEAST_LEVEL = {"current": 0.1, "power": 1.0}
# Likeness to a clear day. Times may be UTC anywhere on Earth, but a noon at night must be plainer to see.
_LEAST_BELL, _NOON_AT_NIGHT, _NAMED = 0.7, -0.05, 0.3
_KIN = 0.6  # the correlation, nights included, of a steep east roof with a west one
_DAY_HOURS = np.arange(6, 21, 2)


@dataclass(frozen=True, slots=True)
class Habits:
    level: float  # what it reaches on a good day
    idle: bool
    negative: bool
    dark: bool  # at night, or it has no values then
    restless: bool  # it changes at night, as a load does and a stuck sensor does not
    steady: bool  # within a few percent, wherever it is above zero
    flat: bool  # near its level in any light, as a voltage is
    wakes: bool  # it falls low, and its hours are the daylight's
    rival: bool  # it would do about as well for the sun, with another noon
    likeness: float  # its correlation with the other columns that wake
    proportional: bool  # to them, in good light
    outlasts: bool  # it goes on after dusk, as a battery does
    late: bool  # it is still at zero when they have begun, as an export is
    pauses: bool  # on most days it stops while they go on, as a battery's charging does


@dataclass(frozen=True, slots=True)
class Daylight:
    habits: dict[Signal, Habits]
    night: Bools  # by row
    sun: Floats  # by row, as a share of a good day's noon
    # Some columns are plainly not the array's. A table of nothing but strings is more easily believed.
    mixed: bool


class _Columns:
    """What each column shows by itself, before it is known when the night is."""

    def __init__(self, excerpt: Excerpt) -> None:
        headings = [signal.heading for signal in excerpt.columns]
        level = quantile(excerpt.values, 0.98)
        self.level = level = np.where(level > 0, level, quantile(excerpt.values, 1).clip(0))
        self.share = share = excerpt.values / np.where(level > 0, level, np.inf)
        self.hour = excerpt.time_ns % DAY / HOUR
        self.days, self.hours = _mean_days(share, excerpt)
        self.noons, self.bells = _bells(self.days, self.hours)
        self.unnamed = np.array([not s.heading.quantity or s.guessed for s in excerpt.columns])
        self.kinds = np.unique([f"{h.quantity} {h.scale is None}" for h in headings], return_inverse=True)[1]
        self.idle = level <= [_LEAST_LEVEL.get(h.quantity, 0) if h.scale else 0 for h in headings]
        low, awake = quantile(share, 0.03), np.where(share > 0.03, share, np.nan)
        self.negative = low < _NEGATIVE
        self.flat, self.steady = quantile(awake, 0.15) > 0.55, quantile(awake, 0.02) > 0.88
        self.varies = (low < 0.25) & ~(self.flat & self.unnamed)
        self.humps = self.dark_around(self.noons) & self.varies & ~self.idle & ~self.negative

    def dark_around(self, noon: Floats | float) -> Bools:
        """At the midnight that goes with this noon, or with each column's own."""
        night = _apart(self.hour[:, None], noon) >= 12 - _NIGHT_HOURS
        return quantile(np.where(night, np.abs(self.share), np.nan), 0.8) < _DARK

    def faint_beside(self, among: Bools) -> Bools:
        """Which are next to nothing beside the largest of their kind among these."""
        largest = np.zeros(len(among))
        np.maximum.at(largest, self.kinds[among], self.level[among])
        return self.level < _FAINT * largest[self.kinds]

    def first_awake(self, among: Bools, noon: float, night: Bools) -> int:
        """A battery's columns may be dark at night too. The array is what wakes first."""
        stirring = np.where(self.share > _DARK / 3, 1.0, 0.0)
        morning = ((noon - self.hour) % 24 < 12) & ~night
        early = np.nan_to_num(_mean(stirring[morning])) - np.nan_to_num(_mean(stirring[night]))
        return int(np.where(among, self.bells + 4 * early, -np.inf).argmax())


def find_daylight(excerpt: Excerpt, outputs: list[Signal]) -> Daylight | None:
    """`outputs` might follow the sun. None if none does, or the excerpt is too short to tell."""
    if not excerpt.shows_days:
        return None
    columns, signals = _Columns(excerpt), list(excerpt.columns)
    share, noons, bells = columns.share, columns.noons, columns.bells
    possible = np.isin(np.arange(len(signals)), [excerpt.columns[signal] for signal in outputs])
    lights = np.array([signal.heading.quantity == "irradiance" for signal in signals])
    named = lights | [signal.heading.dc for signal in signals]
    merit = bells + _NAMED * named + _NOON_AT_NIGHT * (_apart(noons, _NOON) > 5)
    merit *= columns.humps & (possible | lights) & ~columns.faint_beside(columns.humps & ~columns.unnamed)
    if merit[best := merit.argmax()] < _LEAST_BELL:
        return None
    noon = noons[best]
    night, dark = _apart(columns.hour, noon) >= 12 - _NIGHT_HOURS, columns.dark_around(noon)
    wakes = columns.humps & dark & (_apart(noons, noon) < 5)
    sunny = wakes & (possible if (wakes & possible).any() else lights)
    first = columns.first_awake(sunny, noon, night)
    kin = sunny & (_correlation(share, share[:, [first]]) > _KIN)
    sun = _mean(share[:, kin if kin.any() else sunny].clip(0, 1.2), axis=1)
    proportional = _in_proportion(share, sun)
    # An open terminal picks up a little noise from its neighbours.
    noise = columns.faint_beside(sunny) & ~proportional & (~columns.unnamed | (dark & columns.varies))
    noise[first] = False
    odd_noon = (_apart(noon, _NOON) > 2.5) | (bells > bells[best])
    late, pauses = _sleep(share, sun, excerpt, noon)
    traits = {
        "level": columns.level,
        "idle": columns.idle | noise,
        "negative": columns.negative,
        "dark": dark,
        "restless": _restless(share, night),
        "steady": columns.steady,
        "flat": columns.flat,
        "wakes": wakes,
        "rival": (merit > merit[best] - 0.08) & (_apart(noons, noon) > 2) & odd_noon,
        "likeness": _likeness(share, sun),
        "proportional": proportional,
        "outlasts": _outlasts(
            columns.days, columns.days[:, first] < _ASLEEP, (columns.hours - noon) % 24 < 12
        ),
        "late": late,
        "pauses": pauses,
    }
    habits = {
        s: Habits(**{name: own[at].item() for name, own in traits.items()}) for at, s in enumerate(signals)
    }
    mixed = any(s.heading.aside for s in signals) or any(_is_foreign(s, habits[s]) for s in outputs)
    return Daylight(habits, night, sun, mixed)


def _is_foreign(signal: Signal, habits: Habits) -> bool:
    return not habits.idle and not signal.heading.dc and (habits.negative or not habits.wakes)


def _apart(hour: Floats, other: Floats | float) -> Floats:
    hours: Floats = np.abs((hour - other + 12) % 24 - 12)
    return hours


def _mean(values: Floats, axis: int = 0) -> Floats:
    counts = np.sum(~np.isnan(values), axis)
    mean: Floats = np.nansum(values, axis) / np.where(counts, counts, np.nan)
    return mean


def _mean_days(share: Floats, excerpt: Excerpt) -> tuple[Floats, Floats]:
    """(hour, column), with 0 where nothing is logged; and the middle of each hour."""
    width = max(1, round(excerpt.step_ns / HOUR))
    starts = np.arange(0, 24, width)
    slot = excerpt.time_ns // HOUR % 24 // width * width
    days = np.nan_to_num([_mean(share[slot == start].clip(0, 1.2)) for start in starts])
    return days, starts + width / 2


def _bells(days: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The hour around which each column's day lies, and how like a clear day of some length that is."""
    noons = np.angle(np.exp(2j * np.pi * hours / 24) @ days) * 12 / np.pi % 24
    away = _apart(hours[:, None], noons)
    clear = (np.cos((away / length).clip(0, 0.5) * np.pi) for length in _DAY_HOURS)
    # What a house draws at night comes on quickly and then stays level.
    high, awake = ((days > part * days.max(axis=0)).sum(axis=0) for part in (0.5, 0.05))
    level_top = (high / np.maximum(1, awake) - 0.65).clip(0)
    return noons, np.max([_correlation(days, day) for day in clear], axis=0) - 0.5 * level_top


def _correlation(a: Floats, b: Floats) -> Floats:
    a, b = a + 0 * b, b + 0 * a  # NaN in the same places
    a, b = a - _mean(a), b - _mean(b)
    return np.nan_to_num(_mean(a * b) / (np.sqrt(_mean(a * a) * _mean(b * b)) + 1e-12))


def _likeness(share: Floats, sun: Floats) -> Floats:
    """While both give something, so that neither the night nor an outage counts."""
    return _correlation(np.where(share > _ASLEEP, share.clip(0, 1.2), np.nan), sun[:, None])


def _in_proportion(share: Floats, sun: Floats) -> Bools:
    ratios = share[sun > 0.2] / sun[sun > 0.2, None]
    middle = quantile(ratios, 0.5)
    return quantile(np.abs(ratios - middle), 0.7) < 0.15 * middle


def _outlasts(days: Floats, sunless: Bools, after_noon: Bools) -> Bools:
    evening, dawn = (days[sunless & half].max(axis=0, initial=0) for half in (after_noon, ~after_noon))
    outlasts: Bools = (evening > _DARK) & (evening > 3 * dawn)
    return outlasts


def _restless(share: Floats, night: Bools) -> Bools:
    own = share[night]
    moving = (np.diff(own, axis=0) != 0) & (np.abs(own[1:]) > _DARK / 3)
    return np.nan_to_num(_mean(np.where(np.isnan(own[1:]), np.nan, moving))) > 0.2


def _sleep(share: Floats, sun: Floats, excerpt: Excerpt, noon: float) -> tuple[Bools, Bools]:
    day = (excerpt.time_ns + int((12 - noon) * HOUR)) // DAY
    begins = (np.diff(day, prepend=-1) != 0) | (np.diff(excerpt.device, prepend=-1) != 0)
    starts = np.flatnonzero(begins)
    alive = np.fmax.reduceat(share, starts) > _ALIVE  # a whole day at zero is an outage
    asleep = np.where(alive[np.cumsum(begins) - 1] & ~np.isnan(share), share <= _ASLEEP, np.nan)
    late = np.nan_to_num(_mean(asleep[(sun > _TWILIGHT[0]) & (sun < _TWILIGHT[1])])) > 0.7
    asleep[~(sun > 2 * _TWILIGHT[0])] = np.nan
    rows = np.add.reduceat(~np.isnan(asleep), starts, dtype=np.int64)
    paused = np.add.reduceat(np.nan_to_num(asleep), starts) > 0.08 * rows
    return late, 2 * paused.sum(axis=0) > (rows > 0).sum(axis=0)
