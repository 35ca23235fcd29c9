"""The encoding of a text file."""

import codecs
import re
from collections.abc import Iterator

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.table import Source

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_BYTES = 2**20


def find_encoding(source: Source, stated: str | None, notes: Notes) -> str:
    with source.path.open("rb") as file:
        block = file.read(_BLOCK_BYTES)
        if marked := next((name for mark, name in _MARKS.items() if block.startswith(mark)), stated):
            return marked
        for name, high_bytes in (("utf-16-le", block[1:400:2]), ("utf-16-be", block[0:400:2])):
            if high_bytes.count(0) > 0.8 * len(high_bytes):
                return name
        if re.search(rb"[\0-\x08]", block[:512]):
            raise BadInput(f"{source.name} is not a table: give CSV, xlsx, Parquet, TDMS or COMTRADE")
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block:
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(source, block, notes)
            block = file.read(_BLOCK_BYTES)
    return "utf-8"


def _code_page(source: Source, block: bytes, notes: Notes) -> str:
    text = b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    # Western text has lone accents and signs, where other scripts have runs of high bytes.
    name: str | None = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", text):
        from charset_normalizer import from_bytes

        best = from_bytes(text).best()
        name = best.encoding if best else None
    if name is None:
        raise BadInput(f"{source.name} is not UTF-8 and its encoding cannot be told: pass --encoding")
    notes.say(f"Text that is not UTF-8 is read as {name}; if names look wrong, pass --encoding")
    return name


def text_lines(source: Source, encoding: str, most_chars: int = 2**20) -> Iterator[str]:
    try:
        with source.path.open(encoding=encoding) as file:
            while line := file.readline(most_chars + 1):
                if len(line) > most_chars:
                    raise BadInput(
                        f"{source.name} has a line of over {most_chars:,} characters: give one row a line"
                    )
                yield line
    except UnicodeError:
        raise BadInput(f"{source.name} is not {encoding} text: pass the right --encoding") from None
