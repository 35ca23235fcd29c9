"""Rows that each name their own cells, as a table. They wait in a file, as a name may first appear late."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.cells import (
    first_value,
    spelt_unit,
    text_array,
    without_empty_texts,
)
from stringwatch.sources.readers.formats.header import MAX_COLUMNS
from stringwatch.sources.readers.table import CHUNK_CELLS, HEAD_ROWS, Chunk, Column, Source, Table

Record = dict[str, str]
# The head also takes this many rows from where a name first appears, so that its kind can be told.
_LATE_ROWS = 5


def records_table(source: Source, records: Iterable[Record], scratch: Path) -> Table:
    """An empty record is an empty row, which keeps the rows after it on their lines."""
    names: dict[str, None] = {}
    head: list[Record] = []
    batch: list[Record] = []
    offsets, room = [], HEAD_ROWS
    handle, path = tempfile.mkstemp(dir=scratch)
    os.close(handle)
    with pa.OSFile(path, "wb") as spool:

        def flush() -> None:
            cells = {name: text_array([row.get(name, "") for row in batch]) for name in names}
            offsets.append((spool.tell(), len(batch)))
            arrays = pa.RecordBatch.from_arrays(list(cells.values()), list(map(str, range(len(cells)))))
            with pa.ipc.new_stream(spool, arrays.schema) as stream:
                stream.write_batch(arrays)
            batch.clear()

        for record in records:
            if not record.keys() <= names.keys():
                names |= dict.fromkeys(record)
                room = max(room, _LATE_ROWS if len(head) < 2 * HEAD_ROWS else 0)
                if len(names) > MAX_COLUMNS:
                    raise BadInput(f"{source.name} has over {MAX_COLUMNS:,} columns: split the file")
            if room and record:
                head.append(record)
                room -= 1
            batch.append(record)
            if len(batch) * max(8, len(names)) >= CHUNK_CELLS:
                flush()
        if batch:
            flush()

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        line = 1
        with pa.OSFile(path) as file:
            for offset, count in offsets:
                file.seek(offset)
                arrays = pa.ipc.open_stream(file).read_next_batch()
                empty = pa.StringArray.from_buffers(
                    count, pa.py_buffer(np.zeros(count + 1, np.int32)), pa.py_buffer(b"")
                )
                cells = {at: arrays.column(at) if at < arrays.num_columns else empty for at in wanted}
                yield Chunk(line, {at: without_empty_texts(array) for at, array in cells.items()})
                line += count

    return Table(source, [_column(name, head) for name in names], chunks, decimal=".")


def _column(name: str, head: list[Record]) -> Column:
    cells = [row.get(name, "") for row in head]
    return Column(name, cells, spelt_unit(first_value(cells)))
