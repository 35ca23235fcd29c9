"""The files a command is given, as one stream of blocks."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

from stringwatch.cli.terminal import progress_bar
from stringwatch.schemas import Frame, Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import to_datetime
from stringwatch.schemas.topics import Published
from stringwatch.sources.photos import is_photo_source, read_photos
from stringwatch.sources.readers import ColumnRole, Note, ReadOptions, read_recordings


def read_all(
    files: Sequence[Path],
    plant: Plant,
    options: ReadOptions,
    note: Note,
    *,
    roles: Callable[[list[ColumnRole]], None] | None = None,
) -> Iterator[Published]:
    """Recordings first and photos last, so that a photo can join an incident."""
    photos = [path for path in files if is_photo_source(path)]
    if recordings := [path for path in files if path not in photos]:
        yield from read_recordings(recordings, plant, options, note, roles=roles)
    if photos:
        yield from read_photos(photos, note, plant, options)


def with_progress(blocks: Iterator[Published], doing: str) -> Iterator[Published]:
    """A stream's length is not known beforehand, so this shows how far it has come."""
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with progress_bar(*columns) as progress:
        task, values = progress.add_task(doing, total=None), 0
        for block in blocks:
            yield block
            if isinstance(block, Frame):
                values += block.samples[:, 0].size
            else:
                values += len(block.strings) * (len(block.time_ns) if isinstance(block, Readings) else 1)
            reached = f"{to_datetime(block.end_ns):%Y-%m-%d %H:%M:%S}"
            progress.update(task, description=f"{doing}: {values:,} values, up to {reached}")
