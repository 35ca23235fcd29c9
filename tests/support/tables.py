"""Files as the tables that the formats make of them, before any column has a role."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from stringwatch.sources.readers import ReadOptions
from stringwatch.sources.readers.cells import distinct
from stringwatch.sources.readers.formats import open_tables
from stringwatch.sources.readers.notes import Notes


@dataclass
class Opened:
    columns: dict
    cells: dict
    notes: list

    @property
    def units(self):
        return [column.unit for column in self.columns.values()]

    @property
    def rows(self):
        return [list(row) for row in zip(*self.cells.values(), strict=True) if any(row)]

    def noted(self, *words):
        return any(all(word in line for word in words) for line in self.notes)


def tables(path, **flags):
    opened, lines = [], []
    notes = Notes(lines.append)
    with tempfile.TemporaryDirectory() as scratch:
        for table in open_tables([path], Path(scratch), ReadOptions(**flags), notes):
            cells = {column.name: [] for column in table.columns}
            for chunk in table.chunks(range(len(cells))):
                for at, texts in enumerate(cells.values()):
                    codes, different = distinct(chunk.cells[at])
                    texts += [different[code].as_py() for code in codes.tolist()]
            opened.append(Opened({column.name: column for column in table.columns}, cells, lines))
    notes.flush()
    return opened


def table(path, **flags):
    (only,) = tables(path, **flags)
    return only
