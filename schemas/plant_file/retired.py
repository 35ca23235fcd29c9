"""[[retired]]: strings and groups that are gone, whatever a logger still says of them."""

from dataclasses import replace

from stringwatch.schemas.limits import MAX_WORKER_STRINGS
from stringwatch.schemas.plant import Group
from stringwatch.schemas.plant_file.names import expand, listed_strings
from stringwatch.schemas.plant_file.table import Table


def retirements(top: Table) -> tuple[dict[str, frozenset[str]], frozenset[str]]:
    """The retired strings of each group, and the groups retired whole."""
    strings: dict[str, frozenset[str]] = {}
    whole: set[str] = set()
    total = 0
    for table in top.listed("retired", ("group", "strings")):
        table.require("group")
        groups, names = expand(table.values["group"], table, MAX_WORKER_STRINGS), listed_strings(table)
        if "strings" in table.values and not names:
            raise table.error("strings is empty. Name them, or leave it out to retire the whole group")
        if (total := total + len(groups) * max(1, len(names))) > MAX_WORKER_STRINGS:
            raise table.error(f"a plant has at most {MAX_WORKER_STRINGS} retired names. Remove old ones")
        if names:
            strings |= {group: strings.get(group, frozenset()).union(names) for group in groups}
        else:
            whole.update(groups)
    return strings, frozenset(whole)


def in_service(
    groups: dict[str, Group], strings: dict[str, frozenset[str]], whole: frozenset[str]
) -> dict[str, Group]:
    """A range of names need not be taken apart to retire one of them."""
    kept = {name: group for name, group in groups.items() if name not in whole}
    for name in strings.keys() & kept.keys():
        designs = {string: each for string, each in kept[name].strings.items() if string not in strings[name]}
        kept[name] = replace(kept[name], strings=designs)
    return kept
