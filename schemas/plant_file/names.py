"""Name ranges: "inv{01..20}" stands for twenty names."""

import re
from itertools import product
from math import prod
from typing import Any

from stringwatch.schemas.limits import MAX_GROUP_STRINGS, MAX_NAME_CHARS
from stringwatch.schemas.plant_file.table import Table

_RANGE = re.compile(r"\{([0-9]{1,9})\.\.([0-9]{1,9})\}")


def expand(pattern: Any, table: Table, most: int) -> list[str]:
    """The names in order. More than `most` are refused before any is made."""
    if not isinstance(pattern, str) or not 0 < len(pattern) <= MAX_NAME_CHARS or "\0" in pattern:
        raise table.error(f"a name is 1 to {MAX_NAME_CHARS} characters in quotes, unlike {pattern!r:.60}")
    parts = _RANGE.split(pattern)
    ranges = [range(int(first), int(last) + 1) for first, last in zip(parts[1::3], parts[2::3], strict=True)]
    count = prod(map(len, ranges))
    if count == 0:
        raise table.error(f"a range in {pattern!r} runs backwards: put the smaller number first")
    if count > most:
        raise table.error(f"{pattern!r} stands for {count} names, over the limit of {most}")
    choices = [[parts[0]]]
    for first, numbers, text in zip(parts[1::3], ranges, parts[3::3], strict=True):
        choices.append([f"{number:0{len(first)}}{text}" for number in numbers])
    return ["".join(pieces) for pieces in product(*choices)]


def listed_strings(table: Table) -> tuple[str, ...]:
    """The names under `strings`, which is one name or a list."""
    listed = table.values.get("strings", [])
    patterns = listed if isinstance(listed, list) else [listed]
    return tuple(name for pattern in patterns for name in expand(pattern, table, MAX_GROUP_STRINGS))
