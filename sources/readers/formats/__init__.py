"""Files of any format as tables. The format is told by content, not by the file's name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.formats.archives import SKIPPED, is_workbook, unpack
from stringwatch.sources.readers.formats.encoding import find_encoding
from stringwatch.sources.readers.formats.influx import is_influx, plain_csv
from stringwatch.sources.readers.formats.instruments import comtrade_table, is_comtrade_data, tdms_table
from stringwatch.sources.readers.formats.parquet import parquet_table
from stringwatch.sources.readers.formats.solarlog import is_solarlog, solarlog_tables
from stringwatch.sources.readers.formats.text import text_table
from stringwatch.sources.readers.formats.workbook import workbook_table
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.table import Source, Table

_OPENING_CHARS = 4096


def open_tables(paths: Sequence[Path], scratch: Path, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    sources = [source for path in dict.fromkeys(map(Path, paths)) for source in unpack(path, scratch, notes)]
    plain_paths = {source.path for source in sources}
    days: dict[Source, str] = {}
    for source in sources:
        if is_comtrade_data(source.path) and plain_paths & _configurations(source.path):
            continue
        if len(sources) > 1 and source.name.lower().endswith(".js") and not source.path.stat().st_size:
            notes.count(SKIPPED, 1, f"{source.name}, which is empty")  # a day that Solar-Log slept through
        elif table := _binary_table(source, options, notes):
            yield table
        else:
            encoding = find_encoding(source, options.encoding, notes)
            with source.path.open(encoding=encoding, errors="replace") as file:
                opening = file.read(_OPENING_CHARS).lstrip("\ufeff \t\n")
            if is_solarlog(source, opening):
                days[source] = encoding
            elif is_influx(opening):
                plain = plain_csv(source, encoding, scratch)
                yield text_table(plain, replace(options, encoding="utf-8"), notes)
            else:
                yield text_table(source, replace(options, encoding=encoding), notes)
    yield from solarlog_tables(days, scratch, notes)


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
