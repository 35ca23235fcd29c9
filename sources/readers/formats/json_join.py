"""Several series as the rows of one table."""

from collections import Counter
from collections.abc import Iterator

from stringwatch.sources.readers.formats.json_records import VALUE, Units, is_number
from stringwatch.sources.readers.formats.json_series import Series
from stringwatch.sources.readers.formats.records import Record
from stringwatch.sources.readers.headings import read_heading


def side_by_side(found: list[Series], units: Units) -> list[Record]:
    """Each series gets columns of its own, and rows of one time are joined. Fills `units`."""
    rows: dict[tuple[str, int], Record] = {}
    times: dict[tuple[str, ...], set[str]] = {}
    repeats = Counter[tuple[str, ...]]()
    shared = set(found[0].name).intersection(*(series.name for series in found))
    time = found[0].time if all(series.time == found[0].time for series in found) else "time"
    labelled: list[Record] = []
    for series in found:
        keys = _keys(series)
        value = _lone_value(series, keys)
        words = [word for word in series.name if word not in shared or (value and _tells_quantity(word))]
        name = " ".join(dict.fromkeys(words or series.name[-1:] * bool(value)))
        stamps = [row.get(series.time or "", "") for row in series.rows]
        if not value and (len(set(stamps)) < len(stamps) or {"entity_id", "string"} & set(keys)):
            labelled += _stacked(series, name, time, units)  # its rows say whose they are
            continue
        # Pages of one series share a name. So may different series, but those share their times too.
        known = times.setdefault(identity := (name, *keys), set())
        repeats[identity] += 2 * len(known.intersection(stamps)) > max(2, len(stamps))
        known.update(stamps)
        name += f" {repeats[identity] + 1}" * bool(repeats[identity])
        columns = {key: (name if key == value else f"{name} {key}").strip() or key for key in keys}
        own = _units(series, keys)
        seen = Counter[str]()
        for stamp, row in zip(stamps, series.rows, strict=True):
            seen[stamp] += 1
            joined = rows.setdefault((stamp, seen[stamp]), {time or "time": stamp})
            for key in keys:
                if key in row:
                    joined[columns[key]] = _cell(row[key], columns[key], own[key], units)
    return [*rows.values(), *labelled]


def stacked(found: list[Series], units: Units) -> Iterator[Record]:
    """Rows under a label, for series that come one after another and cannot all be held."""
    for series in found:
        name = " ".join(series.name)
        if name and (value := _lone_value(series, keys := _keys(series))):
            unit = {"unit": unit_text} if (unit_text := _units(series, keys)[value]) else {}
            for row in series.rows:
                yield {
                    "time": row.get(series.time or "", ""),
                    "name": name,
                    "value": row.get(value, ""),
                    **unit,
                }
        else:
            yield from _stacked(series, name, series.time, units)


def _stacked(series: Series, name: str, time: str | None, units: Units) -> Iterator[Record]:
    own = _units(series, _keys(series))
    for row in series.rows:
        record = {"device": name} if name else {}
        for key, text in row.items():
            record[time if key == series.time and time else key] = _cell(text, key, own.get(key, ""), units)
        yield record


def _keys(series: Series) -> list[str]:
    return list(dict.fromkeys(key for row in series.rows for key in row if key != series.time))


def _lone_value(series: Series, keys: list[str]) -> str | None:
    return keys[0] if len(keys) == 1 and series.time and VALUE.fullmatch(keys[0]) else None


def _units(series: Series, keys: list[str]) -> Units:
    """A unit that names no key is that of the only numbers, or of all if none says what it is."""
    numbers = {key for row in series.rows[:300] for key in keys if is_number(row.get(key))}
    common = len(numbers) == 1 or not any(map(_tells_quantity, numbers))
    lone = series.units.get("", "") if common else ""
    return {key: series.units.get(key, lone if key in numbers or len(keys) == 1 else "") for key in keys}


def _cell(text: str, column: str, unit: str, units: Units) -> str:
    differs = unit and units.setdefault(column, unit) != unit
    return f"{text} {unit}" if differs and text[-1:].isdigit() else text


def _tells_quantity(word: str) -> bool:
    return read_heading(word).quantity not in ("", "other")
