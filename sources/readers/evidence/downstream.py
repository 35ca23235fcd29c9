"""Columns that follow the sun because the strings feed them: AC output, its phases, export, own use.

Each choice of columns as the strings is tried for whether it explains all the rest. What is explained
beyond doubt is left out. What may as well be chance is asked about.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.levels import MOST_FAMILIES, is_understood, lend_voltages
from stringwatch.sources.readers.evidence.relations import (
    Family,
    Relation,
    is_mains_current,
    relate,
    summed,
)
from stringwatch.sources.readers.notes import listed

_MOST_STRANGERS = 4 * MOST_FAMILIES
_MOST_LONE = 16


@dataclass(frozen=True, slots=True)
class Reading:
    """One way to read the columns."""

    strings: list[Family]
    explained: dict[Family, str]
    sure: bool
    likely: bool = True  # even in a table that holds nothing else but strings


def best_reading(families: list[Family], mains: list[Floats], mixed: bool) -> Reading:
    """Of those that explain something, the surest and fullest; else all are strings."""
    live = [family for family in families if family.live]
    open_to_doubt = [f for f in live if len(f.live) == 1 or not is_understood(f.inputs[0])]
    readings = [
        reading
        for rest in _choices(open_to_doubt)
        if len(rest) < len(live) and (reading := _explain(rest, [f for f in live if f not in rest], mains))
    ]
    readings = [reading for reading in readings if mixed or reading.sure or reading.likely]
    if not readings:
        return Reading(families, {}, True)
    best = max(readings, key=lambda each: (each.sure, len(each.explained), _count(each.strings)))
    for family in best.explained if len(best.strings) == 1 else ():
        lend_voltages(best.strings[0], family)
    strings = [family for family in families if family not in best.explained]
    # What is left may hold another, less certain, explanation.
    rest = best_reading(strings, mains, mixed) if best.sure else Reading(strings, {}, False)
    return Reading(rest.strings, best.explained | rest.explained, rest.sure)


def with_trios(families: list[Family], excerpt: Excerpt, loosely: bool) -> list[Family]:
    """Three lone columns that may be phases stand or fall together."""
    lone = [f for f in families if len(f.inputs) == 1 and f.live and not is_understood(f.inputs[0])]
    sums = {family: np.nansum(excerpt[family.inputs[0].lead]) for family in lone}
    trios = {
        three: Family([family.inputs[0] for family in three], excerpt)
        for three in combinations(lone if len(lone) <= _MOST_LONE else [], 3)
        if max(map(sums.__getitem__, three)) < 1.07 * min(map(sums.__getitem__, three))
    }
    for three, trio in sorted(trios.items(), key=lambda each: each[1].imbalance):
        alike = trio.may_be_phases if loosely else trio.is_like_phases
        if alike and all(family in families for family in three):
            families = [*(family for family in families if family not in three), trio]
    return families


def has_a_sum(families: list[Family]) -> bool:
    """Whether the largest column is about the sum of some others, or is a total beside its AC side."""
    from scipy.optimize import nnls

    columns = np.nan_to_num(np.column_stack([summed(f.watts) for f in families if f.watts is not None]))
    columns = columns[:, np.argsort(-columns.sum(axis=0))]
    largest, others = columns[:, :1], columns[:, 1:]
    if Relation(others[:, :1], largest).is_plainly_converted and largest.sum() > 2 * others[:, 1].sum():
        return True
    parts = others[:, nnls(others, largest[:, 0])[0] > 0.5]
    relation = Relation(largest, parts)
    return parts.shape[1] > 1 and relation.is_converted and (relation.is_derived or parts.shape[1] > 2)


def _count(families: list[Family]) -> int:
    return sum(len(family.live) for family in families)


def _choices(families: list[Family]) -> Iterator[tuple[Family, ...]]:
    """Sets of columns that may not be strings."""
    most = len(families) if len(families) <= MOST_FAMILIES else 4 if len(families) <= _MOST_LONE else 1
    largest = sorted(families, key=lambda family: -family.inputs[0].lead.level)[:_MOST_STRANGERS]
    for size in range(1, most + 1):
        yield from combinations(largest, size)


def _is_total(family: Family, relation: Relation, count: int) -> bool:
    """A header that reads like a string's is overruled only by a close fit to several others."""
    close = not family.heading.key or relation.is_derived or relation.is_plainly_converted
    return count > 1 and relation.is_converted and close


def _explain(rest: tuple[Family, ...], strings: list[Family], mains: list[Floats]) -> Reading | None:
    count = _count(strings)
    names = listed((one.lead.heading.text for family in strings for one in family.live), 2)
    # Headers break the tie where the strings are understood, or numbered and the other column is not.
    named = all(is_understood(family.inputs[0]) for family in strings) or (
        all(family.heading.generation for family in strings) and not any(f.heading.generation for f in rest)
    )
    numbered = len(strings) == 1 and count > 1 and strings[0].is_numbered and not strings[0].is_like_phases
    # So does a DC voltage, where all of them have one and the other column has none.
    wired = all(family.has_voltages for family in strings)
    explained, sure, likely, outputs = {}, True, True, 0
    for family in rest:
        heading, size = family.heading, len(family.live)
        if is_mains_current(family, strings, mains):
            explained[family] = "it is a current on the AC side"
            continue
        if set(family.partners) >= set(strings) or (relation := relate(family, strings)) is None:
            return None
        if is_understood(family.inputs[0]) and not _is_total(family, relation, count):
            return None
        worded = heading.ac or heading.total or (heading.plain and not heading.key and count > 1)
        trio = family.may_be_phases and relation.ratio < 0.995
        hinted = (
            worded
            or named
            or (numbered and (size == 1 or family.is_like_phases))
            or (wired and not family.has_voltages and not family.unitless and count > 1)
        )
        if family.has_voltages and not wired and not worded and size > 1:
            return None
        if relation.is_converted and (
            trio or size < count or size == 1 or (size == count and relation.is_derived)
        ):
            explained[family] = (
                f"it is {relation.ratio:.0%} of the sum of {names}, as an inverter's output is"
            )
            sure &= hinted or relation.is_derived
            likely &= relation.is_plainly_converted and (not trio or family.is_like_phases)
            outputs += size == 1
        elif relation.is_fixed and family.excerpt.is_measured and size <= max(3, count):
            explained[family] = f"it is a fixed share of {names}"
            sure &= hinted or relation.is_derived
        elif size == 1 and relation.is_drawn:
            explained[family] = f"it rises to {names} and never above, as what is exported or used does"
            sure &= hinted
            likely &= relation.comes_first
        else:
            return None
    # Like strings are within a few percent of each other, too.
    return None if outputs > min(2, count) and not sure else Reading(strings, explained, sure, likely)
