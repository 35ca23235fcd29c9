"""From the plant file's tables to a Plant."""

from datetime import datetime, time
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from stringwatch.schemas.choices import suggest
from stringwatch.schemas.errors import BadInput
from stringwatch.schemas.limits import MAX_GROUP_STRINGS, MAX_WORKER_STRINGS
from stringwatch.schemas.plant import USUAL_GRACE_S, Design, Group, Maintenance, Module, Plant, Site, Source
from stringwatch.schemas.plant_file.modules import MODULE_KEYS, cec_module, datasheet_module
from stringwatch.schemas.plant_file.names import expand, listed_strings
from stringwatch.schemas.plant_file.retired import in_service, retirements
from stringwatch.schemas.plant_file.table import Table, read_toml
from stringwatch.schemas.times import SECOND, to_ns

_VERSION = 1
_TOP_KEYS = (
    "version",
    "timezone",
    "sites",
    "modules",
    "defaults",
    "groups",
    "maintenance",
    "methods",
    "columns",
    "sources",
    "grace_s",
    "retired",
)
_DESIGN_KEYS = ("module", "modules", "parallel", "zones", "rated_w", "tilt", "azimuth")
_GROUP_KEYS = ("name", "site", "limit_w", "weather", "strings", *_DESIGN_KEYS)
MAX_SERIES = 200
MAX_PARALLEL = 2_000
MAX_MAINTENANCE = 100_000

_timezones = cache(available_timezones)


def load_plant(path: str | Path) -> Plant:
    """Raises BadInput with the file, the table and the remedy."""
    top = read_toml(Path(path), _TOP_KEYS)
    if (version := top.count("version", 1, 10**6)) not in (None, _VERSION):
        raise top.error(
            f"version {version} is newer than this release, which reads {_VERSION}. Upgrade stringwatch"
        )
    timezone = _timezone(top)
    sites = {
        name: _site(name, table, timezone)
        for name, table in top.named("sites", ("timezone", "latitude", "longitude", "weather")).items()
    }
    if timezone is None and len(zones := {site.timezone for site in sites.values()}) == 1:
        timezone = zones.pop()
    groups = _groups(top, sites, Site(timezone=timezone or "UTC"))
    retired, retired_groups = retirements(top)
    return Plant(
        groups=in_service(groups, retired, retired_groups),
        timezone=timezone,
        maintenance=_maintenance(top, groups, timezone or "UTC"),
        methods={name: table.values for name, table in top.named("methods").items()},
        columns=top.table("columns").values,
        sources=tuple(_source(table, Path(path).parent) for table in top.listed("sources")),
        grace_ns=round((top.number("grace_s", 1, 3600, "seconds") or USUAL_GRACE_S) * SECOND),
        retired=retired,
        retired_groups=retired_groups,
        other_site=next(iter(sites.values())) if len(sites) == 1 else Site(),
    )


def _source(table: Table, folder: Path) -> Source:
    table.require("url")
    options = {key: value for key, value in table.values.items() if key not in ("url", "group", "every_s")}
    if not isinstance(url := table.values["url"], str):
        raise table.error("url must be text in quotes")  # not repeated, as it may hold a password
    every_s = table.number("every_s", 1, 3600, "seconds")
    return Source(url, table.text("group"), every_s, options, table.place, folder)


def _timezone(table: Table) -> str | None:
    name = table.text("timezone")
    if name is not None and name not in _timezones():
        hint = suggest(name, _timezones())
        hint = hint if hint.endswith("?") else 'Use a name such as "Europe/Madrid" or "UTC".'
        raise table.error(f"there is no timezone {name!r:.60}. {hint}")
    return name


def _site(name: str, table: Table, timezone: str | None) -> Site:
    if table.values.keys() & {"latitude", "longitude"}:
        table.require("latitude", "longitude")
    return Site(
        name,
        _timezone(table) or timezone or "UTC",
        table.number("latitude", -90, 90, "degrees north"),
        table.number("longitude", -180, 180, "degrees east"),
        table.text("weather"),
    )


def _groups(top: Table, sites: dict[str, Site], no_site: Site) -> dict[str, Group]:
    modules = {
        name: datasheet_module(name, table) for name, table in top.named("modules", MODULE_KEYS).items()
    }
    defaults = _design_values(top.table("defaults", _DESIGN_KEYS), modules)
    groups: dict[str, Group] = {}
    total = 0
    for table in top.listed("groups", _GROUP_KEYS):
        table.require("name", "strings")
        names = expand(table.values["name"], table, MAX_WORKER_STRINGS)
        table.place = f"{top.place}, group {table.values['name']!r}"
        strings = _strings(table, defaults | _design_values(table, modules), modules)
        total += len(names) * len(strings)
        if total > MAX_WORKER_STRINGS:
            raise table.error(
                f"a plant has at most {MAX_WORKER_STRINGS} strings. Split it into several files"
            )
        limit_w = table.number("limit_w", 1, 1e10, "W")
        group = Group(_site_of(table, sites, no_site), strings, limit_w, table.text("weather"))
        for name in names:
            if name in groups:
                raise table.error(f"the group {name!r} is declared twice. Rename or merge them")
            groups[name] = group
    return groups


