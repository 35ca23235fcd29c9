"""Finding the table in the first rows of a text file or a sheet: titles, then names and units, then data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.cells import first_value, is_missing, parse_number, spelt_unit
from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.formats.legend import legend_units
from stringwatch.sources.readers.headings import ELECTRICAL, read_heading, unit_of
from stringwatch.sources.readers.table import Column

MAX_COLUMNS = 20_000
Row = Sequence[str]


@dataclass(frozen=True, slots=True)
class Header:
    first_row: int  # of data, from 0
    columns: list[Column]
    dated: bool
    station: str = ""
    date_column: int | None = None
    titles: Sequence[str] = ()


def find_header(name: str, rows: Sequence[Row]) -> Header:
    date_column = _date_column(rows)
    first = _first_data_row(rows, date_column)
    if first is None:
        raise BadInput(
            f"{name} has no rows of numbers in its first {len(rows)} lines: export it again, with its data"
        )
    body = [row for row in rows[first:] if _filled(row)]
    width = max(Counter(map(len, body)).most_common(1)[0][0], len(rows[first - 1]) if first else 0)
    if width > MAX_COLUMNS:
        raise BadInput(f"{name} has {width:,} columns, over the limit of {MAX_COLUMNS:,}: split the file")
    above = [[cell.strip(" \t\xa0\ufeff") for cell in (*row, *[""] * width)[:width]] for row in rows[:first]]
    names, units, station = _names(above, width)
    names = _by_inverter(names, body[0])
    legend = legend_units([" ".join(row) for row in rows[:first] if not _heads(row, names)], names)
    seen, total = Counter[str](), Counter(names)
    columns = []
    for at, (text, unit) in enumerate(zip(names, units, strict=True)):
        seen[text] += 1
        unique = f"column {at + 1}" if not text else text if seen[text] == 1 else f"{text} #{seen[text]}"
        head = [row[at] if at < len(row) else "" for row in body]
        repeat = seen[text] if text and total[text] > 1 else 0
        columns.append(Column(unique, head, unit or spelt_unit(first_value(head)) or legend[at], repeat))
    titles = [" ".join(_filled(row)).strip() for row in rows[:first]]
    return Header(first, columns, date_column is not None, station, date_column, titles)


def _heads(row: Row, names: Row) -> bool:
    """Whether the row is one that the names were made of."""
    return all(cell.strip() in name for cell, name in zip(row, names, strict=False))


def _by_inverter(names: list[str], first: Row) -> list[str]:
    """Solar-Log sets its inverters side by side, each after a column INV that holds its number."""
    if names.count("INV") < 2 or len(first) <= max(at for at, name in enumerate(names) if name == "INV"):
        return names
    owner, owned = "", []
    for at, name in enumerate(names):
        if name == "INV":
            owner, name = f"Inverter {first[at].strip()} ", "id"
        owned.append(name and owner + name)
    return owned


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]


def _date_column(rows: Sequence[Row]) -> int | None:
    last = list(islice(filter(_numbers, reversed(rows)), 20))
    last = last or [row for row in rows if any(map(looks_like, row))][-20:]
    votes = Counter(at for row in last for at, cell in enumerate(row) if looks_like(cell))
    column, count = votes.most_common(1)[0] if votes else (None, 0)
    return column if 2 * count >= len(last) else None


def _numbers(row: Row) -> int:
    return sum(parse_number(cell) is not None for cell in row)


def _runs_of_data(rows: Sequence[Row], date_column: int | None) -> list[list[int]]:
    def is_data(row: Row) -> bool:
        if date_column is not None:
            return date_column < len(row) and looks_like(row[date_column]) is not None
        return bool(_filled(row)) and _numbers(row) >= sum(not is_missing(cell) for cell in row) / 3

    runs: list[list[int]] = [[]]
    for at, row in enumerate(rows):
        if is_data(row):
            runs[-1].append(at)
        elif _filled(row):
            runs.append([])
    with_numbers = [run for run in runs if any(_numbers(rows[at]) for at in run)]
    return with_numbers or [run for run in runs if run][-1:]


def _first_data_row(rows: Sequence[Row], date_column: int | None) -> int | None:
    runs = _runs_of_data(rows, date_column)
    if not runs:
        return None
    longest = max(reversed(runs), key=len)
    model = rows[longest[0]]

    def is_details(run: list[int], following: list[int]) -> bool:
        """Export details such as "Strings,2" look like data, but are short and have the header after them."""
        row, between = rows[run[0]], rows[run[-1] + 1 : following[0]]
        if len(row) != len(model):
            return True
        if len(run) > 10 or (date_column is not None and _numbers(row)):
            return False
        headed = any(len(_filled(other)) >= max(2, len(model) - 1) for other in between)
        return headed and _numbers(row) < max(2, _numbers(model))

    earlier = pairwise(runs[: runs.index(longest) + 1])
    first = next((run[0] for run, following in earlier if not is_details(run, following)), longest[0])
    if date_column is None and first + 1 < len(rows) and set(_filled(rows[first])) == {"-"}:
        return first + 1  # a row of units that has none
    if date_column is None and first + 1 < len(rows) and not any(map(_filled, rows[:first])):
        # A header may be mostly numbers, as in "time,1,2,3". It has words where the data has none.
        worded = any(not is_missing(cell) and parse_number(cell) is None for cell in rows[first])
        return first + (worded and _numbers(rows[first]) < _numbers(rows[first + 1]))
    return first


def _names(above: list[list[str]], width: int) -> tuple[list[str], list[str], str]:
    """Each column's name and unit, and the logger's name."""
    blank = [""] * width
    rows = [row for row in above if _filled(row)]
    if (logger := next((row for row in rows[:-1] if row[0].upper() == "TOA5"), None)) and width > 1:
        # Campbell: the logger, names, units, and how each value was averaged.
        at = max(range(rows.index(logger) + 1, len(rows)), key=lambda at: len(set(rows[at])))
        return rows[at], rows[at + 1] if at + 1 < len(rows) else blank, logger[1]
    if len(rows) > 5 and any(_filled(row)[0].startswith("Version CSV") for row in rows):
        return _sma_names(rows[-6:]), rows[-1], ""
    rows = rows[-6:]
    units = next((row for row in rows[:0:-1] if _is_units(row)), blank)
    # At the very top, A and C may be devices, which the names below need to differ.
    if units is blank and len(rows) > 1 and _is_units(rows[0]) and not _numbers(rows[0]):
        devices = _repeats(rows[1]) and not _repeats(rows[0])
        units = blank if devices or 2 * len(_filled(rows[1])) < width or _is_header(rows[0]) else rows[0]
    below_units = rows[rows.index(units) + 1 :] if units in rows else []
    rows = [row for row in rows if row is not units]
    widest = max((len(_filled(row)) for row in rows), default=0)
    if 2 * widest < width - 1 or not rows:
        return blank, units, ""
    best = max(range(len(rows)), key=lambda at: (_telling(rows[at], widest), at))
    names = rows[best]
    # Above the names a lone unit may be a detail of the export, as in "Unit,kW".
    aligned = not _numbers(units) and sum(unit_of(cell) is not None for cell in units) > 1
    units = blank if names in below_units and len(_filled(units)) < widest - 1 and not aligned else units
    # Names that repeat need the row of devices above them, or the row of quantities below.
    for at in (*range(best - 1, -1, -1), *range(best + 1, len(rows))):
        if _repeats(names):
            more = _spread(rows[at])
            pairs = zip(more, names, strict=True) if at < best else zip(names, more, strict=True)
            joined = [" ".join(pair).strip() for pair in pairs]
            names = joined if _repeats(joined) < _repeats(names) else names
    return names, units, ""


def _sma_names(rows: list[list[str]]) -> list[str]:
    """The rows are the device's name, type and serial number, the quantity, its kind, and the unit."""
    devices, _, serials, quantities, _, units = rows
    devices = [re.sub("(?i)^SN: ", "", device) for device in devices]
    if len(set(_filled(serials))) > len(set(_filled(devices))):
        devices = serials
    elif len(set(_filled(devices))) == 1 and (_repeats(quantities) or any("DcMs." in q for q in quantities)):
        # The inputs are the strings, and a model's name like "SB3.0-1AV" would be read as words.
        devices = [""] * len(devices)
    # The time column has only its format, which stands among the units.
    return [
        f"{device} {quantity}".strip() if quantity else unit if re.search("(?i)yy", unit) else ""
        for device, quantity, unit in zip(devices, quantities, units, strict=True)
    ]


def _is_header(row: Row) -> bool:
    """Whether a row that could be units names its first column, as "time,V,A" does."""
    return bool(row[0]) and not (unit_of(row[0]) or re.search(r"(?i)^[\[(-]|unit|einheit|yy|hh|^s$", row[0]))


def _is_units(row: Row) -> bool:
    cells = [cell for cell in _filled(row) if not is_missing(cell)]
    marked = sum(unit_of(cell) is not None or cell[0] + cell[-1] in ("[]", "()") for cell in cells)
    names = any(unit_of(cell) is None and read_heading(cell).quantity in ELECTRICAL for cell in cells)
    return marked > 0 and not names and 2 * marked >= len(cells) - 1


def _telling(row: Row, widest: int) -> tuple[bool, int, int]:
    known = sum(read_heading(cell).quantity not in ("", "other") for cell in _filled(row))
    return len(_filled(row)) >= widest - 1 > 0, known, len(set(_filled(row)))


def _repeats(names: Row) -> int:
    return len(_filled(names)) - len(set(_filled(names)))


def _spread(row: Row) -> list[str]:
    """A merged cell holds its text in the first column that it spans."""
    spread: list[str] = []
    for cell in row:
        spread.append(cell or (spread[-1] if spread else ""))
    return spread
