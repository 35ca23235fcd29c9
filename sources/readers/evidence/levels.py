"""Plant, inverter, tracker and string measure the same power over again. The finest is judged."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.relations import Family, Relation, relate, summed
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.wiring.inputs import CURRENT, POWER, VOLTAGE, Input, Key

MOST_FAMILIES = 9  # of which every combination is tried
_MOST_IN_A_RUN = 200


def families_of(inputs: list[Input], excerpt: Excerpt) -> list[Family]:
    alike: dict[object, list[Input]] = {}
    for one in inputs:
        alike.setdefault((one.lead.family, one.lead.heading.ac), []).append(one)
    return [Family(members, excerpt) for members in alike.values()]


def is_understood(one: Input) -> bool:
    """Whether its header is a string's beyond doubt."""
    heading = one.lead.heading
    return not heading.ac and not heading.total and (heading.dc or (heading.plain and bool(heading.key)))


def without_parents(inputs: list[Input]) -> list[Input]:
    """What the headers say of levels. Strange ones are left to the numbers."""
    filled = [one for one in inputs if len(one.lead.devices) and not one.lead.heading.phase]
    sure = [one for one in filled if one.lead.heading.plain or is_understood(one)]
    dc = [one for one in sure if not one.lead.heading.ac and not one.lead.heading.total]
    below = Counter(one.key[:length] for one in dc or sure for length in range(len(one.key)))
    owners = {"inv", *(one.key[0] for one in dc if len(one.key) > 1 and not one.key[0].isdigit())}
    kept = []
    for one in inputs:
        heading, key = one.lead.heading, one.key
        own_inverter = bool(key) and key[0] in owners and key[-1].isdigit() and not heading.phase
        if any(part for _, part in one.signals):
            kept.append(one)
        elif below[key] >= (1 if heading.ac or not key or key[-1].isdigit() else 2):
            one.leave_out("its parts have columns of their own")
        elif heading.ac and ((dc and not own_inverter) or (heading.phase and filled)):
            one.leave_out("it is on the AC side")
        elif heading.total and (dc or any(each.key and not each.lead.heading.total for each in sure)):
            one.leave_out("it is a total")
        else:
            kept.append(one)
    return kept or inputs[:1]


def strings_or_trackers(inputs: list[Input], excerpt: Excerpt) -> list[Input]:
    """An inverter may number its strings apart from its trackers. Strings win if they add up to those."""
    rivals: dict[Key, tuple[list[Input], list[Input]]] = {}
    for one in inputs:
        key = one.key
        if ("str" in key) != ("mppt" in key):
            owner = key[: key.index("str" if "str" in key else "mppt")]
            rivals.setdefault(owner, ([], []))["mppt" in key].append(one)
        elif len(key) == 1 and key[0].isdigit():
            rivals.setdefault((), ([], []))[1].append(one)
    losers: set[Input] = set()
    for own, above in rivals.values():
        if not (own and above):
            continue
        strings, trackers = Family(own, excerpt), Family(above, excerpt)
        relation = relate(strings, [trackers])
        finer = len(strings.live) > len(trackers.live) or (
            len(strings.live) == len(trackers.live) and len(own[0].signals) > len(above[0].signals)
        )
        if finer and not (relation and relation.ratio < 0.85):
            lend_voltages(strings, trackers)
            losers.update(above)
        else:
            losers.update(own)
    for one in losers:
        one.leave_out("the same inputs have other columns")
    return [one for one in inputs if one not in losers]


def lend_voltages(strings: Family, trackers: Family) -> None:
    """Strings that have only a current get the voltage of the tracker whose current they add up to."""
    if strings.watts is not None or strings.amperes is None or trackers.amperes is None:
        return
    start, lent = 0, {}
    for at, tracker in enumerate(trackers.live):
        ends = range(start + 1, len(strings.live) + 1)
        sums = (Relation(strings.amperes[:, start:end], trackers.amperes[:, [at]]) for end in ends)
        end = next((end for end, each in zip(ends, sums, strict=True) if each.ratio > 0.93), None)
        if end is None or VOLTAGE not in tracker.signals:
            return
        lent.update(dict.fromkeys(strings.live[start:end], tracker.signals[VOLTAGE]))
        start = end
    for one, voltage in lent.items() if start == len(strings.live) else ():
        one.signals[VOLTAGE] = voltage