def _site_of(table: Table, sites: dict[str, Site], no_site: Site) -> Site:
    name = table.text("site")
    if name is None:
        if len(sites) > 1:
            raise table.error(f"add site, as the file has several: {', '.join(list(sites)[:20])}")
        return next(iter(sites.values()), no_site)
    if name not in sites:
        raise table.error(f"there is no site {name!r:.60}. {suggest(name, sites)}")
    return sites[name]


def _strings(group: Table, inherited: dict[str, Any], modules: dict[str, Module]) -> dict[str, Design]:
    entries = group.values["strings"]
    if isinstance(entries, int | float):
        entries = f"s{{1..{group.count('strings', 1, MAX_GROUP_STRINGS)}}}"
    strings: dict[str, Design] = {}
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        values = entry if isinstance(entry, dict) else {"name": entry}
        table = Table(values, f"{group.place}, strings entry {number}", ("name", *_DESIGN_KEYS))
        table.require("name")
        design = _design(table, inherited | _design_values(table, modules))
        for name in expand(values["name"], table, MAX_GROUP_STRINGS):
            if name in strings:
                raise table.error(f"the string {name!r} is declared twice. Rename or remove one")
            strings[name] = design
        if len(strings) > MAX_GROUP_STRINGS:
            raise group.error(f"a group has at most {MAX_GROUP_STRINGS} strings. Split it")
    if not strings:
        raise group.error("strings is empty. Give their names, or how many there are")
    return strings


def _design_values(table: Table, modules: dict[str, Module]) -> dict[str, Any]:
    values = {
        "module": _module(table, modules),
        "modules": table.count("modules", 1, MAX_SERIES),
        "parallel": table.count("parallel", 1, MAX_PARALLEL),
        "zones": table.count("zones", 1, MAX_SERIES),
        "rated_w": table.number("rated_w", 0.1, 1e10, "W"),
        "tilt": table.number("tilt", 0, 180, "degrees from horizontal"),
        "azimuth": table.number("azimuth", 0, 360, "degrees clockwise from north"),
    }
    return {key: value for key, value in values.items() if value is not None}


def _module(table: Table, modules: dict[str, Module]) -> Module | None:
    name = table.text("module")
    if name is None or name in modules:
        return modules.get(name) if name is not None else None
    try:
        return cec_module(name)
    except BadInput as error:
        hint = suggest(name, modules)
        problem = f"there is no module {name!r:.100}. {hint}" if hint.endswith("?") else str(error)
        raise table.error(problem) from None


def _design(table: Table, values: dict[str, Any]) -> Design:
    if "module" in values and "modules" in values:
        values.setdefault("rated_w", values["module"].p_mp * values["modules"] * values.get("parallel", 1))
    if values.get("zones", 0) > values.get("modules", MAX_SERIES):
        raise table.error(f"{values['zones']} zones need at least as many modules, not {values['modules']}")
    return Design(**values)


def _maintenance(top: Table, groups: dict[str, Group], timezone: str) -> tuple[Maintenance, ...]:
    windows: list[Maintenance] = []
    for table in top.listed("maintenance", ("start", "end", "group", "strings")):
        table.require("start", "end", *(["group"] if "strings" in table.values else []))
        strings = listed_strings(table)
        names = expand(table.values["group"], table, MAX_MAINTENANCE) if "group" in table.values else [None]
        if len(windows) + len(names) > MAX_MAINTENANCE:
            raise table.error(f"a plant has at most {MAX_MAINTENANCE} maintenance windows. Remove old ones")
        for name in names:
            zone = timezone
            # A file with no groups leaves them to the data, so there is nothing to check names against.
            if name is not None and groups:
                _check_declared(table, groups, name, strings)
                zone = groups[name].site.timezone
            start, end = _moment(table, "start", zone), _moment(table, "end", zone)
            if end <= start:
                raise table.error("end must be after start. A date alone means its 00:00")
            windows.append(Maintenance(start, end, name, strings))
    return tuple(windows)


def _check_declared(table: Table, groups: dict[str, Group], name: str, strings: tuple[str, ...]) -> None:
    if name not in groups:
        raise table.error(f"there is no group {name!r}. {suggest(name, groups)}")
    for string in strings:
        if string not in groups[name].strings:
            raise table.error(
                f"group {name!r} has no string {string!r}. {suggest(string, groups[name].strings)}"
            )


def _moment(table: Table, key: str, timezone: str) -> int:
    value = table.values[key]
    try:
        if isinstance(value, str):
            value = datetime.fromisoformat(value)
        if not isinstance(value, datetime):
            value = datetime.combine(value, time())
        # Where the clocks go back, a window covers both readings of the repeated hour.
        return to_ns(value if value.tzinfo else value.replace(tzinfo=ZoneInfo(timezone), fold=key == "end"))
    except (TypeError, ValueError, OverflowError):
        raise table.error(
            f"{key} must be a time from 1970 to 2199, such as 2025-06-01T08:00:00, not {str(value)!r:.60}"
        ) from None
