"""Dates and times of day in any usual spelling, a whole column at once.

Cells with their digits blanked fall into a few shapes. Each shape is matched once, and numpy then picks
the digits of all its cells by position.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pyarrow as pa

from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND
from stringwatch.sources.readers.cells import Cells, distinct, text_bytes

_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt|apr avr abr|may mai mei mag|jun juin giu|jul juil lug|"
    "aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_WORD = r"(?P<word>[a-z\x80-\xff]{3,10})\.?"
_DATES = (
    r"(?P<year>\d{4})[-/. ] ?(?P<month>\d\d?)[-/. ] ?(?P<day>\d\d?)\.?",
    r"(?P<year>\d{4})\xe5\xb9\xb4(?P<month>\d\d?)\xe6\x9c\x88(?P<day>\d\d?)\xe6\x97\xa5",  # 年月日
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T _]\d)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_WORD}[-/, ]*(?P<year>\d{{4}}|\d\d)",
    rf"{_WORD}[-/ ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_TIME = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d|(?<=:)\d(?!\d))"
    r"(?:[:.]?(?P<seconds>\d\d|(?<=:)\d(?!\d))(?:[.,:](?P<part>\d{1,9})\d*)?)?)?"
    r"(?:\s|\xc2\xa0|\xe2\x80\xaf)*(?:(?P<half>[ap])\.? ?m\.?)?\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?\s*\(?(?P<dst>DST)?\)?"
)
_COMPACT = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:(?P<hour>\d\d)(?P<minute>\d\d)(?P<seconds>\d\d)?)?"
_SPELLINGS = [
    re.compile(rf"[\s'=\"]*{body}[\s\"]*".encode(), re.I)
    for body in (
        rf"{_WEEKDAY}{_WORD}[-/ ]*(?P<day>\d\d?)[, ]+(?=\d\d?:){_TIME}[, ]+(?P<year>\d{{4}})",
        *(rf"{_WEEKDAY}{date}(?:(?:T|(?:[\s_,:-]|\xc2\xa0)+){_TIME})?" for date in _DATES),
        rf"(?=\d\d?:\d[\d:]){_TIME}",  # 1:2 is rather a string's name
        _COMPACT,
    )
]
_ZERO = ord("0")


@lru_cache(maxsize=4096)
def _spelling(shape: bytes) -> re.Match[bytes] | None:
    match = next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)
    word = match and match.groupdict().get("word")
    return None if word and not month_number(word) else match


def month_number(word: bytes) -> int:
    """0 if the word is no month."""
    name = word.decode(errors="ignore").lower()
    return _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)


def looks_like(text: str) -> str | None:
    """Whether a cell is a "date", with or without a time, or a "time" of day. Bare digits are neither."""
    match = _spelling(re.sub(rb"\d", b"0", text[:80].encode()))
    if match is None or match.re is _SPELLINGS[-1]:
        return None
    return "date" if "year" in match.re.groupindex else "time"


@dataclass(frozen=True, slots=True)
class Stamps:
    """Parsed cells. Where `loose`, the cell did not say which of `month` and `day` is which."""

    read: Bools
    year: Ints
    month: Ints
    day: Ints
    of_day_ns: Ints  # with any stated offset from UTC taken off
    loose: Bools
    dotted: Bools
    zoned: Bools
    summer: Bools  # marked DST

    @classmethod
    def parse(cls, texts: Cells) -> Self:
        offsets, data = text_bytes(texts)
        blanked = np.where(data - np.uint8(_ZERO) < 10, np.uint8(_ZERO), data)
        kinds, shapes = distinct(
            pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(blanked))
        )
        read, loose, dotted, zoned, summer = np.zeros((5, len(texts)), bool)
        year, month, day, of_day_ns = np.zeros((4, len(texts)), np.int64)
        stamps = cls(read, year, month, day, of_day_ns, loose, dotted, zoned, summer)
        for kind, shape in enumerate(shapes.to_pylist()):
            if len(shape) < 80 and (match := _spelling(shape.encode())):
                rows = np.flatnonzero(kinds == kind)
                stamps._fill(rows, match, data, offsets[rows])
        return stamps

    def _fill(self, rows: Ints, match: re.Match[bytes], data: Ints, starts: Ints) -> None:
        found = {name: text for name, text in match.groupdict().items() if text}

        def field(*names: str, default: int = 0) -> Ints:
            name = next((name for name in names if name in found), None)
            value = np.full(len(rows), 0 if name else default, np.int64)
            for at in range(*match.span(name)) if name else ():
                value = value * 10 + data[starts + at] - _ZERO
            return value

        hour, minute, seconds = field("hour"), field("minute"), field("seconds")
        self.read[rows] = (hour * 60 + minute <= 24 * 60) & (minute < 60) & (seconds <= 60)
        if "half" in found:
            hour = hour % 12 + 12 * (found["half"] in b"pP")
        offset = field("zone_hour") * HOUR + field("zone_minute") * MINUTE
        part = field("part") * 10 ** (9 - len(found.get("part", b"")))
        clock = hour * HOUR + minute * MINUTE + seconds * SECOND + part
        self.of_day_ns[rows] = clock + (offset if found.get("sign") == b"-" else -offset)
        self.year[rows] = field("year", default=1970)
        self.month[rows] = (
            month_number(found["word"]) if "word" in found else field("month", "second", default=1)
        )
        self.day[rows] = field("day", "first", default=1)
        self.loose[rows] = "first" in found
        self.dotted[rows] = found.get("mark") == b"."
        self.zoned[rows] = "utc" in found or "sign" in found
        self.summer[rows] = "dst" in found

    def days(self, order: str) -> tuple[Ints, Bools]:
        """Days since 1970 with loose dates read in this order, and which cells are real dates then."""
        year, month, day = self.year, self.month, self.day
        if order == "mdy":
            month, day = np.where(self.loose, day, month), np.where(self.loose, month, day)
        elif order == "ymd":
            year, day = np.where(self.loose, day, year), np.where(self.loose, year, day)
        days, real = calendar_days(np.where(year < 100, (year + 30) % 100 + 1970, year), month, day)
        return days, real & self.read

    def times(self, order: str) -> tuple[Ints, Bools]:
        days, real = self.days(order)
        return days * DAY + self.of_day_ns, real


def calendar_days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Days since 1970, and which are dates from then until 2200."""
    months = ((year.clip(1970, 2199) - 1970) * 12 + month.clip(1, 12) - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    real = (year >= 1970) & (year < 2200) & (month >= 1) & (month <= 12)
    return first + day.clip(1, 31) - 1, real & (day >= 1) & (day <= following - first)
