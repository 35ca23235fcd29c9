"""The role of each column of a table: time, label, status or value."""

import re
from dataclasses import dataclass, field

from stringwatch.sources.readers import vocabulary as words
from stringwatch.sources.readers.cells import is_missing, parse_number
from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.headings import ELECTRICAL, read_heading, tokens
from stringwatch.sources.readers.mapping import Mapping, matches
from stringwatch.sources.readers.table import Column, Table

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_TIME_WORD = re.compile(
    r"\b(?:(?:date)?time(?:stamp)?|date|datum|(?:uhr)?zeit(?:stempel|punkt)?|fecha|hora|heure|ora|tijd)\b|"
    r"时间|時間|日期|日時|日付|时刻|時刻|일시|시간|날짜"
)
_ASIDE = re.compile(r"[(\[].*")
_LEAST_EPOCH = 1e9
# For labels whose headers name no level, from the narrowest.
_SPARE_LEVELS = ("string", "inverter", "group", "site", "combiner", "mppt")


@dataclass(slots=True)
class Layout:
    """Columns by position."""

    time: list[int]  # none; one; a date and a time of day; or `CALENDAR` parts
    labels: dict[str, int] = field(default_factory=dict)  # by level, in a long table
    status: int | None = None
    values: list[int] = field(default_factory=list)
    texts: list[int] = field(default_factory=list)  # of unknown use


def find_layout(table: Table, mapping: Mapping) -> Layout:
    columns = {at: column for at, column in enumerate(table.columns) if not mapping.ignores(column.name)}

    def named(name: str) -> int | None:
        return next((at for at, column in columns.items() if matches(name, column.name)), None)

    stated_time = [at for name in mapping.time if (at := named(name)) is not None]
    stated = {key: at for key, name in mapping.labels.items() if (at := named(name)) is not None}
    free = {at: column for at, column in columns.items() if at not in stated.values()}
    layout = Layout(stated_time or time_columns(free), status=stated.pop("status", None), labels=stated)
    stated_levels = set(stated)
    detect_labels = not stated_levels & {"group", "string"}
    codes = []
    for at, column in free.items():
        kind, phrase = content(column), " ".join(tokens(column.name))
        if at in layout.time or kind in ("date", "time"):
            continue
        heading = mapping.headings(column.name, column.unit, column.repeat)[0]
        level = _level_named(phrase)
        if heading.stated:
            layout.values.append(at)
        elif at in table.labels:
            continue
        elif level and _labels_rows(column, kind, level):
            if detect_labels or level in ("panel", "zone", "quantity", "unit", "sweep"):
                rival = layout.labels.setdefault(level, at)
                if level not in stated_levels and len(set(column.head)) > len(set(columns[rival].head)):
                    layout.labels[level] = at
        elif words.STATUS.search(phrase) and heading.quantity != "charge":
            if kind == "number":
                codes.append(at)
            elif layout.status is None:
                layout.status = at
        elif kind != "text":
            layout.values.append(at)
        elif heading.quantity in ELECTRICAL and any(c.isdigit() for cell in column.head for c in cell):
            layout.values.append(at)  # so that its cells are reported as unreadable, not passed over
        else:
            layout.texts.append(at)
    if len(codes) == 1 and not any(content(columns[at]) for at in layout.values):
        layout.values = codes  # a sensor's "state" is its value
    _place_labels(layout, {at: free[at] for at in table.labels if at in free and at not in layout.time})
    return layout


def _level_named(phrase: str) -> str | None:
    return next((level for level, name in words.LEVELS.items() if name.fullmatch(phrase)), None)


def level_of(column: Column) -> str | None:
    """The level of a plant at which a column labels rows, if its header says and its cells agree."""
    level = _level_named(" ".join(tokens(column.name)))
    return level if level and _labels_rows(column, content(column), level) else None


def _place_labels(layout: Layout, labels: dict[int, Column]) -> None:
    """Gives a level to each column that is known to label rows."""
    for at, column in labels.items():
        if level := level_of(column):
            layout.labels.setdefault(level, at)
    unplaced = [at for at in reversed(labels) if at not in (*layout.labels.values(), *layout.values)]
    spare = [level for level in _SPARE_LEVELS if level not in layout.labels]
    layout.labels.update(zip(spare, unplaced, strict=False))


def possible_labels(table: Table, layout: Layout) -> list[int]:
    """Columns of unknown use that begin like the name or the number of a first device."""

    def begins_as_number(column: Column) -> bool:
        first, *others = {cell.strip() for cell in column.head[:12]} or {""}
        return not others and first.isdigit() and not read_heading(column.name, column.unit).quantity

    return layout.texts + [at for at in layout.values if begins_as_number(table.columns[at])]


