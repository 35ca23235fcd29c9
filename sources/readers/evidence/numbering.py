"""Whether the numbers in headers count strings, or only the columns: ch1 to ch9 may hold anything."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.relations import LIKE_PHASES, Relation, imbalance, jumps
from stringwatch.sources.readers.headings import ELECTRICAL
from stringwatch.sources.readers.wiring.signals import Signal

_ONE_KIND = 40  # the ratio of sizes, past which columns without units are amperes beside watts
_MOST_COLUMNS = 60  # of a logger whose columns have no names
_MOST_TRIED = 10
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def dissolve_mixed_families(excerpt: Excerpt, daylight: Daylight) -> None:
    """The members of such a family are left to speak for themselves."""
    families: dict[str, list[Signal]] = {}
    for signal in excerpt.columns:
        if not signal.heading.dc and not signal.heading.stated and signal.heading.part is None:
            families.setdefault(re.sub(r"\d+", "#", _UNIT.sub("", signal.heading.text)), []).append(signal)
    for pattern, family in families.items():
        if (
            pattern.count("#") == 1
            and 1 < len(family) <= _MOST_COLUMNS
            and _is_mixed(family, excerpt, daylight)
        ):
            for signal in (each for each in family if each.heading.quantity in ("", *ELECTRICAL)):
                signal.alone = True
                signal.heading = replace(signal.heading, key=(signal.heading.text,))


def _is_mixed(family: list[Signal], excerpt: Excerpt, daylight: Daylight) -> bool:
    if len({_UNIT.sub("", signal.heading.text) for signal in family}) < len(family):
        return False  # one number has several quantities, so it is their owner's
    if len({signal.heading.quantity for signal in family}) > 1:
        return True
    live = {signal: daylight.habits[signal] for signal in family if not daylight.habits[signal].idle}
    waking = sorted((signal for signal in live if live[signal].wakes), key=lambda signal: -live[signal].level)
    if not waking or family[0].heading.quantity not in ("", "power", "current"):
        return False
    largest, smallest = live[waking[0]].level, live[waking[-1]].level
    others = [habits for habits in live.values() if not habits.wakes]
    if not family[0].heading.quantity and (len(others) > len(live) / 10 or largest > _ONE_KIND * smallest):
        return True
    # A stuck string is still, and stands where a string can.
    if any(habits.restless or habits.level > 1.05 * largest for habits in others):
        return True
    if any(each.outlasts or (each.late and each.pauses and not each.proportional) for each in live.values()):
        return True
    values = [excerpt[signal] for signal in waking[:_MOST_TRIED]]
    if any(jumps(own, [other for other in values if other is not own]) for own in values):
        return True
    if not excerpt.is_measured:
        return False
    if len(waking) <= _MOST_TRIED:
        return _holds_a_total(np.column_stack(values))
    table = np.column_stack([excerpt[signal] for signal in waking])
    return _is_total(Relation(table[:, :1], table[:, 1:]), 1)


def _holds_a_total(values: Floats) -> bool:
    """Whether one is the sum of some others, or one or three are the AC side of all the rest."""
    totals, places = np.nansum(values, axis=0), range(values.shape[1])
    for size in range(2, len(places)):
        for parts in map(list, combinations(places, size)):
            shares = totals / totals[parts].sum()
            for at in np.flatnonzero((shares > 0.9) & (shares < 1.12)).tolist():
                if at not in parts and _is_total(
                    Relation(values[:, [at]], values[:, parts]), len(places) - size
                ):
                    return True
            if size == 3 and totals[parts].max() < 1.02 * totals[parts].min():
                three, rest = values[:, parts], np.delete(values, parts, axis=1)
                if imbalance(three) < LIKE_PHASES and Relation(three, rest).is_plainly_converted:
                    return True
    return False


def _is_total(relation: Relation, others: int) -> bool:
    return relation.is_sum or (others <= 2 and relation.is_plainly_converted)
