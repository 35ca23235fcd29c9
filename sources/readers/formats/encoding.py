"""The encoding of a text file."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.formats.code_page import likely_code_page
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
        if len(re.findall(rb"\0+|[\1-\x08]", block[:512])) > (block.count(b"\n", 0, 512) > 2):
            raise BadInput(f"{source.name} is not a table: give CSV, JSON, xlsx, Parquet, TDMS or COMTRADE")
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block:
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(source, block, notes)
            block = file.read(_BLOCK_BYTES)
    return "utf-8"


def as_text(source: Source, stated: str | None, scratch: Path, notes: Notes) -> tuple[Source, str]:
    """The file and its encoding. For UTF-8 with stray bytes, as two programs leave it, a mended copy."""
    said: list[str] = []
    encoding = find_encoding(source, stated, Notes(said.append))
    if not said or not _is_mostly_utf8(source):
        for line in said:
            notes.say(line)
        return source, encoding
    notes.say(f"{source.name} is UTF-8 but for some bytes, which are read as cp1252")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    with (
        source.path.open(encoding="utf-8", errors="surrogateescape") as file,
        tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=scratch, delete=False) as copy,
    ):
        while block := file.read(_BLOCK_BYTES):
            copy.write(block.translate(strays))
    return replace(source, path=Path(copy.name)), "utf-8"


def _is_mostly_utf8(source: Source) -> bool:
    with source.path.open(encoding="utf-8", errors="replace") as file:
        text = file.read(_BLOCK_BYTES)
    wide, strays = len(text) - len(text.encode("ascii", "ignore")), text.count("\ufffd")
    return wide > 3 * strays


def _code_page(source: Source, block: bytes, notes: Notes) -> str:
    # Each stretch of words counts once, however many rows repeat it. Digits end no two-byte character.
    stretches = dict.fromkeys(re.findall(rb"[\x40-\xff]+", block))
    text = b" ".join([stretch for stretch in stretches if not stretch.isascii()][:400])[:8000]
    name = likely_code_page(text)
    # Western text has lone accents and signs, where other scripts have runs of high bytes.
    if name is None and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", text):
        name = "cp1252"
    if name is None:
        from charset_normalizer import from_bytes

        best = from_bytes(
            b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
        ).best()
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
