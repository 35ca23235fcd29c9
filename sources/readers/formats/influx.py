"""InfluxDB's annotated CSV, where each of many tables brings its own annotations and header."""

import csv
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.formats.encoding import text_lines
from stringwatch.sources.readers.table import Source

_OPENING = re.compile(r'"?#(group|datatype|default)"?,|("")?,"?result"?,"?table"?,')
_HEADER = re.compile(r'("")?,"?(result"?,"?table|error"?,"?reference)\b')


def is_influx(opening: str) -> bool:
    return _OPENING.match(opening) is not None


def plain_csv(source: Source, encoding: str, scratch: Path) -> Source:
    """A copy with one header over all the columns. Every row stays on its line, for the messages."""
    headers = (_cells(source, line) for line, kind in _lines(source, encoding) if kind == "header")
    names = list(dict.fromkeys(name for header in headers for name in header))
    if names[1:3] == ["error", "reference"]:
        raise BadInput(f"{source.name} holds an error from InfluxDB and no readings: run the query again")
    own: list[str] = []
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", dir=scratch, delete=False) as copy:
        writer = csv.writer(copy, lineterminator="\n")
        for line, kind in _lines(source, encoding):
            if kind == "header":
                writer.writerow([] if own else names)
                own = _cells(source, line)
            elif kind == "annotation":
                copy.write("\n")
            elif own == names or len(cells := _cells(source, line)) != len(own):
                copy.write(line)
            else:
                by_name = dict(zip(own, cells, strict=True))
                writer.writerow([by_name.get(name, "") for name in names])
    return replace(source, path=Path(copy.name))


def _lines(source: Source, encoding: str) -> Iterator[tuple[str, str]]:
    annotated = False
    for line in text_lines(source, encoding):
        if line.startswith(("#", '"#')):
            annotated = True
            yield line, "annotation"
        elif line.strip(", \n") and (annotated or _HEADER.match(line)):
            annotated = False
            yield line, "header"
        else:
            yield line, "row"


def _cells(source: Source, line: str) -> list[str]:
    try:
        return next(csv.reader([line]), [])
    except csv.Error:
        raise BadInput(f"{source.name} has a cell that is too long: export it without that field") from None
