"""An operator's own files as blocks of the stream. docs/files.md says what is worked out, and how."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from stringwatch.schemas import Frame, Readings, Sweep
from stringwatch.schemas.plant import Plant
from stringwatch.sources.readers.notes import Note, Notes
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.roles import ColumnRole
from stringwatch.sources.readers.survey import Survey, UnknownLayout

__all__ = ["ColumnRole", "Note", "ReadOptions", "UnknownLayout", "read_recordings", "survey_recordings"]

_NO_FLAGS = ReadOptions()


def read_recordings(
    paths: Sequence[Path],
    plant: Plant,
    options: ReadOptions = _NO_FLAGS,
    note: Note = lambda line: None,
    *,
    roles: Callable[[list[ColumnRole]], None] | None = None,
) -> Iterator[Frame | Readings | Sweep]:
    """The files of one plant, in time order for each group. `note` is told what was assumed or left out.

    All files are checked before the first block, so bad input never leaves a job half done.
    `roles` is then told what each column was taken for.
    """
    with survey_recordings(paths, plant, options, note) as survey:
        if roles:
            roles(survey.roles())
        yield from survey.blocks()


@contextmanager
def survey_recordings(
    paths: Sequence[Path], plant: Plant, options: ReadOptions, note: Note
) -> Iterator[Survey]:
    with tempfile.TemporaryDirectory(prefix="stringwatch-") as scratch:
        yield Survey(paths, plant, options, Notes(note), Path(scratch))
