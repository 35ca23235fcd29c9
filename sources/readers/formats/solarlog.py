"""Solar-Log's minYYMMDD.js. A row is the time and a block of unnamed numbers for each device.

An inverter's block is its AC power, each string's power and the day's Wh. Each string's voltage and a
temperature may follow. The day's Wh is found as the sum of the AC power, and that places the rest.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.cells import parse_number
from stringwatch.sources.readers.formats.archives import SKIPPED
from stringwatch.sources.readers.formats.encoding import text_lines
from stringwatch.sources.readers.formats.records import Record, records_table
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.table import Source, Table

_START = re.compile(r"^m\[mi\+\+\] *=", re.M)
_ROW = re.compile(r'm\[mi\+\+\] *= *"(\d\d\.\d\d\.\d{2,4}) (\d\d):(\d\d)(:\d\d)?\|([-\d.;| ]*)"')
_LEAST_WH = 20
_ENOUGH_DAYS = 3
_HOTTEST_C = 110
Block = tuple[int, int]  # the device's number, and how many values it has


@dataclass(slots=True)
class _Evidence:
    peaks: Floats
    counters: Counter[int] = field(default_factory=Counter)  # days on which each place held the day's Wh


def is_solarlog(source: Source, opening: str) -> bool:
    if _START.search(opening):
        return True
    if source.name.lower().endswith(".js") and re.match(r"var |\w+\[\w+\+\+\]", opening):
        raise BadInput(f"{source.name} holds no readings: give Solar-Log's minYYMMDD.js, or their folder")
    return False


def solarlog_tables(days: dict[Source, str], scratch: Path, notes: Notes) -> Iterator[Table]:
    """`days` are the files and their encodings. They are judged together: a dark day shows no layout."""
    evidence: dict[Block, _Evidence] = {}
    for source, encoding in days.items():
        _examine(source, encoding, evidence)
    names = {block: _names(block, evidence) for block in evidence}
    if days and not any(names.values()):
        raise BadInput(
            f"{next(iter(days)).name}: no Solar-Log block has a day's energy that follows its power, so its "
            "values cannot be told apart: give the files of whole days with some sun"
        )
    for (device, width), known in names.items():
        if len(known) < width:
            what = "Solar-Log values that are not certainly an inverter's power, energy or voltage, not read"
            notes.count(what, width - len(known), f"value {len(known) + 1} of device {device}")
    for source, encoding in days.items():
        table = records_table(source, _records(source, encoding, names, notes), scratch)
        if table.columns:
            yield replace(table, columns=[replace(c, unit=_unit(c.name)) for c in table.columns])
        else:
            notes.count(SKIPPED, 1, f"{source.name}, which has no whole row")


def _unit(name: str) -> str:
    return name.partition("(")[2].rstrip(")")


def _blocks(row: re.Match[str]) -> Iterator[tuple[Block, list[str]]]:
    for device, text in enumerate(row[5].split("|"), 1):
        if text.strip():
            cells = text.removesuffix(";").split(";")
            yield (device, len(cells)), cells


def _records(source: Source, encoding: str, names: dict[Block, list[str]], notes: Notes) -> Iterator[Record]:
    for number, line in enumerate(text_lines(source, encoding), 1):
        record: Record = {}
        if row := _ROW.search(line):
            record["Time"] = f"{row[1]} {row[2]}:{row[3]}{row[4] or ''}"
            for block, cells in _blocks(row):
                record.update(zip(names[block], cells, strict=False))
        if broken := line.count("m[mi") - bool(row):
            notes.count("Solar-Log rows that are cut off, skipped", broken, f"{source.name}, line {number}")
        yield record


def _examine(source: Source, encoding: str, evidence: dict[Block, _Evidence]) -> None:
    days = defaultdict[tuple[Block, str], list[list[float]]](list)
    for row in filter(None, map(_ROW.search, text_lines(source, encoding))):
        for block, cells in _blocks(row):
            known = evidence.get(block)
            if not known or known.counters.total() < _ENOUGH_DAYS:
                hour = int(row[2]) + int(row[3]) / 60
                days[block, row[1]].append([hour, *(parse_number(cell) or 0 for cell in cells)])
    for (block, _), rows in days.items():
        hours, *columns = np.array(sorted(rows)).T
        known = evidence.setdefault(block, _Evidence(np.zeros(len(columns))))
        known.peaks = np.maximum(known.peaks, np.abs(columns).max(axis=1))
        known.counters.update(at for at in range(1, len(columns)) if _sums(columns[at], columns[0], hours))


def _sums(counter: Floats, power_w: Floats, hours: Floats) -> bool:
    # Some inverters forget the day's count when they go to sleep, and gaps in the log are not summed.
    steps = (counter[1:] > 0) & (np.diff(hours) < 1.01)
    energy_wh = ((power_w[1:] + power_w[:-1]) / 2 * np.diff(hours))[steps].sum()
    rises = np.diff(counter)[steps]
    steady = -rises[rises < 0].sum() < 0.05 * energy_wh
    return bool(energy_wh > _LEAST_WH and steady and 0.7 < rises.sum() / energy_wh < 1.4)


def _counter_place(block: Block, evidence: dict[Block, _Evidence]) -> int | None:
    own, width = evidence[block], block[1]
    if own.counters:
        (place, days), *rivals = own.counters.most_common(2)
        return None if rivals and rivals[0][1] == days else place
    # An inverter that never ran is laid out as its like, or as most are.
    like = sum((other.counters for (_, size), other in evidence.items() if size == width), Counter[int]())
    place = max(like, key=like.__getitem__, default=width // 2)
    return place if place and not own.peaks[: place + 1].any() else None


def _names(block: Block, evidence: dict[Block, _Evidence]) -> list[str]:
    """The names of a block's first values, as far as they are certain."""
    if (place := _counter_place(block, evidence)) is None:
        return []
    strings, rest = range(1, place), evidence[block].peaks[place + 1 :]
    names = ["AC power (W)", *(f"string {n} power (W)" for n in strings), "daily energy (Wh)"]
    # After one string, one small value may be a module's voltage or a temperature.
    doubtful = len(strings) == len(rest) == 1 and 0 < rest[0] <= _HOTTEST_C
    if len(rest) - len(strings) in (0, 1) and not doubtful:
        names += [f"string {n} voltage (V)" for n in strings]
    if len(names) == block[1] - 1 and rest[-1] <= _HOTTEST_C and not doubtful:
        names.append("internal temperature (°C)")
    return [f"Inverter {block[0]} {name}" for name in names]
