"""JSON, which is read whole, and JSON Lines, which are read a line at a time."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.sources.readers import vocabulary as words
from stringwatch.sources.readers.dates import looks_like
from stringwatch.sources.readers.formats.encoding import text_lines
from stringwatch.sources.readers.formats.json_join import side_by_side, stacked
from stringwatch.sources.readers.formats.json_records import Json, Uneven, Units, flatten, is_number, time_key
from stringwatch.sources.readers.formats.json_series import find_series
from stringwatch.sources.readers.formats.records import Record, records_table
from stringwatch.sources.readers.headings import tokens
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.table import Column, Source, Table

# Parsed, it takes many times its size.
MAX_DOCUMENT_BYTES = 32 * 2**20
# A title such as "[Header]" or "[2024-06-13 13:00]" is no JSON.
_OPENING = re.compile(r'\{\s*["}]|\[\s*([\[{"]|\]\s*$|[-\d.]+\s*,[^\]]*\]\s*(\[|$))')
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
# People comment their files, and paste them with a fence.
_REMARK = re.compile(r"^[ \t]*(//|#|```).*", re.M)
_SPACE = re.compile(r"[\s\x1a\0]*")


class NoReadings(BadInput):
    """The JSON is sound, but holds something else."""


def is_json(source: Source, opening: str) -> bool:
    opening = _REMARK.sub("", opening).lstrip()
    return bool(_OPENING.match(opening)) or (is_named_json(source) and opening[:1] in ("{", "["))


def is_named_json(source: Source) -> bool:
    return re.search(r"\.(nd)?jsonl?(\.\w+)?$", source.name, re.I) is not None


def json_table(source: Source, encoding: str, scratch: Path, notes: Notes) -> Table:
    reader = _Reader(source, encoding, notes)
    try:
        table = records_table(source, reader.records(), scratch)
        "".join(column.name for column in table.columns).encode()
    except RecursionError:
        raise BadInput(f"{source.name} is nested too deeply: export a plain list of records") from None
    except UnicodeEncodeError:
        raise BadInput(f"{source.name} has a \\u escape that is no character: export it again") from None
    time = time_key({column.name: next(filter(None, column.head), "") for column in table.columns})
    values = [column for column in table.columns if column.name != time]
    # The incidents of an earlier run have times and numbers too.
    incidents = {"kind", "severity"} <= {column.name for column in values}
    if incidents or not (reader.numbers and values) or (time is None and source.member):
        raise NoReadings(
            f"{source.name} holds no readings: give JSON with a time and numbers in each record, "
            'like [{"time": "2024-06-13T13:00:00Z", "power_w": 980}]'
        )
    columns = [replace(c, unit=reader.units.get(c.name, c.unit)) for c in table.columns]
    columns = [
        _as_time(c) if c.name == time and "time" not in (v.name for v in values) else c for c in columns
    ]
    # Numbers in quotes may be spelt in any way.
    commas = any("," in cell and is_number(cell) for column in values for cell in column.head)
    return replace(table, columns=columns, decimal=None if commas else ".", numbered=reader.numbered)


def _as_time(column: Column) -> Column:
    """Unix time is known only by its header."""
    plain = any(map(looks_like, column.head[:20])) or words.TIME.fullmatch(" ".join(tokens(column.name)))
    return column if plain else replace(column, name="time")


@dataclass(slots=True)
class _Reader:
    source: Source
    encoding: str
    notes: Notes
    units: Units = field(default_factory=dict)
    numbered: str = "line"
    numbers: bool = False

    def records(self) -> Iterator[Record]:
        for record in self._by_line() if self._has_lines() else self._whole():
            self.numbers = self.numbers or any(map(is_number, record.values()))
            yield record

    def _has_lines(self) -> bool:
        """Whether a whole value on the first line has more after it."""
        with self.source.path.open(encoding=self.encoding, errors="replace") as file:
            while (first := file.readline(MAX_DOCUMENT_BYTES)).isspace() or _REMARK.match(first):
                pass
            if not file.read(4096).strip() or not first.endswith("\n"):
                return False
        try:
            _DECODER.decode(first.lstrip("\ufeff").rstrip().rstrip(","))
        except json.JSONDecodeError:
            return False
        return True

    def _whole(self) -> list[Record]:
        if self.source.path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise BadInput(
                f"{self.source.name} is one JSON document of over {MAX_DOCUMENT_BYTES // 2**20} MiB: "
                "split it, or write it as JSON Lines, one record a line, which may be of any size"
            )
        self.numbered = "record"
        text = "".join(text_lines(self.source, self.encoding, MAX_DOCUMENT_BYTES)).lstrip("\ufeff")
        text = _REMARK.sub("", text)
        values, at = [], 0
        try:
            # Appending the replies of a device gives one document after another.
            while (at := _skip_space(text, at)) < len(text):
                value, at = _DECODER.raw_decode(text, at)
                values.append(value)
            root = values[0] if len(values) == 1 else values
            found = find_series(root)
            if not found and type(root) is dict and time_key(record := flatten(root, self.units)):
                return [record]
            found = found or sorted(find_series(root, timed=False), key=lambda one: len(one.rows))[-1:]
        except json.JSONDecodeError as error:
            raise self._broken(error.lineno, error) from None
        except Uneven as error:
            raise BadInput(f"{self.source.name}: {error}; write null for each missing value") from None
        return side_by_side(found, self.units) if found else []

    def _by_line(self) -> Iterator[Record]:
        names: list[str] = []
        for number, line in enumerate(text_lines(self.source, self.encoding, MAX_DOCUMENT_BYTES), 1):
            if not (text := line.strip("\ufeff\0\x1a \t\n").rstrip(",")) or _REMARK.match(text):
                yield {}
                continue
            try:
                value = _DECODER.decode(text)
                if type(value) is list and not any(type(cell) in (dict, list) for cell in value):
                    yield _listed(value, names, self.units)
                else:
                    yield from self._rows(value)
            except json.JSONDecodeError as error:
                if line.endswith("\n"):
                    raise self._broken(number, error) from None
                self.notes.count(
                    "Last lines that are cut off, skipped", 1, f"{self.source.name}, line {number}"
                )
            except Uneven as error:
                place = f"{self.source.name}, line {number}"
                raise BadInput(f"{place}: {error}; write null for each missing value") from None

    def _rows(self, value: Json) -> Iterator[Record]:
        if type(value) not in (dict, list):
            yield {}
        elif _may_hold_series(value) and (found := find_series(value)):
            self.numbered = "record"
            yield from stacked(found, self.units)
        else:
            yield flatten(value, self.units)

    def _broken(self, line: int, error: json.JSONDecodeError) -> BadInput:
        cause = "it ends too soon" if error.pos >= len(error.doc.rstrip()) else error.msg.removesuffix(" at")
        return BadInput(
            f"{self.source.name}, line {line}, character {error.colno}: not valid JSON "
            f"({cause[0].lower()}{cause[1:]}); mend that line, or export it again"
        )


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _may_hold_series(node: Json) -> bool:
    """A quick look, as most lines are plain records."""
    if type(node) is not dict:
        return type(node) is list and bool(node)
    if next(iter(node), "")[:1].isdigit():
        return True
    return any(type(value) is not str and _may_hold_series(value) for value in node.values())


def _listed(cells: list[Json], names: list[str], units: Units) -> Record:
    """A line that is a plain list. The first may hold the `names`."""
    if not names:
        header = all(type(cell) is str and not (is_number(cell) or looks_like(cell)) for cell in cells)
        names += cells if header else [f"column {at + 1}" for at in range(len(cells))]
        if header:
            return {}
    if len(cells) != len(names):
        raise Uneven(f"the row has {len(cells)} of {len(names)} values")
    return flatten(dict(zip(names, cells, strict=True)), units)
