"""One pass over a table: its cells become times, devices and numbers, and go to a spill."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.limits import MAX_NAME_CHARS, MAX_WORKER_STRINGS
from stringwatch.schemas.sentinels import is_sentinel
from stringwatch.schemas.times import DAY, to_datetime
from stringwatch.sources.readers import cells as cell
from stringwatch.sources.readers.clock import Clock
from stringwatch.sources.readers.decimal_mark import decimal_mark
from stringwatch.sources.readers.layout import Layout, content, possible_labels
from stringwatch.sources.readers.mapping import Mapping
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.recording import Blanked, Recording
from stringwatch.sources.readers.spill import Spill
from stringwatch.sources.readers.table import FAST_NS, Chunk, Table

_STRAY_GAP_DAYS = 366
_NO_NUMBER = "Cells that are no number, read as missing"


@dataclass(frozen=True, slots=True)
class Context:
    """What all the files of one reading share."""

    mapping: Mapping
    options: ReadOptions
    notes: Notes
    scratch: Path


class Loader:
    def __init__(self, table: Table, layout: Layout, order: str, context: Context) -> None:
        self._table, self._layout, self._notes = table, layout, context.notes
        self._decimal = context.options.decimal or table.decimal or decimal_mark(table, layout)
        self._clock, trial = (
            Clock(table, layout.time, context.options, order, self._decimal, context.mapping.time_format)
            for _ in range(2)
        )
        headings = [context.mapping.headings(c.name, c.unit, c.repeat) for c in table.columns]
        # Every column of a waveform is a channel. Of slow readings most are of no use, and are not parsed.
        by_label = "quantity" in layout.labels or ("string" in layout.labels and len(layout.values) == 1)
        keep_all = by_label or self._is_fast(trial)
        self._headings = {
            at: headings[at]
            for at in layout.values
            if keep_all or headings[at][0].quantity != "other" or headings[at][0].aside
        }
        self._unknown_labels = possible_labels(table, layout) if self._clock.of_day else []
        self._devices: dict[tuple[str, ...], int] = {}
        self._spellings: dict[str, str] = {}
        self._statuses: dict[str, int] = {}
        self._days = Counter[int]()
        self._width = len(self._headings) + (layout.status is not None)
        self._peaks: Floats = np.empty((0, self._width))
        self._span: dict[int, tuple[int, int]] = {}  # the first and last time of each day
        self._spill = Spill(context.scratch, self._width)
        self._blanked: dict[tuple[int, str], Blanked] = {}
        self._timeless = 0
        self._first_timeless = ""

    def _is_fast(self, clock: Clock) -> bool:
        heads = {at: cell.text_array(self._table.columns[at].head) for at in self._layout.time}
        labels = [self._table.columns[at].head for at in self._layout.labels.values()]
        rows = range(len(self._table.columns[0].head))
        own = np.array([all(label[row] == label[0] for label in labels) for row in rows])
        time_ns, valid = clock.read(Chunk(1, heads), np.zeros(len(own), np.int64), Notes(lambda line: None))
        steps = np.diff(np.unique(time_ns[valid & own]))
        return bool(len(steps) and np.median(steps) < FAST_NS)

    def load(self) -> Recording | None:
        """None if no column is of use."""
        table, layout = self._table, self._layout
        if not self._headings:
            return None
        status = [] if layout.status is None else [layout.status]
        labels = [*layout.labels.values(), *self._unknown_labels]
        for chunk in table.chunks(sorted({*layout.time, *labels, *status, *self._headings})):
            self._take(chunk)
        unreadable = [blanked for (_, what), blanked in self._blanked.items() if what == _NO_NUMBER]
        if unreadable and np.isnan(self._peaks[:, : len(self._headings)]).all():
            raise BadInput(
                f"{unreadable[0].first} is no number, nor is any other value: "
                "export plain numbers, with their units in the header"
            )
        if self._timeless > self._spill.count:
            raise BadInput(
                f"{self._first_timeless} is not a time, nor are most of that column's cells: name the right "
                "column as [columns] time in a plant file, or its spelling as time_format"
            )
        if not self._spill.count:
            raise BadInput(f"{table.source.name} has no rows with values: export it again, with its data")
        self._notes.count("Rows without a readable time, skipped", self._timeless, self._first_timeless)
        stray = self._stray_days() if self._clock.dated else []
        spans = [span for day, span in self._span.items() if day not in stray]
        start_ns, last_ns = min(spans)[0], max(spans)[1]
        shift_ns = max(0, -start_ns)  # an oscilloscope counts from its trigger
        return Recording(
            source=table.source,
            station=table.station,
            dated=self._clock.dated,
            timed=bool(layout.time),
            headings=list(self._headings.values()),
            devices=[dict(zip(layout.labels, labels, strict=True)) for labels in self._devices],
            statuses=list(self._statuses) if status else None,
            peaks=self._peaks,
            blanked=self._blanked,
            spill=self._spill,
            start_ns=start_ns + shift_ns,
            end_ns=last_ns + shift_ns + 1,
            stray_days=np.array(stray, np.int64),
            shift_ns=shift_ns,
        )

    def _take(self, chunk: Chunk) -> None:
        count = len(next(iter(chunk.cells.values())))
        values = np.empty((count, self._width))
        unreadable = np.zeros((count, self._width), bool)
        for column, (at, (heading, *_)) in enumerate(self._headings.items()):
            parsed = cell.numbers(chunk.cells[at], self._decimal, heading.scale or 1.0)
            values[:, column], unreadable[:, column] = parsed
        if self._layout.status is not None:
            values[:, -1] = self._status(chunk.cells[self._layout.status])
        filled = ~np.isnan(values).all(axis=1)
        device = self._device(chunk, count)
        if self._layout.time or filled.all():
            time_ns, valid = self._clock.read(chunk, device, self._notes, self._unknown_labels)
        else:
            # Without a time column rows are counted. A row of NaN counts, but a blank line does not.
            time_ns, valid = np.zeros(count, np.int64), filled | ~cell.blank(chunk.cells[max(self._headings)])
            time_ns[valid], valid[valid] = self._clock.read(chunk, device[valid], self._notes)
        if self._layout.time and (timeless := ~valid & filled).any():
            self._timeless += int(timeless.sum())
            self._first_timeless = self._first_timeless or self._cell(chunk, timeless, self._worst_time())
        sentinel = is_sentinel(values)
        self._count(_NO_NUMBER, chunk, unreadable & valid[:, None])
        self._count("Markers for no value, read as missing", chunk, sentinel & valid[:, None])
        values[sentinel] = np.nan
        if valid.any():
            self._keep(time_ns[valid], device[valid], values[valid])

    def _worst_time(self) -> int:
        """Of a date and a time of day, the column to blame for a row without a time."""
        return max(self._layout.time, key=lambda at: content(self._table.columns[at]) == "text")

    def _keep(self, time_ns: Ints, device: Ints, values: Floats) -> None:
        self._spill.add(time_ns, device, values)
        unseen = np.full((len(self._devices) - len(self._peaks), self._width), np.nan)
        self._peaks = np.concatenate([self._peaks, unseen])
        order = np.argsort(device, kind="stable")
        seen, starts = np.unique(device[order], return_index=True)
        self._peaks[seen] = np.fmax(self._peaks[seen], np.fmax.reduceat(np.abs(values[order]), starts))
        times = np.sort(time_ns)
        days, starts, counts = np.unique(times // DAY, return_index=True, return_counts=True)
        firsts, lasts = times[starts].tolist(), times[starts + counts - 1].tolist()
        for day, count, first, last in zip(days.tolist(), counts.tolist(), firsts, lasts, strict=True):
            self._days[day] += count
            known = self._span.get(day, (first, last))
            self._span[day] = min(first, known[0]), max(last, known[1])

    def _device(self, chunk: Chunk, count: int) -> Ints:
        combined: Ints = np.zeros(count, np.int64)
        firsts: Ints = np.zeros(min(1, count), np.int64)
        columns = []
        for at in self._layout.labels.values():
            codes, texts = cell.distinct(chunk.cells[at])
            _, firsts, combined = np.unique(combined * len(texts) + codes, True, True)
            columns.append((codes, np.array([self._label(text) for text in texts.to_pylist()], object)))
        keys = zip(*(labels[codes[firsts]] for codes, labels in columns), strict=True) if columns else [()]
        known = np.array([self._devices.setdefault(key, len(self._devices)) for key in keys], np.int64)
        if len(self._devices) > 4 * MAX_WORKER_STRINGS:
            raise BadInput(
                f"{self._table.source.name} labels over {4 * MAX_WORKER_STRINGS:,} different series: "
                "split the file, or name the column of string names as [columns] string in a plant file"
            )
        return known[combined]

    def _label(self, text: str) -> str:
        """A label as it was first written, whatever its letter case or a spreadsheet's ".0"."""
        text = re.sub(r"^(\d+)\.0$", r"\1", text.strip(" \t\xa0"))
        return self._spellings.setdefault(unicodedata.normalize("NFKC", text).casefold(), text)

    def _status(self, cells: cell.Cells) -> Floats:
        codes, texts = cell.distinct(cells)
        known = self._statuses
        phrases = (text.strip()[:MAX_NAME_CHARS] for text in texts.to_pylist())
        return np.array([np.nan if cell.is_missing(p) else known.setdefault(p, len(known)) for p in phrases])[
            codes
        ]

    def _count(self, what: str, chunk: Chunk, mask: Bools) -> None:
        positions = list(self._headings)
        for column in np.flatnonzero(mask.any(axis=0)).tolist():
            if (column, what) not in self._blanked:
                self._blanked[column, what] = Blanked(
                    0, self._cell(chunk, mask[:, column], positions[column])
                )
            self._blanked[column, what].count += int(mask[:, column].sum())

    def _cell(self, chunk: Chunk, rows: Bools, column: int) -> str:
        row = int(rows.argmax())
        return (
            f"{self._table.place(chunk.line + row, column)}: {cell.text_at(chunk.cells[column], row)[:40]!r}"
        )

    def _stray_days(self) -> list[int]:
        """The days of a few rows that lie over a year from the rest: a clock that was reset or misread."""
        days = np.array(sorted(self._days))
        eras = [era.tolist() for era in np.split(days, np.flatnonzero(np.diff(days) > _STRAY_GAP_DAYS) + 1)]
        sizes = [sum(self._days[day] for day in era) for era in eras]
        stray = []
        for era, size in zip(eras, sizes, strict=True):
            reset = era[0] < _STRAY_GAP_DAYS and len(eras) > 1
            if reset or (size * (2 if size == 1 else 4 if len(era) <= 2 else 100) <= max(sizes)):
                first = f"{to_datetime(era[0] * DAY):%Y-%m-%d} in {self._table.source.name}"
                self._notes.count("Rows dated over a year from all the others, refused", size, first)
                stray += era
        return stray if len(stray) < len(days) else []
