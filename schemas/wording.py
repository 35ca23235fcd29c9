"""An incident's fields in words, the same on the terminal and on pages."""

from collections import Counter
from collections.abc import Mapping

from stringwatch.schemas.incidents import Incident
from stringwatch.schemas.verdicts import Location

_MOST_NAMES = 3


def kind_words(kind: str) -> str:
    return kind.replace("_", " ")


def counts_words(counts: Mapping[str, int]) -> str:
    """Counts by reason, the largest first."""
    return ", ".join(f"{count:,} {kind_words(reason)}" for reason, count in Counter(counts).most_common())


def strings_words(incident: Incident) -> str:
    strings = incident.strings
    return ", ".join(strings) if len(strings) <= _MOST_NAMES else f"{len(strings)} strings"


def place_words(location: Location | None) -> str:
    if location is None:
        return ""
    parts = [f"{location.modules} module{'s' * (location.modules != 1)}"] if location.modules else []
    for name, numbers in (("zone", location.zones), ("panel", location.panels)):
        if numbers:
            parts.append(f"{name}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}")
    if location.channel:
        parts.append(f"channel {location.channel}")
    return ", ".join(parts)


def power(watts: float) -> str:
    for unit, size in (("GW", 1e9), ("MW", 1e6), ("kW", 1e3)):
        if abs(watts) >= 0.9995 * size:
            return f"{watts / size:.3g} {unit}"
    return f"{watts:.3g} W" if abs(watts) >= 0.001 else "0 W"


def energy(watt_hours: float | None) -> str:
    return "" if watt_hours is None else f"{power(watt_hours)}h"
