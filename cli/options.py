"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from stringwatch.cli import reading
from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import MILLISECOND

Command = Callable[..., Any]


def setting(name: str, text: str, panel: str | None = None, **more: Any) -> Any:
    """A flag that the environment can set too: --sasl-username is STRINGWATCH_SASL_USERNAME."""
    variable = "STRINGWATCH_" + name.removeprefix("--").replace("-", "_").upper()
    return typer.Option(name, help=text, envvar=variable, show_envvar=False, rich_help_panel=panel, **more)


def _existing(folder: Path | None) -> Path | None:
    if folder and not Path(folder).is_dir():
        raise BadInput(f"--models names {folder}, which is not a folder. `stringwatch train` makes one.")
    return folder


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same result.")]
PlantFile = Annotated[Path | None, setting("--plant", "The plant file.", metavar="FILE")]
Models = Annotated[
    Path | None,
    setting("--models", "A folder of your own model files.", metavar="FOLDER", callback=_existing),
]
Methods = Annotated[
    list[str] | None, setting("--method", "Use only this method. May be repeated.", metavar="NAME")
]
Http = Annotated[
    str, setting("--http", "Where to serve the fleet page and /metrics, or off.", metavar="[HOST:]PORT")
]
SpoolFolder = Annotated[
    Path | None, setting("--spool", "Where readings wait while Kafka is away.", metavar="FOLDER")
]
SpoolMb = Annotated[
    int, setting("--spool-mb", "The most the spool holds. Then its oldest readings are dropped.", min=1)
]


def load(path: Path | None) -> Plant:
    from stringwatch.schemas.plant_file import load_plant

    return load_plant(path) if path else Plant()


def names(values: list[str] | None) -> tuple[str, ...]:
    """Repeated flags and lists with commas are both taken."""
    return tuple(name.strip() for value in values or () for name in value.split(",") if name.strip())


def http_address(text: str) -> tuple[str, int] | None:
    if text == "off":
        return None
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise BadInput(f"--http takes PORT, HOST:PORT or off, not {text!r}.")
    return host.strip("[]") or "127.0.0.1", int(port)


def bundle(parameter: str, build: Command) -> Callable[[Command], Command]:
    """Give a command all the flags of `build`, and pass it what `build` makes of them as `parameter`."""
    flags = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> Any:
            built = build(**{name: given.pop(name) for name in flags})
            return command(**given, **{parameter: built})

        own = [each for each in inspect.signature(command).parameters.values() if each.name != parameter]
        merged = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *flags.values())]
        with_flags.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in merged}
        return with_flags

    return decorate


_KAFKA = "Kafka"


def _connection(
    broker: Annotated[str | None, setting("--broker", "Your Kafka.", _KAFKA, metavar="HOST:PORT")] = None,
    prefix: Annotated[str, setting("--prefix", "What the topics' names start with.", _KAFKA)] = "stringwatch",
    tls: Annotated[bool, setting("--tls", "Use TLS, trusting the system's authorities.", _KAFKA)] = False,
    tls_ca: Annotated[Path | None, setting("--tls-ca", "Use TLS, trusting this PEM file.", _KAFKA)] = None,
    tls_cert: Annotated[Path | None, setting("--tls-cert", "A client certificate, PEM.", _KAFKA)] = None,
    tls_key: Annotated[Path | None, setting("--tls-key", "Its private key, PEM.", _KAFKA)] = None,
    sasl_mechanism: Annotated[
        str | None, setting("--sasl-mechanism", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.", _KAFKA)
    ] = None,
    sasl_username: Annotated[str | None, setting("--sasl-username", "The user.", _KAFKA)] = None,
    sasl_password: Annotated[
        str | None, setting("--sasl-password", "Other users can see flags: prefer the variable.", _KAFKA)
    ] = None,
) -> Any:
    from stringwatch.sources.kafka.cluster import Cluster

    if not broker:
        if prefix != "stringwatch" or tls or tls_ca or sasl_mechanism:
            raise BadInput("--prefix, TLS and SASL are for a Kafka of your own: name it with --broker.")
        return None
    mechanism = sasl_mechanism.upper() if sasl_mechanism else None
    return Cluster(broker, prefix, tls, tls_ca, tls_cert, tls_key, mechanism, sasl_username, sasl_password)


def _read_options(
    start: reading.Start = None,
    step: reading.Step = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    power_unit: reading.PowerUnit = None,
) -> Any:
    from stringwatch.sources.readers import ReadOptions

    return ReadOptions(start, step, timezone, date_order, decimal, encoding, sheet, power_unit)


def _averaging(
    window_ms: Annotated[
        float, setting("--window-ms", "The length of a window.", "Averaging", min=0.001, max=10_000)
    ] = 1,
    hop_ms: Annotated[
        float | None, setting("--hop-ms", "Take a moving average, this often.", "Averaging", min=0.001)
    ] = None,
) -> Any:
    from stringwatch.stages.window import Window

    if hop_ms and not hop_ms <= window_ms:
        raise BadInput(
            f"--hop-ms cannot be longer than --window-ms ({window_ms:g}): samples would be skipped."
        )
    return Window(round(window_ms * MILLISECOND), round(hop_ms * MILLISECOND) if hop_ms else None)


with_cluster = bundle("cluster", _connection)
with_read_options = bundle("read_options", _read_options)
with_window = bundle("window", _averaging)
