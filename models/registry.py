"""Finds methods by name: the built-in ones, and users' own by entry point."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from stringwatch.models.method import Method
from stringwatch.models.store import ModelStore
from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.plant import Plant

ENTRY_POINT_GROUP = "stringwatch.methods"

# Where methods see the same fault, the earlier one names it: those that locate come first.
_BUILT_IN = {
    "zones": "zones:Zones",
    "bham": "bham:Bham",
    "rbf": "rbf:Rbf",
    "psobp": "psobp:PsoBp",
    "knn": "waveform:Knn",
    "tree": "waveform:Tree",
    "anfis": "waveform:Anfis",
    "peers": "peers:Peers",
    "expected": "expected:Expected",
    "cnn": "cnn:Cnn",
    "baseline": "baseline:Baseline",
    "regression": "regression:Regression",
}


@cache
def _entries() -> dict[str, EntryPoint]:
    entries = {
        name: EntryPoint(name, f"stringwatch.models.{target}", ENTRY_POINT_GROUP)
        for name, target in _BUILT_IN.items()
    }
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        entries.setdefault(entry.name, entry)
    return entries


def method_names() -> list[str]:
    return list(_entries())


def methods_in_service(plant: Plant, chosen: Iterable[str] = ()) -> list[str]:
    """The chosen methods, or all. It also catches a misspelt [methods.NAME] in the plant file."""
    chosen = list(chosen)
    for name in (*chosen, *plant.methods):
        check_choice("method", name, _entries())
    return [name for name in _entries() if not chosen or name in chosen]


def method_class(name: str) -> type[Method[Any]]:
    check_choice("method", name, _entries())
    found: type[Method[Any]] = _entries()[name].load()
    return found


def build_method(name: str, plant: Plant, store: ModelStore) -> Method[Any]:
    kind = method_class(name)
    for option in plant.methods.get(name, {}):
        check_choice(f"[methods.{name}] option", option, kind.options)
    return kind(plant, store)


def ready_method(name: str, plant: Plant, store: ModelStore) -> Method[Any]:
    """With nothing left to train or compile."""
    store.own(name)
    method = build_method(name, plant, store)
    method.preload()
    return method
