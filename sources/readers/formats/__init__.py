"""Files of any format as tables. The format is told by content, not by the file's name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.formats.archives import SKIPPED, is_workbook, unpack, wrong_count
from stringwatch.sources.readers.formats.day_files import with_days
from stringwatch.sources.readers.formats.day_rows import as_long
from stringwatch.sources.readers.formats.encoding import as_text
from stringwatch.sources.readers.formats.influx import is_influx, plain_csv
from stringwatch.sources.readers.formats.instruments import comtrade_table, is_comtrade_data, tdms_table
from stringwatch.sources.readers.formats.json_text import NoReadings, is_json, is_named_json, json_table
from stringwatch.sources.readers.formats.parquet import parquet_table
from stringwatch.sources.readers.formats.solarlog import is_solarlog, solarlog_tables
from stringwatch.sources.readers.formats.text import text_table
from stringwatch.sources.readers.formats.workbook import workbook_table
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.table import Source, Table

_OPENING_CHARS = 4096
_LEAST_JSON_ROWS = 12


def open_tables(paths: Sequence[Path], scratch: Path, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    tables = [as_long(table, notes) for table in _as_written(paths, scratch, options, notes)]
    yield from with_days(tables, options)


def _as_written(paths: Sequence[Path], scratch: Path, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    given = {path: unpack(path, scratch, notes) for path in dict.fromkeys(map(Path, paths))}
    plain_paths = {source.path for sources in given.values() for source in sources}
    days: dict[Source, str] = {}
    for path, sources in given.items():
        mixed, skipped = not all(map(is_named_json, sources)), 0
        for source in sources:
            if is_comtrade_data(source.path) and plain_paths & _configurations(source.path):
                continue
            try:
                table = _open(source, scratch, options, notes, days)
                if table and mixed and _is_stray(source) and len(table.columns[0].head) < _LEAST_JSON_ROWS:
                    raise NoReadings(f"{source.name} has too few rows")
            except BadInput as error:
                # Folders hold settings and reports as JSON too, and Solar-Log leaves empty files.
                other = _is_stray(source) and (mixed or isinstance(error, NoReadings))
                if not (other or (len(plain_paths) > 1 and _is_empty_script(source))):
                    raise
                notes.count(SKIPPED, 1, str(error).partition(": give")[0])
                skipped += 1
            else:
                yield from [table] if table else []
        if skipped == len(sources) and sources[0].member:
            raise wrong_count(str(path), 0)
    yield from solarlog_tables(days, scratch, notes)


def _is_stray(source: Source) -> bool:
    return source.member and is_named_json(source)


def _is_empty_script(source: Source) -> bool:
    return source.name.lower().endswith(".js") and not source.path.stat().st_size


def _open(
    source: Source, scratch: Path, options: ReadOptions, notes: Notes, days: dict[Source, str]
) -> Table | None:
    """None for a Solar-Log file, which joins `days` to be read with the others."""
    if table := _binary_table(source, options, notes):
        return table
    source, encoding = as_text(source, options.encoding, scratch, notes)
    with source.path.open(encoding=encoding, errors="replace") as file:
        opening = file.read(_OPENING_CHARS).lstrip("\ufeff \t\n")
    if is_solarlog(source, opening):
        days[source] = encoding
        return None
    if is_json(source, opening):
        return json_table(source, encoding, scratch, notes)
    if _is_stray(source):
        raise NoReadings(f"{source.name} is not JSON")
    if is_influx(opening):
        source, encoding = plain_csv(source, encoding, scratch), "utf-8"
    return text_table(source, replace(options, encoding=encoding), notes)


def _configurations(path: Path) -> set[Path]:
    return {path.with_suffix(".cfg"), path.with_suffix(".CFG")}


def _binary_table(source: Source, options: ReadOptions, notes: Notes) -> Table | None:
    with source.path.open("rb") as file:
        magic = file.read(4)
    if not magic:
        raise BadInput(f"{source.name} is empty: export it again")
    if magic == b"PAR1":
        return parquet_table(source)
    if magic == b"TDSm":
        return tdms_table(source)
    if is_workbook(source.path):
        return workbook_table(source, options, notes)
    if source.path.suffix.lower() in (".cfg", ".cff") or is_comtrade_data(source.path):
        return comtrade_table(source)
    return None
