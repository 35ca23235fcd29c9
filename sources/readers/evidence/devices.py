"""Devices of a long table that share the strings' column and are none: a meter, a battery, the house."""

from collections import Counter

import numpy as np

from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.recording import Owner
from stringwatch.sources.readers.wiring.signals import Signal, pattern


def other_devices(lead: Signal, excerpt: Excerpt, daylight: Daylight) -> set[Owner]:
    """Those that are busy at night, unless they are named like one that is dark."""
    owners = set(excerpt.owners.values())
    if len(owners) < 2:
        return set()
    before, after = excerpt.steps(lead)
    values, device, at_night = excerpt[lead], excerpt.device[after], daylight.night[after]
    peaks = np.zeros(len(excerpt.owners))
    np.fmax.at(peaks, excerpt.device, np.abs(values))
    least = 0.02 * np.maximum(peaks, 0.2 * daylight.habits[lead].level)[device]
    moving = (values[after] != values[before]) & (np.abs(values[after]) > least)
    moves, nights = (np.bincount(device, each, len(peaks)) for each in (moving & at_night, at_night))
    busy = {excerpt.owners[at] for at in np.flatnonzero((moves > 0.3 * nights) & (nights >= 6)).tolist()}
    dark = Counter(pattern(repr(owner)) for owner in owners - busy)
    return {owner for owner in busy if dark and not dark[pattern(repr(owner))]}
