"""`stringwatch init`: draft a plant file from recordings, or from the addresses of devices."""

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stringwatch.cli import options
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput

if TYPE_CHECKING:
    from stringwatch.sources.readers import ReadOptions

_ADDRESS = re.compile(r"\s*[A-Za-z][\w+.-]+://")  # one letter would be a drive


@options.with_read_options
def init(
    given: Annotated[
        list[str],  # a Path would collapse the // of an address
        typer.Argument(
            metavar="FILE... | ADDRESS...",
            help="Recordings of one plant, with any weather file. Or addresses: sunspec://HOST, mqtt://HOST.",
        ),
    ],
    read_options: "ReadOptions",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it; - prints it.")
    ] = Path("plant.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Draft a plant file from recordings, or from a look at an inverter or an MQTT broker."""
    from stringwatch.sources.draft import draft_plant

    files = [Path(each) for each in given if not _ADDRESS.match(each)]
    if 0 < len(files) < len(given):
        raise BadInput("Give either recordings or addresses, and start each address with its SCHEME://.")
    printed = output == Path("-")
    if not printed:
        _check_output(output, files, force)
    draft = draft_plant(files, read_options, note) if files else _from_addresses(given, read_options)
    if printed:
        typer.echo(draft.encode(), nl=False)
        return
    output.write_text(draft, encoding="utf-8")
    if files:
        note(f"The plant file is {output}. Check its groups, then pass it with --plant.")
    else:
        note(f"The plant file is {output}. Next: stringwatch run --plant {shlex.quote(str(output))}")


def _check_output(output: Path, files: list[Path], force: bool) -> None:
    if output.is_dir() or not output.parent.is_dir() or output.resolve() in map(Path.resolve, files):
        raise BadInput(
            f"The plant file cannot be written to {output}. Name a new file in a folder that exists."
        )
    # An empty file holds nothing to lose, and is what `init > plant.toml` leaves for us.
    if output.exists() and output.stat().st_size and not force:
        raise BadInput(f"{output} exists. Name another file with --output, or replace it with --force.")


def _from_addresses(urls: list[str], read_options: "ReadOptions") -> str:
    from stringwatch.sources.draft import draft_live_plant
    from stringwatch.sources.live.survey import survey_addresses
    from stringwatch.sources.readers import ReadOptions

    if read_options != ReadOptions():
        raise BadInput("The flags for reading files do not apply to an address. Leave them out.")
    try:
        return draft_live_plant(survey_addresses(urls, note))
    except BadInput as error:
        if "\n" not in str(error):
            raise
        # It lists what was found instead, and `main` would print that as one line.
        for line in f"stringwatch: {error}".split("\n"):
            note(line)
        raise typer.Exit(2) from None
