"""Slow losses, judged once a day: a string that has always been weak, and one that drifts down."""

from math import exp
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.comparison import trend
from stringwatch.models.comparison.findings import Finding, Newsreel
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import DAY
from stringwatch.schemas.verdicts import IN_DOUBT

WEAK, DRIFT = "weak_string", "drift"
# A chronic fault ends once it has shrunk to this share of what raised it.
HYSTERESIS = 0.6
_SIGMAS = 2
_RESTATED = 0.01  # a change in the loss that is worth telling


class Chronic(msgspec.Struct):
    finding: Finding
    loss: float


class Weakness(NamedTuple):
    """For each column."""

    loss: Floats  # beside like strings
    least: Floats  # that counts as weak
    may_begin: Bools


class Day(NamedTuple):
    now_ns: int
    first_ns: int  # of the stream
    made: Floats
    lasted_h: Floats
    fall: trend.Fall
    weakness: Weakness
    least_drift: Floats

    def suspects(self) -> Bools:
        weak = self.weakness.may_begin & (self.weakness.loss >= self.weakness.least)
        return np.asarray(weak | (self.fall.loss >= self.least_drift + _SIGMAS * self.fall.error))


def review(
    chronic: Chronic | None, column: int, day: Day, history: trend.Trend, reel: Newsreel
) -> Chronic | None:
    fall, weak = float(day.fall.loss[column]), float(day.weakness.loss[column])
    if chronic is None:
        # A string that became weak by falling has drifted.
        if weak >= day.weakness.least[column] and day.weakness.may_begin[column] and not fall > weak / 2:
            made = history.made_lately(column)
            since_ns = max(day.first_ns, day.now_ns - (len(made) + 1) * DAY)
            chronic = Chronic(Finding("chronic", WEAK, since_ns, lost=sum(made) * (exp(weak) - 1)), weak)
        elif fall > 0:
            weeks = int(day.fall.weeks[column])
            since_ns = max(day.first_ns, day.now_ns - weeks * 7 * DAY)
            chronic = Chronic(
                Finding("chronic", DRIFT, since_ns, lost=history.cost(column, fall, weeks)), fall
            )
        return chronic and _state(chronic, column, day, reel)
    is_weak = chronic.finding.kind == WEAK
    loss, least = (weak, float(day.weakness.least[column])) if is_weak else (fall, day.least_drift[column])
    if loss < HYSTERESIS * least < np.inf:
        reel.tell(day.now_ns, chronic.finding, day.now_ns)
        return None
    chronic.finding.lost += float(day.made[column]) * (exp(chronic.loss) - 1)
    borne_out = chronic.finding.confidence and day.fall.year_on_year[column]
    if abs(loss - chronic.loss) >= _RESTATED or borne_out:
        chronic.loss = loss
        _state(chronic, column, day, reel)
    return chronic


def _state(chronic: Chronic, column: int, day: Day, reel: Newsreel) -> Chronic:
    finding = chronic.finding
    if finding.kind == WEAK:
        finding.detail = f"{1 - exp(-chronic.loss):.0%} under like strings, day after day"
    else:
        finding.confidence = None if day.fall.year_on_year[column] else IN_DOUBT
        finding.detail = trend.in_words(*(each[column].item() for each in day.fall))
    if day.lasted_h[column]:
        finding.measured = float(day.made[column] / day.lasted_h[column])
        finding.expected = finding.measured * exp(chronic.loss)
    reel.tell(day.now_ns, finding)
    return chronic
