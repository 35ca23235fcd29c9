"""Dates within other text: the lines above a table, a file's name and its folders."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from stringwatch.sources.readers.dates import month_number
from stringwatch.sources.readers.table import Table

PLACES = ("a line above the header", "the file's name", "the folder")  # the most trusted first
_TITLE, _NAME, _FOLDER = range(3)
_EARLIEST_YEAR = 1990
_WORD = r"(?<![^\W\d_])[^\W\d_]{3,10}"
_DATE = re.compile(
    r"(?<!\d)(?:"
    r"(?P<iso>\d{4}(?:[-_./ ]\d\d?[-_./ ]|[年년] ?\d\d?[月월] ?)\d\d?)|"
    r"(?P<loose>\d\d?(?P<mark>[-_./])\d\d?(?P=mark)\d{4})|"
    r"(?<!\d\.)(?P<short>\d\d?(?P<sign>[-_./])\d\d?(?P=sign)\d\d)(?![-_./]\d)|"
    rf"(?P<worded>\d\d?[-_. ]*{_WORD}[-_., ]*\d{{4}}|{_WORD}[-_. ]*\d\d?[-_, ]+\d{{4}}(?![-_.]\d))|"
    r"(?P<eight>\d{8})(?:(?:[01]\d|2[0-3])[0-5]\d[0-5]\d)?|(?P<six>\d{6})"
    r")(?!\d)"
)
_IN_FOLDERS = re.compile(r"/(\d{4})[-_/]?(\d\d?)/(\d\d?)(?:/[^/]*){0,2}$")
_SAYS_DATE = re.compile(r"(?:\b(?:dat[eao]|datum|day|tag|dag|fecha|jour|giorno)|日期|日付)\W*$", re.I)
_SAYS_OTHER = re.compile(
    r"exported|export (?:date|time)|exportiert|created|generated|printed|erstellt|install|commission|"
    r"inbetrieb|calibrat|firmware|version",
    re.I,
)
_SAYS_SERIAL = re.compile(r"(?<![a-z])(?:s[/_]?n|seri[ae]\w*?|id|nr|no)[\W_]*$", re.I)


@dataclass(frozen=True, slots=True)
class Written:
    place: int  # in `PLACES`
    form: str
    text: str
    readings: dict[str, date]  # by the order of its parts; none if it is no real date
    weak: bool  # it may as well be some other number


def written_dates(table: Table, order: str | None) -> list[Written]:
    found = [one for line in table.titles for one in _search(line, _TITLE, order)]
    found += _search(table.source.stem, _NAME, order)
    folder = Path(table.source.name).absolute().parent
    if split := _IN_FOLDERS.search(f"{folder.as_posix()}/{table.source.stem}"):
        text = "/".join(split.groups())
        found.append(Written(_FOLDER, "split", text, _readings("iso", text, order), False))
    # Further up, a date is more likely that of a download or a backup.
    return found + [one for name in folder.parts[:-3:-1] for one in _search(name, _FOLDER, order)][:1]


def _search(line: str, place: int, order: str | None) -> Iterator[Written]:
    start = at = 0
    while match := _DATE.search(line, at):
        form = next(name for name, text in match.groupdict().items() if text)
        if form == "worded" and not month_number(re.sub(r"[\W\d_]", "", match[form]).encode()):
            at = match.start() + 1
            continue
        before, start = line[start : match.start()], match.end()
        at = start
        labelled, bare = bool(_SAYS_DATE.search(before)), form in ("short", "eight", "six")
        if place == _TITLE and (_SAYS_OTHER.search(before) or (bare and not labelled and match[0] != line)):
            continue
        if not (bare and _SAYS_SERIAL.search(before)):
            weak = form == "six" and not labelled
            yield Written(place, form, match[form], _readings(form, match[form], order), weak)


def _readings(form: str, text: str, order: str | None) -> dict[str, date]:
    parts = re.findall(r"\d+", text)
    if form == "iso":
        spelt = {"ymd": parts}
    elif form == "worded":
        spelt = {"dmy": [parts[0], str(month_number(re.sub(r"[\W\d_]", "", text).encode())), parts[1]]}
    elif form == "eight":
        year_last = [text[:2], text[2:4], text[4:]]
        spelt = {"ymd": [text[:4], text[4:6], text[6:]], "dmy": year_last, "mdy": year_last}
    else:
        parts = [text[:2], text[2:4], text[4:]] if form == "six" else parts
        # Nobody writes the month first with dots.
        orders = [order or "dmy"] if "." in text else ["dmy", "mdy", "ymd"]
        spelt = {one: parts for one in orders if one != "ymd" or form != "loose"} or {"dmy": parts}
    readings = {one: day for one, cells in spelt.items() if (day := _date(one, cells))}
    if form == "eight" and "ymd" in readings:
        return {"ymd": readings["ymd"]}
    if order and len(spelt) > 1 and order in spelt:
        return {order: readings[order]} if order in readings else {}
    return readings


def _date(order: str, parts: list[str]) -> date | None:
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    year += 2000 * (len(parts[order.index("y")]) == 2)
    try:
        return date(year, month, day) if _EARLIEST_YEAR <= year <= date.today().year + 1 else None
    except ValueError:
        return None
