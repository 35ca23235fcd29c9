"""Finding the series in a JSON value, in whichever of the usual shapes it holds them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import islice

from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.formats.json_records import (
    WRAPPER,
    Json,
    Uneven,
    Units,
    flatten,
    is_number,
    is_time,
    is_timely,
    label,
    name_key,
    stated_units,
    time_key,
)
from stringwatch.sources.readers.formats.json_shapes import known_rows
from stringwatch.sources.readers.formats.records import Record

_LOOK = 20  # items of a list that tell its shape
_COLUMN_NAMES = ("columns", "fields", "header", "headers", "labels", "column_names", "keys")


@dataclass(slots=True)
class Series:
    name: tuple[str, ...]  # the keys and labels on the way to it
    rows: list[Record]
    time: str | None  # the key of the rows' times
    units: Units


@dataclass(frozen=True, slots=True)
class _Place:
    """What the enclosing objects say."""

    timed: bool
    name: tuple[str, ...] = ()
    units: Units = field(default_factory=dict)
    start: str = ""  # a date, for times of day and offsets

    def within(self, node: dict[str, Json]) -> "_Place":
        words = [label(key, node[key])] if (key := name_key(node)) else []
        for labels in (node.get(key) for key in ("metric", "tags", "labels")):
            if type(labels) is dict:
                words += [label(key, value) for key, value in labels.items() if type(value) is str]
        dates = (v for k, v in node.items() if k.lower() in ("start", "date", "day") and type(v) is str)
        start = next((text for text in dates if looks_like(text) == "date"), self.start)
        return _Place(self.timed, (*self.name, *words), self.units | stated_units(node), start)

    def under(self, key: str) -> "_Place":
        if looks_like(key) == "date":
            return replace(self, start=key)
        units = self.units | {"": self.units[key]} if key in self.units else self.units
        return replace(self, name=self.name if WRAPPER.fullmatch(key) else (*self.name, key), units=units)


def find_series(node: Json, timed: bool = True) -> list[Series]:
    return list(_find(node, _Place(timed)))


def _find(node: Json, place: _Place) -> Iterator[Series]:
    if not node or type(node) not in (dict, list):
        return
    if (rows := known_rows(node)) is not None:
        yield from _series(rows, replace(place, name=()))
    elif type(node) is list:
        yield from _in_list(node, place)
    else:
        yield from _in_object(node, place.within(node))


def _in_list(items: list[Json], place: _Place) -> Iterator[Series]:
    looked = [item for item in items[:: len(items) // _LOOK + 1] if item]
    if looked and all(map(_is_flat_list, looked)):
        headed = _is_flat_list(items[0]) and not any(is_number(cell) or is_time(cell) for cell in items[0])
        names = items[0] if headed and all(type(cell) is str for cell in items[0]) else []
        yield from _from_rows(names, items[bool(names) :], place)
    elif any(_holds_series(item, place) for item in looked):
        for item in items:
            yield from _find(item, place)
    else:
        yield from _series([item for item in items if type(item) is dict], place)


def _holds_series(item: Json, place: _Place) -> bool:
    # A record's own list of strings is no series, even if times are not asked for.
    return any(_find(item, replace(place, timed=True)))


def _in_object(node: dict[str, Json], place: _Place) -> Iterator[Series]:
    if found := [*_named_rows(node, place)] or [*_parallel(node, place)]:
        yield from found
        return
    keys = list(islice(node, _LOOK))
    if not any(_holds_series(node[key], place) for key in keys):
        if all(map(is_time, keys)):
            yield from _series([_timed(key, value) for key, value in node.items()], place)
            return
        if all(key.isdecimal() and len(key) < 10 for key in node):
            yield from _numbered(node, place)
            return
    for key, value in node.items():
        if type(value) in (dict, list):
            yield from _find(value, place.under(key))


def _timed(time: Json, value: Json) -> Json:
    return {"time": time, **value} if type(value) is dict else {"time": time, "value": value}


def _numbered(node: dict[str, Json], place: _Place) -> Iterator[Series]:
    """Rows under their numbers, or values under their seconds from a start, as Fronius gives them."""
    if all(type(value) is dict for value in node.values()):
        yield from _series(list(node.values()), place)
    elif ":" in place.start and (len(node) == 1 or "1" not in node):
        try:
            start = datetime.fromisoformat(place.start)
            rows = [_timed((start + timedelta(seconds=int(key))).isoformat(), v) for key, v in node.items()]
        except (ValueError, OverflowError):
            return
        yield from _series(rows, place)


def _is_flat_list(node: Json) -> bool:
    return type(node) is list and not any(type(cell) in (dict, list) for cell in node[:_LOOK])


def _named_rows(node: dict[str, Json], place: _Place) -> Iterator[Series]:
    """A list of names beside a list of rows."""
    names: list[Json] = next((node[key] for key in _COLUMN_NAMES if type(node.get(key)) is list), [])
    names = [name.get("name") or name.get("text") if type(name) is dict else name for name in names]
    if not names or not all(type(name) is str for name in names) or is_time(names[0]):
        return
    for rows in node.values():
        if type(rows) is list and rows and all(type(row) is list for row in rows):
            if type(index := node.get("index")) is list and len(index) == len(rows) and is_time(index[0]):
                names, rows = ["time", *names], [[time, *row] for time, row in zip(index, rows, strict=True)]
            yield from _from_rows(names, rows, place)
            return


def _from_rows(names: list[str], rows: list[Json], place: _Place) -> Iterator[Series]:
    rows = [row for row in rows if type(row) is list and row]
    if not names and rows:
        # Graphite puts the time last.
        time = next((at for at, cell in enumerate(rows[0]) if is_time(cell)), None)
        if time is None:
            return
        width = max(map(len, rows))
        names = [
            "time" if at == time else "value" if width == 2 else f"column {at + 1}" for at in range(width)
        ]
    names = [
        f"{name} #{names[:at].count(name) + 1}" if name in names[:at] else name
        for at, name in enumerate(names)
    ]
    if uneven := next((row for row in rows if len(row) != len(names) and len(row) > 1), None):
        raise Uneven(
            f"the row that starts with {str(uneven[0])[:40]!r} has {len(uneven)} of {len(names)} values"
        )
    yield from _series([dict(zip(names, row, strict=False)) for row in rows], place)


def _parallel(node: dict[str, Json], place: _Place) -> Iterator[Series]:
    """A list of times, and lists as long beside or below it."""
    columns = {key: _as_list(value) for key, value in node.items()}
    flat = {key: cells for key, cells in columns.items() if cells and _is_flat_list(cells)}
    times = [
        k for k, v in flat.items() if is_time(v[0]) and is_time(v[-1]) and (is_timely(k) or looks_like(v[0]))
    ]
    if times:
        time = min(times, key=lambda key: not is_timely(key))
        count = len(flat[time])
    elif not place.timed and len(flat) > 1:
        time, count = "", max(map(len, flat.values()))
    else:
        return
    if type(node.get(time)) is dict:  # pandas pairs them by key
        columns |= {
            k: [v.get(row) for row in node[time]] for k, v in node.items() if type(v) is dict and k in flat
        }
    units = dict(place.units)
    lists = dict(_lists({key: value or node[key] for key, value in columns.items()}, "", units))
    for name, cells in lists.items():
        if len(cells) != count and 2 * len(cells) > count > 4 and any(map(is_number, cells)):
            raise Uneven(f"{name!r} has {len(cells):,} values for {count:,} rows")
    lists = {"time" if name == time else name: cells for name, cells in lists.items() if len(cells) == count}
    rows = [dict(zip(lists, cells, strict=True)) for cells in zip(*lists.values(), strict=True)]
    yield from _series(rows, replace(place, units=units))


def _as_list(value: Json) -> list[Json] | None:
    if type(value) is dict and all(key.isdecimal() and not is_time(key) for key in islice(value, _LOOK)):
        return list(value.values())
    return value if type(value) is list else None


def _lists(node: Json, name: str, units: Units) -> Iterator[tuple[str, list[Json]]]:
    if type(node) is dict:
        if unit := stated_units(node).get(""):
            units[name] = unit
        for key, value in node.items():
            own = name if WRAPPER.fullmatch(key) and (name or not _is_flat_list(value)) else f"{name}.{key}"
            yield from _lists(value, own.lstrip("."), units)
    elif _is_flat_list(node):
        yield "value" if WRAPPER.fullmatch(name) else name, node
    elif type(node) is list and all(type(item) is dict and name_key(item) for item in node):
        for item in node:
            key = name_key(item) or ""
            yield from _lists(item, f"{name}.{label(key, item[key])}".lstrip("."), units)
    elif type(node) is list:
        yield name, node  # a list or an object for each time


def _series(items: list[Json], place: _Place) -> Iterator[Series]:
    units: Units = {}
    rows = [flatten(item, units) for item in items]
    time = next(filter(None, map(time_key, rows[:_LOOK])), None)
    if time is None and place.timed:
        return
    if not any(is_number(text) for row in rows for key, text in row.items() if key != time):
        return
    if time and place.start and not any(looks_like(text) == "date" for text in rows[0].values()):
        for row in rows:
            if looks_like(row.get(time, "")) == "time":
                row[time] = f"{place.start[:10]} {row[time]}"
    yield Series(place.name, rows, time, place.units | units)
