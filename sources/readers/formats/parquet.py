"""Parquet files, read a batch of rows at a time."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from stringwatch.schemas import BadInput
from stringwatch.schemas.times import SECOND
from stringwatch.sources.readers.cells import Cells, numbers, to_texts
from stringwatch.sources.readers.table import CHUNK_CELLS, HEAD_ROWS, Chunk, Column, Source, Table


def parquet_table(source: Source) -> Table:
    from pyarrow.parquet import ParquetFile

    def batches(names: list[str] | None, rows: int) -> Iterator[pa.RecordBatch]:
        try:
            with ParquetFile(source.path, pre_buffer=False, buffer_size=2**20) as file:
                yield from file.iter_batches(rows, columns=names, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{source.name} is not readable Parquet ({error}): export it again") from None

    head = next(batches(None, HEAD_ROWS), None)
    if head is None:
        raise BadInput(f"{source.name} has no rows: export it again, with its data")
    columns = []
    for name, array in zip(head.schema.names, head.columns, strict=True):
        if not pa.types.is_nested(array.type) and array.type not in (pa.binary(), pa.large_binary()):
            columns.append(Column(name, to_texts(_cells(array))))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        line = 1
        for batch in batches([columns[at].name for at in wanted], CHUNK_CELLS // len(wanted) + 1):
            yield Chunk(line, {at: _cells(batch.column(columns[at].name)) for at in wanted})
            line += batch.num_rows

    return Table(source, columns, chunks)


def _cells(array: Cells) -> Cells:
    kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return array
    if pa.types.is_duration(kind):
        nanoseconds = pc.cast(pc.cast(array, pa.duration("ns")), pa.int64())
        return numbers(nanoseconds, ".")[0] / SECOND
    return pc.cast(array, pa.float64() if pa.types.is_decimal(kind) else pa.string())
