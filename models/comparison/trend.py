"""Each column's share week by week, and a slow fall in it.

Shares are kept for bright and for dull hours apart. The seasons move only those in direct sun; dirt and age
take from both.
"""

from math import exp
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison.columns import UNKNOWN, Logs, packed, picked, unpacked
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY

_WEEK_NS, _YEAR_WEEKS = 7 * DAY, 52
_COMPARED_WEEKS, _FEWEST_PAIRS = 10, 6  # against the same weeks of an earlier year
_KEPT_WEEKS = 3 * _YEAR_WEEKS + _COMPARED_WEEKS
_RECENT_WEEKS = 12  # over which a fall is looked for while there is no year to go by
_DULL, _BRIGHT = 0.05, 0.35
_MAD_TO_ERROR = 1.4826 * 1.25  # of a median


class Fall(NamedTuple):
    """For each column. Losses are logarithms."""

    loss: Floats  # the smaller of the two skies'
    error: Floats
    weeks: Ints  # over which it came
    year_on_year: Floats  # 1 where it is, else 0


class Trend(msgspec.Struct):
    days: Logs  # (7, 3, column), the latest last: the dull share, the bright share, and what was made
    weeks: Logs  # the same for each week up to the last whole one
    week: int = 0  # in progress, since 1970
    days_in: int = 0  # how many of its days have been added

    @classmethod
    def blank(cls, count: int) -> "Trend":
        return cls(np.full((7, 3, count), UNKNOWN, np.int16), np.empty((0, 3, count), np.int16))

    def pick(self, places: Ints) -> None:
        self.days, self.weeks = picked(self.days, places, UNKNOWN), picked(self.weeks, places, UNKNOWN)

    def add_day(self, now_ns: int, light: Floats, output: Floats, made: Floats) -> None:
        """`output` is as in `Hours`, and NaN where the column was not healthy."""
        week = now_ns // _WEEK_NS
        if self.week and week > self.week:
            missed = np.full(
                (min(week - self.week - 1, _KEPT_WEEKS), *self.weeks.shape[1:]), UNKNOWN, np.int16
            )
            self.weeks = np.concatenate((self.weeks, packed(self.lately())[None], missed))[-_KEPT_WEEKS:]
            if len(missed):
                self.days[:] = UNKNOWN
        self.days_in, self.week = 1 if week > self.week else self.days_in + 1, max(week, self.week)
        skies = (light >= _DULL) & (light < _BRIGHT), light >= _BRIGHT
        shares = [median(np.where(sky[:, None], output, np.nan)) for sky in skies]
        # In thousands, so that a power station fits too.
        self.days = np.concatenate((self.days[1:], packed(np.array([[*shares, np.log(made / 1000)]]))))

    def lately(self) -> Floats:
        return median(unpacked(self.days).reshape(7, -1)).reshape(3, -1)

    def has_news(self) -> bool:
        """Year on year, only a whole week tells anything new."""
        return self.days_in == 1 or len(self.weeks) < _YEAR_WEEKS + _COMPARED_WEEKS

    def made_lately(self, column: int) -> list[float]:
        made = 1000 * np.exp(unpacked(self.days[:, 2, column]))
        return list(made[made > 0].tolist())

    def fall(self, witnesses: int, looking_back: Ints) -> Fall:
        """`looking_back` is how many weeks ago a fall that is already known began, else 0."""
        weeks, count = unpacked(self.weeks[:, :2]), self.weeks.shape[2]
        found = Fall(np.full(count, np.nan), np.zeros(count), np.zeros(count, np.int64), np.zeros(count))
        for years in range((len(weeks) - _FEWEST_PAIRS) // _YEAR_WEEKS, 0, -1):
            then = weeks[: -years * _YEAR_WEEKS][-_COMPARED_WEEKS:]
            pairs = _own(then - weeks[-len(then) :], witnesses).reshape(len(then), -1)
            enough = np.isfinite(pairs).sum(axis=0)
            loss = np.where(enough >= _FEWEST_PAIRS, median(pairs), np.nan)
            error = _MAD_TO_ERROR * median(np.abs(pairs - loss)) / np.sqrt(enough)
            loss, error = np.minimum(*loss.reshape(2, -1)), np.fmax(*error.reshape(2, -1))
            new = np.isnan(found.loss) & np.isfinite(loss)
            for field, value in zip(found, (loss, error, years * _YEAR_WEEKS, 1), strict=True):
                field[:] = np.where(new, value, field)
        # After a year, weeks with nothing to go by are those of snow and gaps.
        if 3 <= len(weeks) < _YEAR_WEEKS + _COMPARED_WEEKS and (new := np.isnan(found.loss)).any():
            recent = self._recent_fall(weeks, witnesses, looking_back)
            for field, value in zip(found, recent, strict=True):
                field[:] = np.where(new, value, field)
        return found

    def cost(self, column: int, loss: float, weeks: int) -> float:
        """Of a fall at an even rate, in output times hours."""
        made = 7000 * np.exp(unpacked(self.weeks[-weeks:, 2, column]))
        return float(np.nansum(made * (np.exp(np.linspace(0, loss, len(made))) - 1)))

    def _recent_fall(self, weeks: Floats, witnesses: int, looking_back: Ints) -> Fall:
        weeks = weeks[-max(_RECENT_WEEKS, int(looking_back.max())) :]
        ago = np.arange(len(weeks), 0, -1)[:, None]
        falls = _own(weeks - self.lately()[:2], witnesses)
        least = np.minimum(falls[:, 0], falls[:, 1])
        # It must have stood for two weeks running, so that one odd week is no starting point.
        held = np.minimum(least[:-1], least[1:])
        held = np.where(
            np.isfinite(held) & (ago[1:] <= np.maximum(_RECENT_WEEKS, looking_back)), held, -np.inf
        )
        start, columns = held.argmax(axis=0), np.arange(held.shape[1])
        loss, since = held[start, columns], ago[start + 1, 0]
        line = np.where(ago <= since, loss * ago / since, np.nan)
        # Skies that disagree leave the fall in doubt, like weeks that do not lie on its line.
        apart = np.abs(falls[start + 1, 0, columns] - falls[start + 1, 1, columns]) / 2
        error = np.hypot(_MAD_TO_ERROR * median(np.abs(least - line)) / np.sqrt(since), apart)
        return Fall(np.where(np.isinf(loss), np.nan, loss), error, since, np.zeros(len(loss)))


def in_words(loss: float, error: float, weeks: int, year_on_year: bool) -> str:
    per, period = (_YEAR_WEEKS / weeks, "year") if year_on_year else (_YEAR_WEEKS / 12 / weeks, "month")
    span = "year on year" if year_on_year else f"over {weeks} weeks, with no earlier year to go by"
    rate = f"{100 * loss * per:.1f} ± {100 * error * per:.1f}% a {period}"
    return f"falls {rate}, {span}; {1 - exp(-loss):.0%} down so far"


def _own(falls: Floats, witnesses: int) -> Floats:
    """Less what the references lost too. Of witnesses, which may have had faults, the most that any did."""
    if witnesses:
        return np.asarray(falls - np.fmax.reduce(falls[..., -witnesses:], axis=-1, keepdims=True))
    common = -median(-falls.reshape(-1, falls.shape[-1]).T, upper=True)
    return falls - common.reshape(*falls.shape[:-1], 1)
