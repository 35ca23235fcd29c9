"""Units that a line above the header gives for the words of the header, as in "U[V], I[mA], P[W]"."""

import re
from collections.abc import Sequence

from stringwatch.sources.readers.headings import unit_of

_WORD = r"[^\W\d_]+"
_ENTRY = re.compile(
    rf"(?<![^\W_])({_WORD})(?: ?[\[(]([^\[\]()]{{1,12}})[\])]|(?: ?[=:] ?| in )(?=([^\s,;\d][^\s,;]*)))"
)


def legend_units(lines: Sequence[str], names: Sequence[str]) -> list[str]:
    """The unit of each name, or ""."""
    legend: dict[str, str] = {}
    for line in lines:
        entries = {
            _key(word): bracketed or bare
            for word, bracketed, bare in _ENTRY.findall(line[:2000])
            if bracketed or unit_of(bare)
        }
        known = [word for word, unit in entries.items() if unit_of(unit)]
        # One entry alone may be a title, as in "Roof (W)" or "Block: A".
        if len(known) > 1:
            legend |= entries
    units = [{legend[key] for key in map(_key, re.findall(_WORD, name)) if key in legend} for name in names]
    return [found.pop() if len(found) == 1 else "" for found in units]


def _key(word: str) -> str:
    return word if len(word) == 1 else word.casefold()  # t is the time and T a temperature
