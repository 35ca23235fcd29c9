"""`stringwatch analyze`: files in, incidents out, without a broker."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options, reading
from stringwatch.cli.showing import show_incidents, summary
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput
from stringwatch.schemas.wording import counts_words
from stringwatch.web.listing import listed

if TYPE_CHECKING:
    from stringwatch.sources.readers import ColumnRole, ReadOptions
    from stringwatch.stages.window import Window


@options.with_read_options
@options.with_window
def analyze(
    files: reading.Files,
    read_options: "ReadOptions",
    window: "Window",
    plant: options.PlantFile = None,
    as_json: options.Json = False,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a report.")] = None,
    method: options.Methods = None,
    models: options.Models = None,
) -> None:
    """Find the incidents in recordings, exports or photos."""
    from stringwatch.cli.recordings import read_all, with_progress
    from stringwatch.models.registry import methods_in_service
    from stringwatch.models.store import ModelStore
    from stringwatch.stages.judged.account import Judged
    from stringwatch.stages.judged.statement import statement
    from stringwatch.stages.pipeline import Pipeline
    from stringwatch.web.report import Report

    if report and (
        report.is_dir() or not report.parent.is_dir() or report.resolve() in map(Path.resolve, files)
    ):
        raise BadInput(f"The report cannot be written to {report}. Name a new file in a folder that exists.")
    loaded, notes = options.load(plant), []
    columns: list[ColumnRole] = []

    def tell(line: str) -> None:
        notes.append(line)
        note(line)

    with Report() as page:
        methods, observer = (
            methods_in_service(loaded, options.names(method)),
            page.observe if report else None,
        )
        judged = Judged(loaded, methods)
        pipeline = Pipeline(
            loaded, ModelStore(models), methods, window=window, observer=observer, judged=judged
        )
        blocks = read_all(files, loaded, read_options, tell, roles=columns.extend if report else None)
        for block in with_progress(blocks, "Analysing"):
            pipeline.feed(block)
        incidents, quality = pipeline.incidents(), pipeline.quality()
        if counts := +window.counts:
            tell(f"Samples not averaged: {counts_words(counts)}.")
        _tell_quality(quality)
        lines, all_clear = statement(judged)
        show_incidents(incidents, as_json, all_clear, lines)
        if report:
            names, verdict = [path.name for path in files], summary(listed(incidents)) or all_clear
            report.write_bytes(
                page.render(names, incidents, quality, notes, judged=lines, verdict=verdict, columns=columns)
            )
            note(f"The report is in {report}")


def _tell_quality(quality: dict[str, dict[str, dict[str, int]]]) -> None:
    totals: Counter[str] = Counter()
    for strings in quality.values():
        for counts in strings.values():
            totals.update(counts)
    if totals := +totals:
        note(f"Readings not judged: {counts_words(totals)}.")
