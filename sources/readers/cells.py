"""A column's cells as numbers or as labels.

Arrow's own conversions from and to Python import pandas, which takes longer than reading most files.
So arrays cross over through their buffers here.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.sources.readers.headings import unit_of

Cells = Any  # an Arrow array, or a numpy array of floats

_MISSING = re.compile(r"|[-–—_?*.]+|-?nan|n/?a|n\.a\.?|#n/a|nat|null|none|nil|no ?data|missing", re.I)
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
# Without a space a single letter makes a name, as in "1A".
_WITH_UNIT = re.compile(r"([-+]?\d[\d.,]*)(?:\s+|(?=\D\S))([^\d\s.,]\S*)")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
# Spellings that only one decimal mark explains.
_PROOF = (
    r"^\s*[-+]?((0|\d{{4,}}){0}\d+|[\d ]*{0}(\d\d?|\d{{4,}})|"
    r"[\d{1}]+{1}\d{{3}}({0}\d+|{1}\d{{3}}))\s*[a-zA-Z]{{0,3}}$"
)
PROOFS = {".": _PROOF.format(r"\.", ","), ",": _PROOF.format(",", r"\.")}


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text.strip()) is not None


def first_value(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")


def spelt_unit(text: str) -> str:
    """The unit in a cell like "1.5 kW"."""
    match = _WITH_UNIT.fullmatch(text.strip())
    return match[2] if match and unit_of(match[2]) else ""


def parse_number(text: str, decimal: str = ".", scale: float = 1.0) -> float | None:
    """The number in a cell, None if it has none. `decimal` settles only 1,234 and 1.234.

    A cell that spells its own unit is converted to its column's, which has this scale.
    """
    text = _SPACED.sub("", unicodedata.normalize("NFKC", text).strip().replace("−", "-").lstrip("'"))
    factor = 1.0
    if unit := unit_of(spelt := spelt_unit(text)):
        text, factor = text.removesuffix(spelt).rstrip(), unit.scale / scale
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        text, factor = negative[1] or negative[2], -factor
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(other, "")
    elif _GROUPED[other].fullmatch(text) and (other in text or text.count(decimal) > 1):
        text = text.replace(decimal, "")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return None if "_" in text or math.isnan(number) else number * factor


def text_array(texts: Sequence[str]) -> Cells:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def without_empty_texts(array: Cells) -> Cells:
    """Empty cells as nulls, with which a column of numbers still takes the quick cast."""
    offsets, data = text_bytes(array)
    filled = np.packbits(np.diff(offsets) > 0, bitorder="little")
    return pa.StringArray.from_buffers(len(array), *map(pa.py_buffer, (offsets, data, filled)))


def is_text(cells: Cells) -> bool:
    return isinstance(cells, pa.StringArray)


def to_numpy(array: Cells, dtype: type, missing: float = 0) -> NDArray[Any]:
    """A fixed-width Arrow array as the numpy type of the same layout."""
    if not len(array):
        return np.empty(0, dtype)
    span = slice(array.offset, array.offset + len(array))
    values: NDArray[Any] = np.frombuffer(array.buffers()[1], dtype, span.stop)[span].copy()
    if array.null_count:
        values[~_mask(array.is_valid())] = missing
    return values


def text_bytes(array: Cells) -> tuple[Ints, Ints]:
    """The offsets and the UTF-8 bytes of an array of text."""
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
    return starts, np.frombuffer(data or b"", np.uint8)


def distinct(cells: Cells) -> tuple[Ints, Cells]:
    """Each cell's index into the different texts of the column. An empty cell is the text ""."""
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        return codes, text_array(["" if v != v else f"{v:.15g}" for v in values.tolist()])
    cells = cells if is_text(cells) else pc.cast(cells, pa.string())
    encoded = pc.dictionary_encode(pc.coalesce(cells, text_array([""])[0]) if cells.null_count else cells)
    return to_numpy(encoded.indices, np.int32), encoded.dictionary


def to_texts(cells: Cells) -> list[str]:
    codes, texts = distinct(cells)
    known = texts.to_pylist()
    return [known[code] for code in codes.tolist()]


def numbers(cells: Cells, decimal: str, scale: float = 1.0) -> tuple[Floats, Bools]:
    """The values, NaN where there is none, and which cells held text that is no number."""
    unreadable = np.zeros(len(cells), bool)
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64), unreadable
    plain = cells
    if decimal == "," and is_text(cells):
        # A point may now mark thousands, so it must fail the quick cast.
        plain = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    try:
        return _floats(plain), unreadable
    except pa.ArrowInvalid:
        plain = pc.utf8_trim_whitespace(plain)
    regular = pc.match_substring_regex(plain, _PLAIN)
    values = np.full(len(cells), np.nan)
    values[_mask(regular)] = _floats(plain.filter(regular))
    odd = pc.invert(regular)
    codes, texts = distinct(cells.filter(odd))
    parsed = [(parse_number(text, decimal, scale), text) for text in texts.to_pylist()]
    values[_mask(odd)] = np.array([number for number, _ in parsed], np.float64)[codes]
    unreadable[_mask(odd)] = np.array([n is None and not is_missing(t) for n, t in parsed], bool)[codes]
    return values, unreadable


def proven_decimal(cells: Cells) -> str | None:
    """The decimal mark that some cell proves, as 12,5 and 1.234,5 prove a comma."""
    return next((mark for mark, proof in PROOFS.items() if first_match(cells, proof) is not None), None)


def first_match(cells: Cells, pattern: str) -> int | None:
    found = matches(cells, pattern) if is_text(cells) else np.zeros(0, bool)
    return int(found.argmax()) if found.any() else None


def matches(texts: Cells, pattern: str) -> Bools:
    return _mask(pc.match_substring_regex(texts, pattern))


def joined(columns: Sequence[Cells]) -> Cells:
    return pa.concat_arrays(columns)


def blank(cells: Cells) -> Bools:
    codes, texts = distinct(cells)
    mask: Bools = matches(texts, r"^\s*$")[codes]
    return mask


def text_at(cells: Cells, row: int) -> str:
    return str(distinct(cells[row : row + 1])[1][0].as_py())


def _floats(array: Cells) -> Floats:
    return to_numpy(pc.cast(array, pa.float64(), safe=False), np.float64, np.nan)


def _mask(array: Cells) -> Bools:
    return to_numpy(pc.cast(array, pa.uint8()), np.uint8).astype(bool)
