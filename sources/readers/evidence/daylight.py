"""What each column does through the day and the night."""

from dataclasses import dataclass

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.sources.readers.evidence.excerpt import Excerpt, quantile
from stringwatch.sources.readers.wiring.signals import Signal

# Shares of a column's level.
_DARK = 0.06  # an offset, or a midnight sun
_NEGATIVE = -0.1  # beyond an inverter's draw at night
_ASLEEP = 0.004
_FAINT = 0.03
_TWILIGHT = (0.04, 0.15)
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


def find_daylight(excerpt: Excerpt, outputs: list[Signal]) -> Daylight | None:
    """`outputs` might follow the sun. None if none does, or the excerpt is too short to tell."""
    if not excerpt.shows_days:
        return None
    values, signals = excerpt.values, list(excerpt.columns)
    level = quantile(values, 0.98)
    level = np.where(level > 0, level, quantile(values, 1).clip(0))
    idle = level <= [_LEAST_LEVEL.get(s.heading.quantity, 0) if s.heading.scale else 0 for s in signals]
    share = values / np.where(level > 0, level, np.inf)
    hour = excerpt.time_ns % DAY / HOUR
    days, hours = _mean_days(share, excerpt)
    noons, bells = _bells(days, hours)
    negative = quantile(share, 0.03) < _NEGATIVE
    awake = np.where(share > 0.03, share, np.nan)
    flat = quantile(awake, 0.15) > 0.55
    unnamed = np.array([not signal.heading.quantity or signal.guessed for signal in signals])
    from_own_noon = _apart(hour[:, None], noons)
    dark_by_itself = (
        quantile(np.where(from_own_noon >= 12 - _NIGHT_HOURS, np.abs(share), np.nan), 0.8) < _DARK
    )
    possible = np.isin(np.arange(len(signals)), [excerpt.columns[signal] for signal in outputs])
    lights = np.array([signal.heading.quantity == "irradiance" for signal in signals])
    humps = dark_by_itself & ~idle & ~negative & ~(flat & unnamed) & (quantile(share, 0.03) < 0.25)
    named = lights | [signal.heading.dc for signal in signals]
    merit = bells + _NAMED * named + _NOON_AT_NIGHT * (_apart(noons, _NOON) > 5)
    kinds = np.array([hash((s.heading.quantity, s.heading.scale is None)) for s in signals])
    merit[~(humps & (possible | lights)) | (_faint(level, kinds, humps & ~unnamed))] = 0
    if merit.max() < _LEAST_BELL:
        return None
    noon = noons[merit.argmax()]
    night = _apart(hour, noon) >= 12 - _NIGHT_HOURS
    dark = quantile(np.abs(share[night]), 0.8) < _DARK
    wakes = humps & dark & (_apart(noons, noon) < 5)
    camp = wakes & (possible if (wakes & possible).any() else lights)
    # A battery's columns may be dark at night too. The array is what wakes first.
    stirring = np.where(share > _DARK / 3, 1.0, 0.0)
    morning = ((noon - hour) % 24 < 12) & ~night
    early = np.nan_to_num(_mean(stirring[morning])) - np.nan_to_num(_mean(stirring[night]))
    first = np.where(camp, bells + 4 * early, -np.inf).argmax()
    kin = camp & (_correlation(share, share[:, [first]]) > _KIN)
    sun = _mean(share[:, kin if kin.any() else camp].clip(0, 1.2), axis=1)
    proportional = _in_proportion(share, sun)
    # An open terminal picks up a little noise from its neighbours.
    noise = ~proportional & (~unnamed | (dark & ~flat & (quantile(share, 0.03) < 0.25)))
    idle |= noise & _faint(level, kinds, camp)
    traits = (
        level,
        idle,
        negative,
        dark,
        _restless(share, night),
        quantile(awake, 0.02) > 0.88,
        flat,
        wakes,
        (merit > merit.max() - 0.08)
        & (_apart(noons, noon) > 2)
        & ((_apart(noon, _NOON) > 2.5) | (bells > bells[merit.argmax()])),
        _likeness(share, sun),
        proportional,
        _outlasts(days, days[:, first] < _ASLEEP, (hours - noon) % 24 < 12),
        *_sleep(share, sun, excerpt, noon),
    )
    habits = [Habits(*each) for each in zip(*(trait.tolist() for trait in traits), strict=True)]
    found = dict(zip(signals, habits, strict=True))
    mixed = any(s.heading.aside for s in signals) or any(_is_foreign(s, found[s]) for s in outputs)
    return Daylight(found, night, sun, mixed)


def _is_foreign(signal: Signal, habits: Habits) -> bool:
    return not habits.idle and not signal.heading.dc and (habits.negative or not habits.wakes)


def _faint(level: Floats, kinds: Ints, among: Bools) -> Bools:
    """Which are next to nothing beside the largest of their kind among these."""
    largest = {kind: level[among & (kinds == kind)].max(initial=0) for kind in np.unique(kinds).tolist()}
    return level < _FAINT * np.array([largest[kind] for kind in kinds.tolist()])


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
    alive = np.fmax.reduceat(share, starts) > _TWILIGHT[1]  # a whole day at zero is an outage
    asleep = np.where(alive[np.cumsum(begins) - 1] & ~np.isnan(share), share <= _ASLEEP, np.nan)
    late = np.nan_to_num(_mean(asleep[(sun > _TWILIGHT[0] / 2) & (sun < _TWILIGHT[1] / 2)])) > 0.7
    asleep[~(sun > _TWILIGHT[0])] = np.nan
    rows = np.add.reduceat(~np.isnan(asleep), starts, dtype=np.int64)
    paused = np.add.reduceat(np.nan_to_num(asleep), starts) > 0.08 * rows
    return late, 2 * paused.sum(axis=0) > (rows > 0).sum(axis=0)
