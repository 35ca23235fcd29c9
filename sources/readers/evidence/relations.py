"""How one column, or one family of them, stands to the sum of others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.evidence.excerpt import Excerpt, resolution
from stringwatch.sources.readers.wiring.inputs import CURRENT, POWER, VOLTAGE, Input

_LEAST_ROWS = 3
_BRIGHT, _DIM = 0.2, 0.03  # of the sum's level
# A long string can be within a percent of two short ones, so a sum may differ by little more than rounding.
_SUM_GAP, _MOST_ROUNDING = 0.001, 0.005
_CONVERTED = (0.86, 1.02)  # an inverter's output over its input, by two meters
_TIGHT = 0.025
_FIXED = 0.003  # no two strings keep their ratio so well
LIKE_PHASES = 0.006
_MOST_FLICKER = 0.15  # under broken cloud, strings of one roof stay well below this
_MOST_MEMBERS = 24
_MOST_KW = 200


class Family:
    """Inputs whose headers differ only in a number, or one input alone."""

    def __init__(self, inputs: list[Input], excerpt: Excerpt) -> None:
        self.inputs, self.excerpt = inputs, excerpt
        self.heading = inputs[0].lead.heading
        self.partners: list[Family] = []  # with which it adds up to some total

    def leave_out(self, why: str) -> None:
        for one in self.inputs:
            one.leave_out(why)

    @cached_property
    def live(self) -> list[Input]:
        peaks = [0 if one.lead.idle else np.nanmax(self.excerpt[one.lead], initial=0) for one in self.inputs]
        floor = 0.06 * max(peaks)
        return [one for one, peak in zip(self.inputs, peaks, strict=True) if peak > floor]

    @cached_property
    def watts(self) -> Floats | None:
        """(row, input). Without a unit it may be kW."""
        excerpt, columns = self.excerpt, []
        for signals in (one.signals for one in self.live):
            if POWER in signals:
                columns.append(excerpt[signals[POWER]])
            elif VOLTAGE in signals and CURRENT in signals:
                columns.append(excerpt[signals[VOLTAGE]] * excerpt[signals[CURRENT]])
        return np.column_stack(columns) if columns and len(columns) == len(self.live) else None

    @cached_property
    def amperes(self) -> Floats | None:
        columns = [self.excerpt[one.signals[CURRENT]] for one in self.live if CURRENT in one.signals]
        return np.column_stack(columns) if columns and len(columns) == len(self.live) else None

    @cached_property
    def imbalance(self) -> float:
        """How far it is from three equal phases. Infinite unless it is three powers without a DC voltage."""
        watts = None if self.has_voltages else self.watts
        if watts is None or watts.shape[1] != 3:
            return np.inf
        made_up = not self.excerpt.is_measured and not np.nansum(np.abs(np.diff(watts, axis=1)))
        return np.inf if made_up else imbalance(watts)

    @property
    def may_be_phases(self) -> bool:
        return self.imbalance < _TIGHT * 0.8

    @property
    def is_like_phases(self) -> bool:
        """More alike than most strings are."""
        return self.imbalance < LIKE_PHASES

    @property
    def has_voltages(self) -> bool:
        return all(VOLTAGE in one.signals for one in self.live)

    @property
    def is_numbered(self) -> bool:
        return len(self.inputs) > 1 and self.inputs[0].lead.family == self.inputs[1].lead.family

    @property
    def unitless(self) -> bool:
        return POWER in self.inputs[0].signals and self.heading.scale is None


@dataclass(frozen=True)
class Relation:
    own: Floats  # (row, input)
    parts: Floats

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        return summed(self.own), summed(self.parts)

    def _ratios(self, least: float) -> Floats:
        own, total = self._sums
        rows = (total > least * np.percentile(np.nan_to_num(total), 98)) & (total > 0) & ~np.isnan(own)
        return own[rows] / total[rows] if rows.sum() >= _LEAST_ROWS else np.zeros(1)

    @cached_property
    def _bright(self) -> Floats:
        return self._ratios(_BRIGHT)

    @cached_property
    def ratio(self) -> float:
        return float(np.median(self._bright))

    @cached_property
    def spread(self) -> float:
        return float(np.median(np.abs(self._bright / self.ratio - 1))) if self.ratio > 0 else np.inf

    @cached_property
    def rounding(self) -> float:
        coarsest = max(resolution(self.own[:, 0]), resolution(self.parts[:, 0]))
        level = float(np.nanmax(self._sums[0], initial=0))
        return min(_MOST_ROUNDING, coarsest / level) if level else 0.0

    @property
    def is_sum(self) -> bool:
        gap = np.median(np.abs(self._bright - 1))
        return bool(gap < _SUM_GAP + self.rounding)

    @property
    def is_copy(self) -> bool:
        return self.is_sum and bool(np.percentile(np.abs(self._bright - 1), 90) <= _SUM_GAP / 2)

    @property
    def is_converted(self) -> bool:
        """It is the sum less an inverter's losses."""
        return _CONVERTED[0] < self.ratio < _CONVERTED[1] and self.spread < _TIGHT

    @property
    def is_plainly_converted(self) -> bool:
        """By less than strings differ from each other, and never with a gain."""
        below = np.percentile(self._bright, 97) < 0.998
        return bool(0.9 < self.ratio < 0.99 and self.spread < _TIGHT / 2.5 and below)

    @property
    def is_drawn(self) -> bool:
        """It reaches the sum at times and never passes it, as what a house uses or exports does."""
        top = np.percentile(self._ratios(_DIM), 95)
        return bool(0.8 < top < 1.04 and self.spread >= _TIGHT)

    @property
    def comes_first(self) -> bool:
        """It has all of the sum while that is small, as a house has before anything is exported."""
        own, total = self._sums
        level = np.percentile(np.nan_to_num(total), 98)
        twilight = (total > 0.005 * level) & (total < _DIM * level) & ~np.isnan(own)
        return bool(twilight.any() and np.median(own[twilight] / total[twilight]) > 0.95 and self.ratio < 0.9)

    @property
    def is_fixed(self) -> bool:
        return self.spread < _FIXED / 2

    @cached_property
    def is_derived(self) -> bool:
        """It flickers with the sum far more closely than with any one part, as no string of its own can."""
        own, total = self._sums
        if self.parts.shape[1] < 2:
            return False
        nearest = min(flicker(own, part) for part in self.parts.T[:_MOST_MEMBERS])
        return flicker(own, total) < 0.45 * nearest < np.inf


