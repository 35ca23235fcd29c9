"""`stringwatch evaluate`: recall, delay and false alarms."""

import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options
from stringwatch.cli.labels import Labels, labelled
from stringwatch.cli.showing import show_table
from stringwatch.cli.terminal import console, note
from stringwatch.schemas import BadInput, Frame, Readings

if TYPE_CHECKING:
    from stringwatch.sources.readers import ReadOptions
    from stringwatch.stages.window import Window

_ON_READINGS = ("peers", "expected")


@options.with_read_options
@options.with_window
def evaluate(
    read_options: "ReadOptions",
    window: "Window",
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Recordings. Without any, a simulation.")
    ] = None,
    plant: options.PlantFile = None,
    method: options.Methods = None,
    models: options.Models = None,
    label: Labels = None,
    faults: Annotated[int, typer.Option(help="Losses of each size to inject into readings.")] = 40,
    since: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Score readings from this day. Earlier ones are history."),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Score readings before this day.")] = None,
    string_hours: Annotated[
        float, typer.Option(min=0, max=1e6, help="Also count false alarms on so much simulated waveform.")
    ] = 0,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Score the methods: on readings by injecting losses, beside two other tools; on waveforms by labels."""
    from stringwatch.cli.recordings import read_all, with_progress
    from stringwatch.experiments.evaluate_readings import evaluate_readings
    from stringwatch.experiments.evaluate_waveform import METHODS, evaluate_waveform
    from stringwatch.experiments.false_alarms import count_false_alarms
    from stringwatch.models.store import ModelStore

    loaded, chosen = options.load(plant), options.names(method) or (*_ON_READINGS, *METHODS)
    if others := [name for name in chosen if name not in (*_ON_READINGS, *METHODS)]:
        raise BadInput(
            f"evaluate scores {', '.join((*_ON_READINGS, *METHODS))}, not {others[0]!r}. "
            "`stringwatch reproduce` scores the other methods."
        )
    first, end = _day("--since", since), _day("--until", until)
    blocks = list(with_progress(read_all(files or [], loaded, read_options, note), "Reading"))
    readings = [each for each in blocks if isinstance(each, Readings)]
    frames = [each for each in blocks if isinstance(each, Frame)]
    if label and not frames:
        raise BadInput("--label goes with waveform recordings. Readings need none: losses are injected.")
    on_readings = set(chosen) & set(_ON_READINGS) and (readings or not files)
    if (first or end) and not on_readings:
        raise BadInput("--since and --until go with readings, scored by peers and expected.")
    exhibits = []
    with console.status("Scoring"):
        if on_readings:
            exhibits += evaluate_readings(
                loaded, readings or None, seed=seed, faults=faults, since=first, until=end
            )
        if (on_frames := [name for name in chosen if name in METHODS]) and (frames or not files):
            recording = labelled(frames, label or [], window) if frames else None
            exhibits.append(
                evaluate_waveform(loaded, ModelStore(models), on_frames, seed=seed, recording=recording)
            )
        if string_hours > 0 and on_frames:
            exhibits.append(count_false_alarms(ModelStore(models), on_frames, string_hours, seed))
    if not exhibits:
        raise BadInput(f"These files hold nothing that {', '.join(chosen)} can be scored on.")
    for exhibit in exhibits:
        if as_json:
            for row in exhibit.rows:
                print(json.dumps({"table": exhibit.title, **dict(zip(exhibit.columns, row, strict=True))}))
        else:
            show_table(exhibit.title, exhibit.columns, exhibit.rows)


def _day(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise BadInput(f"{flag} takes a date such as 2024-06-01, not {text!r}.") from None
