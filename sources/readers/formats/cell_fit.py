"""How well the cells of short rows fit the columns, going by the kinds and sizes in the full rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.sources.readers.cells import is_missing, parse_number
from stringwatch.sources.readers.dates import looks_like

NUMBER, DATE, WORD = 1, 2, 4
# A cell of the wrong size costs 1.
WRONG_KIND = 3
_MARGIN = 3
_NEAR = 1.25


@lru_cache(maxsize=4096)
def kind_and_size(cell: str) -> tuple[int, float]:
    """0 for what says nothing: the kind of a missing value, and the size of all but numbers."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        if is_missing(cell):
            return 0, 0
        if looks_like(cell):
            return DATE, 0
        if (parsed := parse_number(cell)) is None:
            return WORD, 0
        number = parsed
    return (NUMBER, abs(number)) if math.isfinite(number) else (0, 0)


@dataclass(frozen=True, slots=True)
class Sample:
    """Rows of one width."""

    kinds: Ints
    sizes: Floats

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], width: int) -> Self:
        pairs = np.array([kind_and_size(cell) for row in rows for cell in row[:width]], np.float64)
        kinds, sizes = pairs.reshape(len(rows), width, 2).transpose(2, 0, 1)
        return cls(kinds.astype(np.int64), sizes)


@dataclass(frozen=True, slots=True)
class Expected:
    """What each column may hold: for all rows alike, or with a row for each."""

    kinds: Ints
    least: Floats
    most: Floats

    @classmethod
    def like(cls, full: Sample) -> Self:
        kinds = np.bitwise_or.reduce(full.kinds, axis=0, keepdims=True)
        most = full.sizes.max(axis=0, keepdims=True, initial=0)
        least = np.where(full.sizes > 0, full.sizes, most).min(axis=0, keepdims=True, initial=np.inf)
        # Only a steady value, such as the grid's voltage, has a least size.
        steady = (least * 2 > most) & ((full.sizes > 0).sum(axis=0) > 1)
        # Full rows that are all of the night show no size.
        most = np.where(most > 0, most * _MARGIN, np.inf)
        return cls(np.where(kinds, kinds, NUMBER | DATE | WORD), np.where(steady, least / _MARGIN, 0), most)

    def between(self, before: Sample, after: Sample) -> Self:
        least, most = np.minimum(before.sizes, after.sizes), np.maximum(before.sizes, after.sizes)
        known = (before.kinds & after.kinds) == NUMBER
        return type(self)(self.kinds, least / _NEAR, np.where(known, most * _NEAR, np.inf))

    def wrong_kind(self, kinds: Ints, places: Ints) -> Bools:
        wrong: Bools = (kinds > 0) & (kinds & self.kinds[:, places] == 0)
        return wrong

    def placed(self, rows: Sample, places: Ints) -> Ints:
        """Each row's misfit with its cells in these columns."""
        costs: Ints = self._costs(rows.kinds, rows.sizes, places).sum(axis=1)
        return costs

    def shifted(self, rows: Sample) -> Ints:
        """Each row's least misfit with any cells left out before its last."""
        count, width = rows.kinds.shape
        gaps = np.arange(self.kinds.shape[1] - width + 1)
        best: Ints = np.zeros((count, len(gaps)), int)  # by the number of cells left out so far
        for at in range(width):
            costs = self._costs(rows.kinds[:, at, None], rows.sizes[:, at, None], at + gaps)
            best = np.minimum.accumulate(best, axis=1) + costs
        least: Ints = best[:, 1:].min(axis=1)
        return least

    def _costs(self, kinds: Ints, sizes: Floats, places: Ints) -> Ints:
        wrong_size = (sizes > 0) & ((sizes < self.least[:, places]) | (sizes > self.most[:, places]))
        return np.where(self.wrong_kind(kinds, places), WRONG_KIND, wrong_size)
