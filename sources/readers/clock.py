"""The time of each row of a table, in nanoseconds since 1970 UTC."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY, HOUR, LATEST_NS, MILLISECOND, MINUTE, SECOND
from stringwatch.sources.readers.cells import Cells, distinct, numbers, text_array, to_numpy, to_texts
from stringwatch.sources.readers.dates import Stamps, calendar_days
from stringwatch.sources.readers.headings import tokens
from stringwatch.sources.readers.layout import content
from stringwatch.sources.readers.local_time import LocalTime
from stringwatch.sources.readers.midnights import Midnights
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.options import SPANS, ReadOptions
from stringwatch.sources.readers.table import Chunk, Table

DEFAULT_STEP_NS = SECOND
_SPREADSHEET_EPOCH_DAYS = 25_569
_UNITS = {**SPANS, "μs": 1000}


class Clock:
    """`kind` is how the table keeps time: by "rows", as "elapsed" time, by the Unix "epoch", in spreadsheet
    "serial" days, in "parts" of the calendar, in a stated "format", or as "text".
    """

    def __init__(
        self,
        table: Table,
        columns: list[int],
        options: ReadOptions,
        order: str,
        decimal: str,
        spelling: str | None,
    ) -> None:
        self._table, self._columns, self._options = table, columns, options
        self._order, self._decimal, self._spelling = order, decimal, spelling
        self._start_ns = options.start_ns()
        self._local = LocalTime(options.zone())
        self._rows = 0
        self._unit_ns = SECOND
        self.kind = self._kind()
        self.of_day = self.kind == "text" and content(table.columns[columns[0]]) == "time"
        self.dated = table.day is not None if self.of_day else self.kind not in ("rows", "elapsed")
        self._midnights = Midnights()

    def _kind(self) -> str:
        if len(self._columns) not in (1, 2):
            return "parts" if self._columns else "rows"
        column = self._table.columns[self._columns[0]]
        if self._spelling:
            return "format"
        if content(column) != "number" or len(self._columns) == 2:
            return "text"
        head = text_array(column.head)
        values = numbers(head, self._decimal)[0]
        values = values[np.isfinite(values)]
        stamps = Stamps.parse(head)
        if np.mean(stamps.days("dmy")[1]) > 0.9:
            return "text"
        size = np.median(values) if len(values) else 0
        for unit_ns in (SECOND, MILLISECOND, 1000, 1):
            if 20 * 365 * DAY < size * unit_ns < 130 * 365 * DAY:
                self._unit_ns = unit_ns
                return "epoch"
        stated = [_UNITS[word] for word in tokens(f"{column.name} {column.unit}") if word in _UNITS]
        steps = np.diff(np.unique(values))
        if not stated and 32_000 < size < 70_000 and len(steps) and 5e-4 < np.median(steps) < 0.05:
            self._unit_ns = DAY
            return "serial"
        self._unit_ns = stated[-1] if stated else SECOND
        return "elapsed"

    def read(
        self, chunk: Chunk, device: Ints, notes: Notes, labels: Sequence[int] = ()
    ) -> tuple[Ints, Bools]:
        """The times of the next chunk's rows, and which rows have one.

        `labels` are columns that may name devices which `device` does not tell apart.
        """
        cells = [chunk.cells[column] for column in self._columns]
        time_ns, valid, zoned, summer = self._as_written(cells, len(device))
        if self.of_day:
            time_ns[valid] += self._days(chunk, time_ns, valid, device, labels) * DAY
            if self._table.day_note:
                notes.say(self._table.day_note)
        valid = valid & (np.abs(time_ns) < LATEST_NS - DAY)
        wall = valid & ~np.asarray(zoned)
        if wall.any() and self._options.timezone is None:
            notes.say("Times have no zone and are taken as UTC; --timezone or the plant file sets another")
        elif wall.any() and self._options.zone() is not UTC:
            marked = np.broadcast_to(summer, wall.shape)[wall]
            time_ns[wall], skipped = self._local.to_utc(time_ns[wall], device[wall], marked)
            if skipped.any():
                line = chunk.line + int(np.flatnonzero(wall)[skipped.argmax()])
                notes.count(
                    f"Times that {self._options.timezone} skipped, read as before the change (for a logger "
                    "without summer time give --timezone as an offset, like +01:00)",
                    int(skipped.sum()),
                    self._table.place(line, self._columns[0]),
                )
        return time_ns, valid & ((time_ns >= 0) | (self.kind == "elapsed"))

    def _days(self, chunk: Chunk, of_day_ns: Ints, valid: Bools, device: Ints, labels: Sequence[int]) -> Ints:
        """Since 1970, for the valid rows of a table that has only times of day."""
        relabelled = np.zeros(int(valid.sum()), bool)
        for at in labels:
            relabelled[1:] |= np.diff(distinct(chunk.cells[at])[0][valid]) != 0
        first = self._table.day or datetime.fromisoformat(self._options.start or "1970-01-01").date()
        later = self._midnights.days(of_day_ns[valid], device[valid], relabelled)
        return later + (first - date(1970, 1, 1)).days

    def _as_written(self, cells: list[Cells], count: int) -> tuple[Ints, Bools, Any, Any]:
        """Times, which are valid, which are UTC already, and which are marked as summer time."""
        if self.kind == "rows":
            self._rows += count
            step_ns = self._options.step_ns() or DEFAULT_STEP_NS
            rows = np.arange(self._rows - count, self._rows)
            return (self._start_ns or 0) + rows * step_ns, rows < LATEST_NS // step_ns, True, False
        if self.kind == "parts":
            year, month, day, *clock = parts = [numbers(part, self._decimal)[0] for part in cells]
            days, real = calendar_days(*(_whole(part) for part in (year, month, day)))
            of_day = sum(
                _whole(part * unit) for part, unit in zip(clock, (HOUR, MINUTE, SECOND), strict=False)
            )
            return days * DAY + of_day, real & np.isfinite(parts).all(axis=0), False, False
        if self.kind in ("text", "format"):
            return self._from_text(cells)
        values = numbers(cells[0], self._decimal)[0]
        values -= _SPREADSHEET_EPOCH_DAYS if self.kind == "serial" else 0
        # A float holds a date only to about a microsecond, and a spreadsheet shows few of its digits.
        grain = {"epoch": 1000, "serial": SECOND}.get(self.kind, 1)
        valid = np.abs(values) < LATEST_NS / self._unit_ns
        time_ns = _whole(np.where(valid, values, 0) * (self._unit_ns / grain)) * grain
        return time_ns + (self._start_ns or 0) * (self.kind == "elapsed"), valid, self.kind != "serial", False

    def _from_text(self, cells: list[Cells]) -> tuple[Ints, Bools, Any, Any]:
        if len(cells) == 2 and self._spelling and content(self._table.columns[self._columns[1]]) == "text":
            cells = [_side_by_side(cells)]  # the format must then spell both
        first = cells[0]
        if len(cells) == 1 and isinstance(first, pa.TimestampArray):
            unit_ns = SPANS[first.type.unit]
            ticks = to_numpy(first, np.int64, -1)
            return (
                ticks * unit_ns,
                (ticks >= 0) & (ticks < LATEST_NS // unit_ns),
                first.type.tz is not None,
                False,
            )
        codes, texts = distinct(first)
        stamps = Stamps.parse(self._respelt(texts) if self._spelling else texts)
        time_ns, valid = stamps.times(self._order)
        time_ns, valid = time_ns[codes], valid[codes]
        if len(cells) == 2:
            codes, texts = distinct(cells[1])
            stamps = Stamps.parse(texts)
            time_ns, valid = time_ns // DAY * DAY + stamps.of_day_ns[codes], valid & stamps.read[codes]
        if self.of_day and not self.dated:
            return time_ns, valid, stamps.zoned[codes] | (self._start_ns is None), False
        return time_ns, valid, stamps.zoned[codes], stamps.summer[codes]

    def _respelt(self, texts: Cells) -> Cells:
        def iso(text: str) -> str:
            try:
                return datetime.strptime(text.strip(), self._spelling or "").isoformat()
            except ValueError:
                return text if len(text) >= 19 and text[4] == "-" else ""  # a weather file may be in ISO

        return text_array([iso(text) for text in texts.to_pylist()])


def _side_by_side(cells: list[Cells]) -> Cells:
    return text_array([" ".join(map(str.strip, row)) for row in zip(*map(to_texts, cells), strict=True)])


def _whole(values: Floats) -> Ints:
    whole: Ints = np.rint(np.nan_to_num(values).clip(-LATEST_NS, LATEST_NS)).astype(np.int64)
    return whole
