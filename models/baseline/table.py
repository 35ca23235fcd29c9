"""A lane's table is stored with one row a field and one column a string. Kernels work on it as records."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas.arrays import Floats

Records = NDArray[Any]  # one a string
Record = Any  # its fields are attributes


def fields(*names: str | tuple[str, int]) -> np.dtype[Any]:
    """Each is one number, or as many as it says. Their order is part of the stored format."""
    columns = [(name, float) if isinstance(name, str) else (name[0], float, name[1:]) for name in names]
    return np.dtype((np.record, columns), align=True)


def widened(rows: Floats, count: int) -> Floats:
    """Fields are added at the end, and begin at 0 in a table that an earlier release stored."""
    return rows if len(rows) == count else np.pad(rows, ((0, count - len(rows)), (0, 0)))


class Part(NamedTuple):
    fields: np.dtype[Any]
    shape: tuple[int, ...] = ()  # of one string's records
    stored: int | None = None  # how many of a record's numbers, if not all


class Table:
    """The records of each part, laid over one buffer so that a single call moves them all."""

    def __init__(self, strings: int, *parts: Part) -> None:
        shapes = [(strings, *part.shape, part.fields.itemsize // 8) for part in parts]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        self._buffer = np.zeros(ends[-1])
        pieces = zip(parts, shapes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
        self.records: list[Records] = []
        places = []
        for part, shape, own in pieces:
            self.records.append(self._buffer[own[0] : own[-1] + 1].view(part.fields).reshape(shape[:-1]))
            places.append(own.reshape(shape)[..., : part.stored].T.reshape(-1, strings))
        self._places = np.ascontiguousarray(np.vstack(places))

    def blank(self) -> Floats:
        return np.zeros(self._places.shape)

    def load(self, rows: Floats) -> None:
        self._buffer[self._places] = widened(rows, len(self._places))

    def rows(self) -> Floats:
        return self._buffer.take(self._places)
