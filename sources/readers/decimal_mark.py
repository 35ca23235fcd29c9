"""Whether a table's numbers have a decimal point or a decimal comma."""

from collections.abc import Callable
from functools import cache

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Bools
from stringwatch.sources.readers import cells as cell
from stringwatch.sources.readers.layout import Layout
from stringwatch.sources.readers.table import Chunk, Table

_CELL = r"^\s*[-+]?{}\s*[a-zA-Z]{{0,3}}$"
_EITHER = _CELL.format(r"[1-9]\d{0,2}[.,]\d{3}")
_DOUBTS = {mark: _CELL.format(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_FEW_THOUSANDS = {mark: _CELL.format(rf"[1-9]\d?[{mark}]\d{{3}}") for mark in ".,"}
_WHOLE, _HUNDREDS = _CELL.format(r"\d+"), _CELL.format(r"[1-9]\d\d")
_WORDS = {".": "point", ",": "comma"}
Finder = Callable[[str], Bools]  # which cells match a pattern, by column and row


def decimal_mark(table: Table, layout: Layout) -> str:
    doubt = ""
    for chunk in table.chunks(layout.values) if layout.values else ():
        texts = [at for at, cells in chunk.cells.items() if cell.is_text(cells)]
        if not texts:
            break
        find = _finder(chunk, texts)
        if find(_EITHER).any():
            mark, doubtful = _judge(find)
        else:
            mark, doubtful = next(filter(None, map(cell.proven_decimal, chunk.cells.values())), None), None
        if doubtful is not None and (mark or not doubt):
            column, row = divmod(int(doubtful.argmax()), doubtful.shape[1])
            text = cell.text_at(chunk.cells[texts[column]], row)
            doubt = (
                f"{table.place(chunk.line + row, texts[column])}: {text!r} may have a decimal "
                f"{_WORDS['.' if '.' in text else ',']} or mark thousands: pass --decimal , or --decimal ."
            )
        if mark and doubtful is None:
            return mark
        if mark:
            break
    if doubt:
        raise BadInput(doubt)
    return "."


def _finder(chunk: Chunk, columns: list[int]) -> Finder:
    joined = cell.joined([chunk.cells[at] for at in columns])
    return cache(lambda pattern: cell.matches(joined, pattern).reshape(len(columns), -1))


def _judge(find: Finder) -> tuple[str | None, Bools | None]:
    """The mark that some cell proves, and the cells that stay in doubt all the same."""

    def columns(pattern: str) -> Bools:
        return np.asarray(find(pattern).any(axis=1, keepdims=True))

    proven = {mark: columns(proof) for mark, proof in cell.PROOFS.items()}
    # A column that needs the mark outranks others, which may hold a version such as 1.2.
    own = [mark for mark in proven if (proven[mark] & columns(_EITHER)).any()]
    marks = own or [mark for mark in proven if proven[mark].any()]
    if not marks:
        # A column with three digits after every point has a fixed number of decimals.
        doubtful = find(_DOUBTS[","]) | (find(_DOUBTS["."]) & columns(_WHOLE))
    elif len(marks) > 1:
        doubtful = find(_EITHER)
    else:
        # 980, 1.277, 1.410 is no column of fractions, whatever the others are.
        doubtful = find(_FEW_THOUSANDS[marks[0]]) & columns(_HUNDREDS) & ~proven[marks[0]]
    return next(iter(marks), None), doubtful if doubtful.any() else None