def without_sums(families: list[Family], notes: Notes) -> list[Family]:
    """Drops what equals the sum of finer columns, or is a copy of better ones, to within rounding."""
    kept = list(families)
    for family in sorted(families, key=_merit)[: 4 * MOST_FAMILIES]:
        others = [each for each in kept if each is not family]
        for parts in chain(_sets_adding_up(family, others), _runs_adding_up(family, others)):
            finer = sum(len(part.live) for part in parts) - len(family.live)
            relation = relate(family, parts) if finer >= 0 else None
            if relation is None or not relation.is_sum:
                continue
            if any((share := relate(part, [family])) and share.comes_first for part in parts):
                continue  # where the power goes, not where it comes from
            if finer or (relation.is_copy and family.excerpt.is_measured):
                what = "the sum" if finer else "a copy"
                names = listed((one.lead.heading.text for part in parts for one in part.live), 2)
                for one in family.inputs:
                    one.leave_out(f"it is {what} of {names}")
                    notes.count(
                        f"Columns that are {what} of others, left out", 1, repr(one.lead.heading.text)
                    )
                if len(parts) == 1:
                    lend_voltages(parts[0], family)
                for part in parts:
                    part.partners += parts
                kept.remove(family)
                break
    return kept


def _merit(family: Family) -> tuple[float, ...]:
    """The least comes first, and is the one to go of two that are the same."""
    first = family.inputs[0]
    heading = family.heading
    detail = len(first.signals.keys() & {POWER, VOLTAGE, CURRENT})
    return (
        is_understood(first),
        len(family.live),
        detail,
        not heading.total,
        -first.lead.level,
        -first.lead.column,
    )


def _sets_adding_up(family: Family, others: list[Family]) -> Iterator[list[Family]]:
    """Those whose means allow it."""
    for measure in ("watts", "amperes"):
        if (own := getattr(family, measure)) is None:
            continue
        rows = np.nan_to_num(summed(own)) > 0
        able = [other for other in others if getattr(other, measure) is not None]
        if not able or not rows.any():
            continue
        shares = np.array([np.nansum(getattr(other, measure)[rows]) for other in able]) / np.nansum(own[rows])
        for at in _choices(len(able)):
            share = shares[at].sum()
            if any(0.85 < share * unit < 1.15 for unit in ((1, 1e3, 1e-3) if family.unitless else (1,))):
                yield [able[each] for each in at]


def _runs_adding_up(family: Family, others: list[Family]) -> Iterator[list[Family]]:
    """Neighbours within a family, of which a lone column may be the subtotal; or one, for a copy."""
    if len(family.inputs) > 1 or family.watts is None:
        return
    rows = np.nan_to_num(family.watts[:, 0]) > 0
    for other in others[:MOST_FAMILIES] if rows.any() else ():
        if other.watts is not None and 1 < len(other.live) <= _MOST_IN_A_RUN:
            ends = np.append(0, np.cumsum(np.nansum(other.watts[rows], axis=0))) / family.watts[rows].sum()
            for start, end in np.argwhere(np.abs(ends - ends[:, None] - 1) < 0.01).tolist():
                yield [Family(other.live[start:end], family.excerpt)]


def _choices(count: int) -> Iterator[list[int]]:
    """The largest sets first, so that a total is known by its finest parts."""
    yield list(range(count))
    if count <= MOST_FAMILIES:
        for size in range(count - 1, 0, -1):
            yield from map(list, combinations(range(count), size))
    elif count <= 4 * MOST_FAMILIES:
        yield from ([*range(at), *range(at + 1, count)] for at in range(count))
        yield from ([at] for at in range(count))
