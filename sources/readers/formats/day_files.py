"""A file a day: the rows have only a time of day, and the date is written elsewhere."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from stringwatch.sources.readers.cells import first_value, text_array
from stringwatch.sources.readers.dates import Stamps, looks_like
from stringwatch.sources.readers.formats.written_dates import PLACES, Written, written_dates
from stringwatch.sources.readers.layout import content
from stringwatch.sources.readers.notes import listed
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.table import FAST_NS, Table

_CONSECUTIVE_DAYS = 7  # the usual step, as some days may be missing
Days = tuple[date, ...]  # one for each file


def with_days(tables: list[Table], options: ReadOptions) -> list[Table]:
    """The tables, with a `day` for those that need one. Files named alike are settled together."""
    if options.start is not None:
        return tables
    alike: dict[object, dict[int, list[Written]]] = {}
    for at, table in enumerate(tables):
        if _needs_day(table) and (found := written_dates(table, options.date_order)):
            alike.setdefault(tuple((one.place, one.form) for one in found), {})[at] = found
    days: dict[int, date] = {}
    doubts: dict[int, str] = {}
    places = set()
    for files in alike.values():
        if settled := _settle(list(files.values()), options.date_order is not None):
            days.update(zip(files, settled[0], strict=True))
            places.add(settled[1])
        else:
            doubts.update({at: one.text for at, found in files.items() for one in found if one.readings})
    tables = list(tables)
    if days:
        first, last = min(days.values()), max(days.values())
        note = (
            f"Rows with only a time of day are dated by {' or '.join(PLACES[at] for at in sorted(places))}: "
            f"{first if first == last else f'{first} to {last}'}; --start overrides"
        )
        for at, day in days.items():
            tables[at] = replace(tables[at], day=day, day_note=note)
    note = (
        f"Rows with only a time of day are left undated, as {listed(doubts.values(), 2)} gives no certain "
        "date: pass --date-order or --start"
    )
    for at in doubts:
        tables[at] = replace(tables[at], day_note=note)
    return tables


def _needs_day(table: Table) -> bool:
    """A waveform needs none: it is named for its file, whenever it was taken."""
    timely = [column for column in table.columns if looks_like(first_value(column.head))]
    if not timely or any(content(column) != "time" for column in timely):
        return False
    stamps = Stamps.parse(text_array(timely[0].head))
    steps = np.diff(np.unique(stamps.of_day_ns[stamps.read]))
    return not len(steps) or bool(np.median(steps) >= FAST_NS)


def _settle(files: Sequence[list[Written]], order_given: bool) -> tuple[Days, int] | None:
    """The files' days and where they stand, if one way to read them all is better than any other."""
    places: dict[Days, int] = {}
    votes = Counter[Days]()
    sure = any(not one.weak and one.readings and one.place < len(PLACES) - 1 for one in files[0])
    for same in zip(*files, strict=True):
        orders = [order for order in same[0].readings if all(order in one.readings for one in same)]
        for days in {tuple(one.readings[order] for one in same) for order in orders}:
            if not same[0].weak or days in places or (not sure and (order_given or _consecutive(days))):
                places.setdefault(days, same[0].place)
                votes[days] += 1

    def merit(days: Days) -> tuple[bool, bool, int, int]:
        # A date that all the files share, while another differs, is that of their export.
        return _consecutive(days), len(set(days)) > 1, votes[days], -places[days]

    top = max(map(merit, places), default=None)
    best = sorted(days for days in places if merit(days) == top)
    # A day may be written as from its midnight to the next.
    if best and all(0 <= (b - a).days <= 1 for days in best for a, b in zip(best[0], days, strict=True)):
        return best[0], places[best[0]]
    return None


def _consecutive(days: Days) -> bool:
    steps = np.diff(sorted({day.toordinal() for day in days}))
    return bool(len(steps) and np.median(steps) <= _CONSECUTIVE_DAYS)
