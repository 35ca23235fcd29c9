"""Which group an inverter's input is in, and under what name. Only the settings decide, so names last."""

from typing import Any

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import check_names
from stringwatch.schemas.plant_file.table import Table


class Naming:
    def __init__(self, settings: Table, group: str | None) -> None:
        self._group = group
        self._excluded = set(_names(settings, "exclude"))
        self._assigned: dict[str, str] = {}
        groups = settings.table("groups")
        for name in groups.values:
            for member in _names(groups, name):
                if self._assigned.setdefault(member, name) != name:
                    raise groups.error(f"{member!r:.60} is in two groups. Keep it in one")
        for name in (*groups.values, *([] if group is None else [group])):
            try:
                check_names(name, ["-"])
            except BadInput as error:
                raise settings.error(f"rename the group: {error}") from None

    def place(self, inverter: str, input: str, pinned: bool = False) -> tuple[str, str] | None:
        """The group and the string, or None if excluded. Weather has "" for its input and its string."""
        in_full = f"{inverter}-{input}" if input else ""
        if not self._excluded.isdisjoint((inverter, input, in_full)):
            return None
        shared = self._assigned.get(in_full) or self._assigned.get(inverter) or self._group
        return (inverter, input) if pinned or shared is None else (shared, in_full)


def _names(table: Table, key: str) -> list[str]:
    names: Any = table.values.get(key, [])
    if not isinstance(names, list) or not all(name and isinstance(name, str) for name in names):
        raise table.error(f'{key} must be a list of names in quotes, as in ["114100000001", "garage-dc2"]')
    return names
