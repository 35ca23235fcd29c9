"""The `stringwatch` command. Each command imports what it needs when it runs, so that all start quickly."""

import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from stringwatch.cli import (
    analyze,
    collect,
    demo,
    evaluate,
    events,
    init,
    loadgen,
    prepare,
    replay,
    reproduce,
    run,
    train,
)
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput

# A traceback with local variables could show a password.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    analyze.analyze,
    run.run,
    collect.collect,
    replay.replay,
    loadgen.loadgen,
    events.events,
    init.init,
    train.train,
    prepare.prepare,
    evaluate.evaluate,
    reproduce.reproduce,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("stringwatch"))
        raise typer.Exit


@app.callback()
def _overview(
    _: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Finds, classifies and locates faults in photovoltaic strings.

    The environment can set the flags of `run`, `collect` and Kafka too: --tls-ca is STRINGWATCH_TLS_CA.
    """


def main() -> None:
    # Stop on SIGTERM as on Ctrl-C, through every `with` block.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except BadInput as error:
        first, *rest = getattr(error, "lines", [error])
        for line in (f"stringwatch: {first}", *rest):
            note(line)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__module__ != "kafka.errors":
            raise
        note(f"stringwatch: {error}")
        sys.exit(2)
