"""The refusal of files whose strings cannot be told, with a block of the plant file that settles it."""

import json
from collections.abc import Sequence

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.notes import listed
from stringwatch.sources.readers.roles import ColumnRole
from stringwatch.sources.readers.table import Table
from stringwatch.sources.readers.wiring.inputs import Input

_MOST_CANDIDATES = 30


class UnknownLayout(BadInput):
    """The files are tables, but no column is known to be a string's. Its text has several lines."""

    def __init__(
        self,
        tables: Sequence[Table],
        weather: bool,
        roles: Sequence[ColumnRole] = (),
        question: str = "",
        guess: Sequence[Input] = (),
    ) -> None:
        self.columns = list(dict.fromkeys(column.name for table in tables for column in table.columns))
        self.roles = list(roles)
        self.advice = _columns_block(guess)  # to paste; empty if there is no guess
        names = ", ".join(table.source.name for table in tables[:3])
        if question:
            first = f"{names}: it is not certain which columns are strings. {question}."
        else:
            name = "Give a weather file together with the file of the strings, or name" if weather else "Name"
            first = (
                f"{names}: no column holds a string's power or current, among {listed(self.columns, 8)}. "
                f"{name} the columns under [columns] in a plant file, which `stringwatch init` drafts"
            )
        doubted = sorted((role for role in roles if role.reason), key=lambda role: not role.used)
        self.lines = [first]
        self.lines += [f"  {listed([role.column])}: {role.reason}" for role in doubted[:_MOST_CANDIDATES]]
        if len(doubted) > _MOST_CANDIDATES:
            self.lines.append(
                f"  and {len(doubted) - _MOST_CANDIDATES:,} more, which `stringwatch init` lists"
            )
        if self.advice:
            self.lines.append(
                "This is the best guess. Correct it, save it as plant.toml and pass --plant plant.toml:"
            )
            self.lines += ["", *self.advice.splitlines()]
        super().__init__("\n".join(self.lines))


def _columns_block(guess: Sequence[Input]) -> str:
    tables: dict[str, dict[str, str]] = {}
    for one in guess:
        for (quantity, part), signal in one.signals.items():
            if part is None:
                key = "energy" if signal.energy else quantity
                tables.setdefault(key, {}).setdefault(one.name or "array", signal.heading.text)
    lines = []
    for key, columns in tables.items():
        pairs = (f"{_quoted(name)} = {_quoted(column)}" for name, column in columns.items())
        listing = f"[{', '.join(map(_quoted, columns.values()))}]"
        # A table gives the names, and ties each string's columns together.
        bare = len(tables) == 1 and all(name == column for name, column in columns.items())
        lines.append(f"{key} = {listing}" if bare else f"{key} = {{ {', '.join(pairs)} }}")
    return "\n".join(["[columns]", *lines]) if lines else ""


def _quoted(text: str) -> str:
    """For TOML, with nothing that a terminal would change."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in quoted)
