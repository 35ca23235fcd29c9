"""Readings as one matrix with a column for each string's quantity, and back."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.readings import PER_GROUP, PER_STRING

Column = tuple[str, str, int]  # quantity, string, and which of its panels or zones
_PARTS = ("panel_power_w", "zone_voltage_v")
_ALARM, _EXTRA = "alarms.", "extra."


def of_strings(block: Readings) -> tuple[list[Column], Floats]:
    whole = {name: values for name in PER_STRING if (values := getattr(block, name)) is not None}
    whole |= {_ALARM + kind: values for kind, values in block.alarms.items()}
    columns = [(quantity, string, 0) for quantity in whole for string in block.strings]
    matrices = list(whole.values())
    for quantity in _PARTS:
        for string, values in getattr(block, quantity).items():
            columns += [(quantity, string, part) for part in range(values.shape[1])]
            matrices.append(values)
    if not matrices:
        return [], np.empty((len(block.time_ns), 0))
    return columns, np.concatenate(matrices, axis=1, dtype=np.float64)


def with_values(named: Sequence[Column], values: Floats) -> set[str]:
    """The strings that have any."""
    return {named[place][1] for place in np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()}


def of_group(block: Readings) -> dict[str, Floats]:
    """The weather and extra quantities."""
    weather = {name: values for name in PER_GROUP if (values := getattr(block, name)) is not None}
    return weather | {_EXTRA + name: values for name, values in block.extra.items()}


class Table(NamedTuple):
    """One array of Readings, and where its columns are in the matrix."""

    quantity: str
    owner: str | None  # the string, for its panels or zones
    width: int
    sources: list[int]
    targets: list[int]
    run: slice | None  # if they lie side by side, all and in order


def tables_of(strings: Iterable[str], columns: Sequence[Column]) -> list[Table]:
    order = {string: place for place, string in enumerate(strings)}
    found: dict[tuple[str, str | None], tuple[list[int], list[int]]] = {}
    for source, (quantity, string, part) in enumerate(columns):
        parted = quantity in _PARTS
        sources, targets = found.setdefault((quantity, string if parted else None), ([], []))
        sources.append(source)
        targets.append(part if parted else order[string])
    tables = []
    for (quantity, owner), (sources, targets) in found.items():
        width = max(targets) + 1 if owner else len(order)
        is_run = targets == list(range(width)) and sources[-1] - sources[0] == width - 1
        run = slice(sources[0], sources[-1] + 1) if is_run else None
        tables.append(Table(quantity, owner, width, *(([], []) if run else (sources, targets)), run))
    return tables


def as_fields(tables: Iterable[Table], matrix: Floats, joined: dict[str, Floats]) -> dict[str, Any]:
    """The fields of Readings. `joined` is named as by `of_group`."""
    fields: dict[str, Any] = {}
    for table in tables:
        if table.run:
            values = matrix[:, table.run].copy()
        else:
            values = np.full((len(matrix), table.width), np.nan)
            values[:, table.targets] = matrix[:, table.sources]
        if table.owner:
            fields.setdefault(table.quantity, {})[table.owner] = values
        else:
            _put(fields, table.quantity, values)
    for name, values in joined.items():
        _put(fields, name, values)
    return fields


def _put(fields: dict[str, Any], name: str, values: Floats) -> None:
    field, dot, key = name.partition(".")
    if dot:
        fields.setdefault(field, {})[key] = values
    else:
        fields[field] = values
