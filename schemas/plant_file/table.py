"""A TOML file as tables whose values are checked as they are taken."""

import codecs
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from stringwatch.schemas.choices import suggest
from stringwatch.schemas.errors import BadInput

MAX_FILE_BYTES = 16 * 2**20


def _shown(value: Any) -> str:
    return f"{value!r:.60}" + (": write it without quotes" if isinstance(value, str) else "")


class Table:
    def __init__(self, values: Any, place: str, keys: Collection[str] | None = None) -> None:
        self.place = place
        if not isinstance(values, dict):
            raise self.error(f"must be a table of keys and values, not {values!r:.60}")
        self.values: dict[str, Any] = values
        for key in values:
            if keys is not None and key not in keys:
                raise self.error(f"unknown key {key!r:.60}. {suggest(key, keys)}")

    def error(self, problem: str) -> BadInput:
        return BadInput(f"{self.place}: {problem}")

    def require(self, *keys: str) -> None:
        if missing := [key for key in keys if key not in self.values]:
            raise self.error(f"add {', '.join(missing)}")

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, str):
            raise self.error(f"{key} must be text in quotes, not {value!r:.60}")
        return value

    def number(self, key: str, low: float, high: float, unit: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        if type(value) not in (int, float) or not low <= value <= high:
            raise self.error(f"{key} must be a number from {low:g} to {high:g} ({unit}), not {_shown(value)}")
        return float(value)

    def count(self, key: str, low: int, high: int) -> int | None:
        value = self.values.get(key)
        if value is None:
            return None
        if type(value) not in (int, float) or not low <= value <= high or value % 1:
            raise self.error(f"{key} must be a whole number from {low} to {high}, not {_shown(value)}")
        return int(value)

    def table(self, key: str, keys: Collection[str] | None = None) -> "Table":
        return Table(self.values.get(key, {}), f"{self.place}, [{key}]", keys)

    def named(self, key: str, keys: Collection[str] | None = None) -> dict[str, "Table"]:
        """The tables [key.NAME]."""
        return {
            name: Table(values, f"{self.place}, [{key}.{name}]", keys)
            for name, values in self.table(key).values.items()
        }

    def listed(self, key: str, keys: Collection[str] | None = None) -> list["Table"]:
        """The tables [[key]]."""
        entries = self.values.get(key, [])
        if not isinstance(entries, list):
            raise self.error(f"start each entry of {key} with [[{key}]], in double brackets")
        return [
            Table(entry, f"{self.place}, [[{key}]] number {n}", keys) for n, entry in enumerate(entries, 1)
        ]


def read_toml(path: Path, keys: Collection[str]) -> Table:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot read the plant file: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise BadInput(
            f"{path}: a plant file is at most {MAX_FILE_BYTES >> 20} MB. Use name ranges to shorten it"
        )
    text = re.sub(r"\r+\n|\r", "\n", _decode(path, raw)).rstrip("\x1a")
    try:
        return Table(tomllib.loads(text), str(path), keys)
    except RecursionError:
        raise BadInput(f"{path}: brackets are nested too deeply for a plant file") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(found[1]) - 1].strip()!r:.100}" if found else ""
        raise BadInput(
            f'{path}: not valid TOML: {error}{line}. Write key = value, text in "straight quotes", '
            "and numbers with a decimal point"
        ) from None


def _decode(path: Path, raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        # TOML starts with an ASCII character, so a zero byte shows UTF-16 and its byte order.
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}, line {line}: the text is not {encoding.upper()}. Save the file as UTF-8"
        ) from None
