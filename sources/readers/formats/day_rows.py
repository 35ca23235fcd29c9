"""A row a day with the times of day across its columns, as a long table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stringwatch.sources.readers.cells import is_missing, text_array, to_texts
from stringwatch.sources.readers.formats.day_columns import DayColumns, day_columns, show_a_day
from stringwatch.sources.readers.headings import read_heading, unit_of
from stringwatch.sources.readers.layout import content, level_of, time_columns
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.table import Chunk, Column, Table

_MIDNIGHT = re.compile(r"[T\s]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)\s*Z?$", re.I)
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$")
_UNIT = re.compile(r"(?<![\w/])(?<!\d )[kM]?Wh?(?![\w/]|\W*\d)")
_LABEL_ROWS = 50_000  # searched for the columns that tell a day's rows apart
_HEAD_TIMES = 3


def as_long(table: Table, notes: Notes) -> Table:
    """The table as it is, unless it has a row a day."""
    across = day_columns(table.columns)
    if across is None:
        return table
    others = {at: column for at, column in enumerate(table.columns) if at not in across.times}
    dates = _date_columns(others)
    days = _days([others[at].head for at in dates])
    if any(":" in day for day in days[:-1]) and len(set(days)) > len({day[:10] for day in days}):
        return table
    if across.numbered and not (dates and show_a_day([table.columns[at] for at in across.times])):
        return table
    labels = _labels(table, dates, [at for at in others if at not in dates])
    unit = _unit(table, across)
    name = f"value ({unit})" if unit else "value"
    has_unit = bool(unit) or any(level_of(others[at]) == "unit" for at in labels)
    kinds = [others[at].name for at in labels if content(others[at]) == "text" and not level_of(others[at])]
    notes.say(_note(table, across, name) + ("" if has_unit else _advice(kinds)))

    # The head is taken from the middle of the day, when there are values to see.
    shown = list(across.times)[len(across.times) // 2 :][:_HEAD_TIMES]
    columns = [
        Column("time of day", [across.times[at] for at in shown for _ in table.columns[at].head]),
        Column(name, [cell for at in shown for cell in table.columns[at].head]),
        *(replace(others[at], head=list(others[at].head) * len(shown)) for at in labels),
    ]
    if dates:
        columns.append(Column(others[dates[0]].name if len(dates) == 1 else "date", days * len(shown)))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        # One for each time of day, so that a row keeps its line.
        for chunk in table.chunks(sorted({*dates, *labels, *across.times})):
            shared = [chunk.cells[at] for at in labels]
            shared += [text_array(_days([to_texts(chunk.cells[at]) for at in dates]))] if dates else []
            for at, time in across.times.items():
                cells = [text_array([time] * len(chunk.cells[at])), chunk.cells[at], *shared]
                yield Chunk(chunk.line, {column: cells[column] for column in wanted})

    return replace(table, columns=columns, chunks=chunks, labels=range(2, 2 + len(labels)))


def _date_columns(columns: dict[int, Column]) -> list[int]:
    """One, or those of the year, the month and the day."""
    dates = [at for at in time_columns(columns) if content(columns[at]) != "time"]
    compact = [at for at, column in columns.items() if column.head and _COMPACT.match(column.head[0].strip())]
    numeric = len(dates) == 1 and content(columns[dates[0]]) == "number"
    return dates[:3] if dates and not numeric else compact[:1]


def _days(parts: Sequence[Sequence[str]]) -> list[str]:
    joined = ("-".join(cell.strip() for cell in row) for row in zip(*parts, strict=True))
    return [_COMPACT.sub(r"\1-\2-\3", _MIDNIGHT.sub("", text)) for text in joined]


def _labels(table: Table, dates: list[int], others: list[int]) -> list[int]:
    """Those that are headed as labels, and the fewest more that tell a day's rows apart."""
    possible = [at for at in others if _may_label(table.columns[at])]
    cells: dict[int, list[str]] = {at: [] for at in sorted({*dates, *possible})}
    for chunk in table.chunks(list(cells)) if possible else ():
        for at, texts in cells.items():
            texts += to_texts(chunk.cells[at])
        if len(cells[possible[0]]) > _LABEL_ROWS:
            break

    def keys(columns: Sequence[int]) -> Counter[tuple[str, ...]]:
        return Counter(zip(*(cells[at] for at in columns), strict=True))

    # A label comes back day after day, unlike a total or a row number.
    most = 2 * max(keys(dates).values(), default=_LABEL_ROWS)
    labels = [at for at in possible if len(set(cells[at])) <= most]
    apart = len(keys(dates + labels))
    for at in labels[::-1]:
        rest = [other for other in labels if other != at]
        if not level_of(table.columns[at]) and max(1, len(keys(dates + rest))) == apart:
            labels = rest
    return labels


def _may_label(column: Column) -> bool:
    if (kind := content(column)) != "number":
        return kind == "text"
    whole = all(cell.strip().removesuffix(".0").isdigit() for cell in column.head if not is_missing(cell))
    heading = read_heading(column.name, column.unit)
    return whole and not heading.total and heading.scale is None


def _unit(table: Table, across: DayColumns) -> str:
    """Of the columns, else the only one that a title names."""
    first, *_, last = (table.columns[at] for at in across.times)
    titles = [line for line in table.titles if not (first.name in line and last.name in line)]
    named = set(_UNIT.findall(last.name)) or {unit for line in titles for unit in _UNIT.findall(line)}
    return last.unit.strip("()[] ") if unit_of(last.unit) else named.pop() if len(named) == 1 else ""


def _note(table: Table, across: DayColumns, name: str) -> str:
    first, *_, last = (table.columns[at].name for at in across.times)
    note = f"Columns {first!r} to {last!r} are read as the times of each row's day, in one column {name!r}"
    return note + ", each at the start of its interval" * across.moved


def _advice(kinds: list[str]) -> str:
    """A column that the plant file names is taken whole, with any rows of consumption."""
    advice = '. It has no unit: if it is energy, give [columns] energy = "value", units = { value = "kWh" }'
    if kinds:
        advice += f'; for one kind of row, add quantity = "{kinds[-1]}" and write its label for value'
    return advice