def relate(own: Family, parts: Sequence[Family]) -> Relation | None:
    """By current where all have it, since trackers and strings have their voltage in common."""
    for measure in ("amperes", "watts"):
        ours, *theirs = (getattr(family, measure) for family in (own, *parts))
        if ours is None or any(each is None for each in theirs):
            continue
        if measure == "amperes" and own.watts is not None and not _one_voltage(own, parts):
            continue
        relation = Relation(ours, np.column_stack(theirs))
        if measure == "watts" and any(family.unitless for family in (own, *parts)) and relation.ratio > 0:
            thousands = round(np.log10(relation.ratio) / 3)
            return Relation(ours / 1e3**thousands, relation.parts) if thousands else relation
        return relation
    return None


def is_mains_current(own: Family, parts: Sequence[Family], mains: Sequence[Floats]) -> bool:
    """Whether it gives their power, less an inverter's losses, when multiplied by the grid's voltage."""
    amperes = own.watts if own.unitless else own.amperes if own.watts is None else None
    watts = [part.watts for part in parts if part.watts is not None]
    if amperes is None or amperes.shape[1] > 3 or len(watts) < len(parts):
        return False
    total = np.column_stack(watts)
    total = total * (1e3 if parts[0].unitless and np.nanmax(total) < _MOST_KW else 1)
    phases = (1, 3**0.5, 3) if amperes.shape[1] == 1 else (1, 3**-0.5)
    return any(Relation(amperes * volts[:, None] * n, total).is_converted for volts in mains for n in phases)


def _one_voltage(own: Family, parts: Sequence[Family]) -> bool:
    return any(part.watts is None for part in parts) and not own.heading.ac


def summed(values: Floats) -> Floats:
    return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))


def imbalance(three: Floats) -> float:
    pairs = [Relation(three[:, [a]], three[:, [b]]) for a, b in combinations(range(3), 2)]
    return max(max(abs(pair.ratio - 1) / 3, pair.spread - pair.rounding) for pair in pairs)


def jumps(own: Floats, others: Sequence[Floats]) -> bool:
    """Whether it leaps about against each of the others, as a load does."""
    return _MOST_FLICKER < min((flicker(own, other) for other in others), default=0) < np.inf


def flicker(a: Floats, b: Floats) -> float:
    """How much their ratio changes from one bright row to the next."""
    rows = (a > _BRIGHT * np.nanmax(a, initial=0)) & (b > _BRIGHT * np.nanmax(b, initial=0))
    steps = np.abs(np.diff(np.log(a[rows] / b[rows])))
    return float(np.percentile(steps, 60)) if len(steps) >= 20 else np.inf