def row_label(table: Table, layout: Layout) -> int | None:
    """The column that best tells apart the rows of one time: of names, or else of small whole numbers."""
    keys = [table.columns[at].head for at in (*layout.time, *layout.labels.values())]

    def numbers_devices(at: int) -> bool:
        cells = [cell.strip() for cell in table.columns[at].head]
        rows = set(zip(*keys, cells, strict=True))
        per_time = len(cells) / len(set(zip(*keys, strict=True)))
        once = len(rows) == len(cells) and len(set(cells)) <= per_time + 1
        return once and all(map(str.isdigit, cells)) and not read_heading(table.columns[at].name).quantity

    def variety(at: int) -> int:
        return len(set(table.columns[at].head))

    numbered = list(filter(numbers_devices, layout.values)) if layout.time else []
    return max(layout.texts + numbered, key=variety, default=None)


def content(column: Column) -> str:
    """What most of the first cells are: "date", "time", "number", "text", or "" if there are none."""
    cells = [cell for cell in column.head[:: len(column.head) // 20 + 1] if not is_missing(cell)]
    cells = cells or [cell for cell in column.head if not is_missing(cell)][:20]
    kinds = ["number" if parse_number(cell) is not None else looks_like(cell) or "text" for cell in cells]
    return max(("number", "date", "time", "text"), key=kinds.count) if kinds else ""


def _labels_rows(column: Column, kind: str, level: str) -> bool:
    """A column headed "Inverter" may as well hold its power. Numbers that label rows are whole."""
    if kind != "number":
        return kind == "text"
    cells = [cell.strip() for cell in column.head if not is_missing(cell)]
    if level in ("quantity", "unit") or column.unit or not all(c.removesuffix(".0").isdigit() for c in cells):
        return False
    counts_rows = column.name.strip().lower() == "id" and len(set(cells)) == len(cells)
    return not counts_rows and (set(cells) != {"0"} or level in ("string", "group"))


def _keeps_moving(column: Column) -> bool:
    values = [value for cell in column.head if (value := parse_number(cell)) is not None]
    return len(set(values)) > len(values) / 2 and values in (sorted(values), sorted(values, reverse=True))


def _headed_as_time(column: Column, kind: str) -> bool:
    """Whether a column in no known spelling is the time all the same, to be read by a format or refused."""
    if kind not in ("text", "number") or not _TIME_WORD.search(" ".join(tokens(column.name))):
        return False
    cells = {cell for cell in column.head if not is_missing(cell)}
    if kind == "number":
        return (parse_number(min(cells)) or 0) > _LEAST_EPOCH and _keeps_moving(column)
    # A time zone or a date of manufacture stays the same, under a header that says more than "date".
    name = " ".join(tokens(_ASIDE.sub("", column.name)))
    digits = 2 * sum(any(map(str.isdigit, cell)) for cell in cells) > len(cells)
    return digits and (len(cells) > 2 or bool(words.TIME.fullmatch(name) or _TIME_WORD.fullmatch(name)))


def time_columns(columns: dict[int, Column]) -> list[int]:
    phrases = {at: " ".join(tokens(column.name)) for at, column in columns.items()}
    kinds = {at: content(column) for at, column in columns.items()}

    def best(kind: str) -> int | None:
        # An export has other dates too, such as when the inverter last started. Those change less.
        def merit(at: int) -> tuple[int, bool, int]:
            cells = {cell for cell in columns[at].head if not is_missing(cell)}
            return min(len(cells), len(columns[at].head) * 9 // 10), "utc" in phrases[at], -at

        return max((at for at in columns if kinds[at] == kind), key=merit, default=None)

    date, of_day = best("date"), best("time")
    if date is not None:
        whole = any(":" in cell and "00:00:00" not in cell for cell in columns[date].head)
        if of_day is None and not whole and len(set(columns[date].head)) < len(columns[date].head) / 2:
            unread = (at for at in columns if kinds[at] == "text" and _headed_as_time(columns[at], "text"))
            of_day = next(unread, None)
        return [date] if of_day is None or whole else [date, of_day]
    by_phrase = {phrase: at for at, phrase in phrases.items()}
    if all(part in by_phrase for part in CALENDAR[:3]):
        known = [part in by_phrase for part in CALENDAR] + [False]
        return [by_phrase[part] for part in CALENDAR[: known.index(False)]]
    timely = [at for at in columns if kinds[at] and words.TIME.fullmatch(phrases[at])]
    # A T that seldom changes is a temperature.
    timely = [at for at in timely if phrases[at] != "t" or _keeps_moving(columns[at])]
    timely = timely or [at for at in columns if _headed_as_time(columns[at], kinds[at])]
    if of_day is not None:
        return [*[at for at in timely if at != of_day][:1], of_day]
    if not timely and phrases.get(0) == "column 1":
        # Under no header, a spreadsheet's count of days or a Unix time, unlike a count of rows.
        first = parse_number(columns[0].head[0]) or 0
        return [0] if 32_000 < first < 70_000 or first > _LEAST_EPOCH else []
    return sorted(timely, key=lambda at: phrases[at] == "t")[:1]
