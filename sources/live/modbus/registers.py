"""Numbers and text out of 16-bit registers."""

import math
import struct
from collections.abc import Sequence

# By type: how struct reads it, and the values that stand for "none".
_TYPES: dict[str, tuple[struct.Struct, tuple[float, ...]]] = {
    "u16": (struct.Struct(">H"), (0xFFFF,)),
    "i16": (struct.Struct(">h"), (-0x8000,)),
    "u32": (struct.Struct(">I"), (0xFFFF_FFFF,)),
    "i32": (struct.Struct(">i"), (-0x8000_0000,)),
    "f32": (struct.Struct(">f"), (-math.inf, math.inf)),
}
WIDTHS = {name: form.size // 2 for name, (form, _) in _TYPES.items()}


def number(words: Sequence[int], at: int, kind: str) -> float:
    """High word first. NaN for a marker."""
    form, markers = _TYPES[kind]
    (value,) = form.unpack(_octets(words[at : at + WIDTHS[kind]]))
    return math.nan if value in markers else float(value)


def text(words: Sequence[int]) -> str:
    """Without control characters, as it is shown on terminals."""
    decoded = _octets(words).partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, decoded)).strip()


def _octets(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)
