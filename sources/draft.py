"""A first plant file, from what the readers make of a plant's recordings or the drivers of its devices."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import MAX_GROUP_STRINGS
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.plant_file.names import expand
from stringwatch.schemas.plant_file.table import Table
from stringwatch.sources.live.driver import Survey
from stringwatch.sources.readers import ColumnRole, Note, ReadOptions, UnknownLayout, survey_recordings

_LINE_CHARS = 100
_MOST_LISTED_COLUMNS = 1_000
_MOST_SHOWN_COLUMNS = 80
_ZONE_HINT = '# timezone = "Europe/Madrid"   # of recorded times without a zone; UTC if left out'
_DESIGN_HINT = """
# What is installed. All optional: each key lets more methods run. A group or a string can set its own.
[defaults]
# module = "Canadian Solar Inc. CS6U-330P"   # a name in the CEC database, or a [modules.NAME] of this file
# modules = 20                               # in series
# tilt = 30
# azimuth = 180"""
_SITE_HINT = """
# Where the plant stands. With this, a silent device is judged by the sun's height.
# [sites.home]
# timezone = "Europe/Madrid"
# latitude = 40.42    # degrees north
# longitude = -3.70   # degrees east"""
_COLUMN_HINTS = {
    "time": '"Timestamp"',
    "step": '"15min"   # for a file without a column of times',
    "string": '"Name"   # for a file with a row for each string',
    "power": '["P1", "P2"]   # or "P*", or { east = "P1", west = "P2" }; voltage and current likewise',
    "power_unit": '"kW"',
    "irradiance": '"POA"   # temp_module and temp_air likewise',
    "ignore": '["Spare*"]',
}


def draft_plant(paths: Sequence[Path], options: ReadOptions, note: Note) -> str:
    """TOML that reads the recordings just as the options do."""
    assumed: list[str] = []

    def tell(line: str) -> None:
        assumed.append(line)
        note(line)

    groups: dict[str, dict[str, bool]] = {}
    advice = ""
    try:
        with survey_recordings(paths, Plant(), options, tell) as survey:
            groups, roles = survey.strings(), survey.roles()
    except UnknownLayout as unknown:
        roles = unknown.roles or [ColumnRole("", name, "not used", used=False) for name in unknown.columns]
        advice = unknown.advice
        tell("No column was recognised as a string's: name them under [columns] before using this plant file")
    for line in _role_lines(roles, _MOST_SHOWN_COLUMNS):
        note(line)
    settings = {key: value for key, value in asdict(options).items() if value is not None}
    # An offset is no zone's name, and stands among the reading options.
    zone = settings.pop("timezone") if re.fullmatch(r"\w+/.*|UTC", options.timezone or "") else None
    lines = [*map(_comment, assumed), "version = 1", f"timezone = {_quoted(zone)}" if zone else _ZONE_HINT]
    lines.append(_DESIGN_HINT)
    for name, strings in groups.items():
        lines += _group(name, strings)
    lines += ["", "# How the recordings are read. What is not set here is worked out from them.", "[columns]"]
    lines += [f"{key} = {_quoted(value)}" for key, value in settings.items()]
    advised = [line for line in advice.split("\n") if line.strip() not in ("", "[columns]")]
    taken = {*settings, *(line.partition("=")[0].strip("# ") for line in advised)}
    if advised:
        lines += ["# The likeliest reading. Check it against the list below, then take out the # before it:"]
        lines += [_comment(line) for line in advised if line.partition("=")[0].strip() not in settings]
        lines += ["", "# Other keys:"]
    lines += [f"# {key} = {hint}" for key, hint in _COLUMN_HINTS.items() if key not in taken]
    lines += ["", *map(_comment, _role_lines(roles, _MOST_LISTED_COLUMNS))]
    return "\n".join(lines) + "\n"


def _role_lines(roles: Sequence[ColumnRole], most: int) -> Iterator[str]:
    """Of too many, the first few of each kind of role, so that the odd one among thousands is still seen."""
    alike: Counter[str] = Counter()
    ranks = []
    for each in roles:
        kind = each.role.partition(" of ")[0] + each.unit + each.reason
        ranks.append(alike[kind])
        alike[kind] += 1
    shown = [roles[at] for at in sorted(sorted(range(len(roles)), key=ranks.__getitem__)[:most])]
    width = min(max((len(_quoted(each.column)) for each in shown), default=0), _LINE_CHARS // 2)
    for file, own in groupby(shown, lambda each: each.file):
        yield f"The columns of {file}:" if file else "The columns:"
        for each in own:
            unit, reason = each.unit and f", in {each.unit}", each.reason and f": {each.reason}"
            yield f"  {_quoted(each.column):{width}}  {each.role}{unit}{reason}"
    if left := len(roles) - len(shown):
        yield f"  and {left:,} more. The report of `stringwatch analyze` lists them"


def draft_live_plant(survey: Survey) -> str:
    """TOML that collects what was found."""
    lines = [*map(_comment, survey.lines), "version = 1", _SITE_HINT, _DESIGN_HINT]
    for source in survey.sources:
        lines += ["", "[[sources]]", *_pairs(source)]
    for name, inputs in survey.groups.items():
        fit = [each for each in inputs if _can_be_named(name) and _can_be_named(each)][:MAX_GROUP_STRINGS]
        lines += _group(name, {each: inputs[each] for each in fit}, "carried nothing just now")
        if left := len(inputs) - len(fit):
            lines.append(_comment(f"{left} inputs of {name!r:.60} are left out: bad names, or too many."))
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    match value:
        case dict():
            return f"{{ {', '.join(_pairs(value))} }}"
        case list() | tuple():
            return f"[{', '.join(map(_value, value))}]"
        case bool() | int() | float():
            return str(value).lower()
    return _quoted(str(value).encode(errors="replace").decode())


def _can_be_named(name: str) -> bool:
    try:
        name.encode()
        return expand(json.loads(_name(name)), Table({}, ""), 1) == [name]
    except (BadInput, UnicodeError):
        return False


def _group(name: str, strings: dict[str, bool], idle_words: str = "never carried current") -> Iterator[str]:
    """An input that never carried current is left out, since listing it would make it an outage."""
    live = [_name(string) for string, is_live in strings.items() if is_live]
    yield ""
    if live:
        yield from ("[[groups]]", f"name = {_name(name)}")
        one_line = f"strings = [{', '.join(live)}]"
        fits = len(one_line) <= _LINE_CHARS
        yield from [one_line] if fits else ["strings = [", *(f"    {row}" for row in _rows(live)), "]"]
    if idle := [_name(string) for string, is_live in strings.items() if not is_live]:
        yield f"# Inputs of {_quoted(name)} that {idle_words}. List any that is wired:"
        yield from (f"#   {row}" for row in _rows(idle))


def _rows(items: list[str]) -> list[str]:
    rows = [""]
    for item in items:
        if rows[-1] and len(rows[-1]) + len(item) > _LINE_CHARS:
            rows.append("")
        rows[-1] += f"{item}, "
    return [row.rstrip() for row in rows]


def _name(name: str) -> str:
    """A name that looks like a range is kept whole by making its first number a range of one."""
    return _quoted(re.sub(r"\{([0-9]+)(?=\.\.[0-9]+\})", r"{{\1..\1}", name))


def _quoted(text: str) -> str:
    # JSON's escapes are TOML's, which also forbids a bare delete character.
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(line: str) -> str:
    return "# " + "".join(char if char.isprintable() else "?" for char in line)
