"""What the assemble stage remembers of a group. It is stored: add fields with defaults, never rename."""

import time
from functools import cached_property, reduce
from operator import or_
from typing import Any

import msgspec
import numpy as np

from stringwatch.stages.assemble.coverage import Coverage
from stringwatch.stages.assemble.grid import Grid
from stringwatch.stages.assemble.roster import Roster
from stringwatch.stages.assemble.turns import Turns
from stringwatch.stages.series import Series


class Piece(msgspec.Struct, dict=True):
    """Rows of one message that wait for the rest."""

    time_ns: Any  # (T,)
    columns: Any  # (C,), places in the roster's columns
    values: Any  # (T, C)
    status: list[str | None] | None
    arrived_s: float

    @cached_property
    def masks(self) -> list[int]:
        """For each row, a bit for each column with a value."""
        if not np.isnan(self.values).any():
            return [sum(1 << column for column in self.columns.tolist())] * len(self.time_ns)
        wide = np.zeros((len(self.time_ns), int(self.columns.max(initial=0)) + 1), bool)
        wide[:, self.columns] = ~np.isnan(self.values)
        packed = np.packbits(wide, axis=1, bitorder="little")
        raw, width = packed.tobytes(), packed.shape[1]
        return [int.from_bytes(raw[at : at + width], "little") for at in range(0, len(raw), width)]

    def rows(self, which: Any) -> "Piece":
        status = self.status and np.array(self.status, object)[which].tolist()
        return Piece(self.time_ns[which], self.columns, self.values[which], status, self.arrived_s)


class Backlog:
    """Sums up the pieces, so that a message that settles nothing costs the same however many wait."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.mask, self.cells, self.first_ns = 0, 0, 2**63
        self.repeats = False  # some column has a value in several pieces
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        own = reduce(or_, set(piece.masks))
        self.mask, self.repeats = self.mask | own, self.repeats or bool(self.mask & own)
        self.cells += piece.values.size
        self.first_ns = min(self.first_ns, min(piece.time_ns.tolist()))


class Track(msgspec.Struct, dict=True):
    """One run of rows whose time only moves forward: the live one, or a back-fill."""

    number: int = 0  # 0 is live. A back-fill's is the wall clock at its start
    opened_ns: int = msgspec.field(default_factory=time.time_ns)  # by the wall clock
    first_ns: int = 0  # of a back-fill's first message
    roster: Roster = msgspec.field(default_factory=Roster)
    grid: Grid = msgspec.field(default_factory=Grid)
    pieces: list[Piece] = []  # in the order of their arrival
    reached_ns: int = -1  # how far the latest message shows that the source has come
    turns: Turns = msgspec.field(default_factory=Turns)

    @cached_property
    def backlog(self) -> Backlog:
        return Backlog(self.pieces)

    def keep(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self.__dict__.pop("backlog", None)


class Assembly(msgspec.Struct):
    group: str
    live: Track = msgspec.field(default_factory=Track)
    backfill: Track | None = None
    coverage: Coverage = msgspec.field(default_factory=Coverage)
    series: dict[str, Series] = {}  # weather and extra quantities, by name
    late_series: dict[str, Series] = {}  # the same, for a back-fill
    rows_used: int = 0  # of those that came
    set_aside: dict[str, int] = {}

    def count(self, reason: str, number: int | np.integer[Any]) -> None:
        if number:
            self.set_aside[reason] = self.set_aside.get(reason, 0) + int(number)

    def tracks(self) -> list[Track]:
        return [self.live, self.backfill] if self.backfill else [self.live]
