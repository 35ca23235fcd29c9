"""The plant's strings by name, merged over its files."""

import re
from collections import Counter
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import MAX_WORKER_STRINGS
from stringwatch.schemas.plant import Plant
from stringwatch.sources.readers import vocabulary as words
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.recording import Device, Recording, owner_of
from stringwatch.sources.readers.wiring.inputs import Input
from stringwatch.sources.readers.wiring.plan import Series, String
from stringwatch.sources.readers.wiring.signals import Signal

# Fewer strings than this cannot outvote one of their own, and do better among the rest of the plant.
ENOUGH_PEERS = 3
_OWNERS = ("group", "inverter", "combiner")
_PART_LEVELS = {"power": "panel", "voltage": "zone"}


def find_strings(inputs: dict[Recording, list[Input]], notes: Notes) -> list[String]:
    _tell_files_apart(inputs, notes)
    leads = [one.lead for found in inputs.values() for one in found]
    sites = {s.recording.devices[at].get("site", "").casefold() for s in leads for at in s.devices.tolist()}
    sites.discard("")
    strings: dict[tuple[str, str], String] = {}
    for recording, found in inputs.items():
        for one in found:
            if not len(one.lead.devices):
                notes.count("Columns without any value, left out", 1, repr(one.lead.heading.text))
                continue
            for (quantity, part), signal in one.signals.items():
                for at in signal.devices.tolist():
                    device = recording.devices[at]
                    if one.other_devices and owner_of(device) in one.other_devices:
                        what = "Devices that are busy at night, left out as no strings"
                        notes.count(what, signal is one.lead, repr("/".join(device.values())))
                        continue
                    string = _string(recording, device, one.name, len(found), len(sites) > 1)
                    if string is None:
                        notes.count("Series labelled as totals or not at all, left out", 1, repr(device))
                        continue
                    string = strings.setdefault((string.group.casefold(), string.name.casefold()), string)
                    label = re.search(r"\d+", device.get(_PART_LEVELS.get(quantity, ""), ""))
                    target = quantity, int(label[0]) if label else part
                    string.series.setdefault(target, []).append(signal.series(at))
                    for name, witness in one.witnesses.items() if signal is one.lead else ():
                        string.witnesses.setdefault(name, []).extend(_of_same_owner(witness, at))
    if len(strings) > MAX_WORKER_STRINGS:
        raise BadInput(
            f"the files hold {len(strings):,} strings, over {MAX_WORKER_STRINGS:,}: split them by site"
        )
    return sorted(strings.values(), key=lambda string: (_natural(string.group), _natural(string.name)))


def _of_same_owner(signal: Signal, device: int) -> list[Series]:
    devices = signal.recording.devices
    if "quantity" not in devices[device]:
        return [signal.series(device)]
    owner = owner_of(devices[device])
    return [signal.series(at) for at in signal.devices.tolist() if owner_of(devices[at]) == owner]


@lru_cache(maxsize=4096)
def _natural(name: str) -> list[str]:
    """A sort key that puts PV2 before PV10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())]


def _string(
    recording: Recording, device: Device, name: str, inputs: int, several_sites: bool
) -> String | None:
    site = device.get("site", "")
    levels = [level for level in (*_OWNERS, "mppt", "string") if level in device]
    labels = [device[level] for level in levels]
    if labels and (not any(labels) or words.TOTAL.fullmatch(labels[-1].lower())):
        return None
    if inputs > 1 or not labels:
        labels.append(name)
    owners = 1 if levels[:1] == ["group"] else sum(level in _OWNERS for level in levels)
    if 1 < inputs < ENOUGH_PEERS and "group" not in levels and recording.statuses is None:
        owners = 0
    owners = min(owners, len(labels) - 1)
    lone = "array" if recording.dated else recording.source.stem
    name = "/".join(filter(None, labels[owners:])) or lone
    if group := "/".join(filter(None, labels[:owners])):
        return String(name, f"{site}/{group}" if several_sites and site else group, site)
    plant = site or recording.station or ("plant" if recording.dated else recording.source.stem)
    return String(name, plant, site, pooled=True)


def _tell_files_apart(inputs: dict[Recording, list[Input]], notes: Notes) -> None:
    """Files with the same columns are one device's months, unless they differ at the same times."""
    alike: dict[tuple[str, ...], list[Recording]] = {}
    for recording, found in inputs.items():
        if recording.devices == [{}] and recording.dated:
            alike.setdefault((recording.station, *sorted(one.name for one in found)), []).append(recording)
    for recordings in alike.values():
        recordings.sort(key=lambda recording: recording.start_ns)
        if any(_disagree(a, inputs[a], b, inputs[b]) for a, b in pairwise(recordings)):
            stems = [recording.source.stem for recording in recordings]
            names = stems if len(set(stems)) == len(stems) else [r.source.name for r in recordings]
            for recording, name in zip(recordings, names, strict=True):
                recording.devices[0]["inverter"] = name
            notes.say(f"{listed(names)} differ at the same times, so each is taken as a device of its own")


def _disagree(a: Recording, a_inputs: list[Input], b: Recording, b_inputs: list[Input]) -> bool:
    end_ns = min(a.end_ns, b.windows()[0][1])
    if (
        end_ns - b.start_ns
        < min(a.end_ns - a.start_ns, b.end_ns - b.start_ns, b.windows()[0][1] - b.start_ns) / 2
    ):
        return False
    ours, theirs = a.between(b.start_ns, end_ns), b.between(b.start_ns, end_ns)
    _, here, there = np.intersect1d(ours["time"], theirs["time"], return_indices=True)
    columns = {one.name: one.lead.column for one in b_inputs}
    first = ours["values"][here][:, [one.lead.column for one in a_inputs]]
    second = theirs["values"][there][:, [columns[one.name] for one in a_inputs]]
    active = (np.abs(first) + np.abs(second)) > 0
    if not len(here):
        return min(len(ours), len(theirs)) > 2  # two loggers, each with its own clock
    return bool(active.any() and np.mean(~np.isclose(first, second, rtol=1e-4)[active]) > 0.5)


def declared_places(plant: Plant, strings: list[String]) -> dict[String, tuple[str, str]]:
    """The group and the name that the plant file gives each of the strings that it lists."""
    declared: dict[str, list[tuple[str, str]]] = {}
    for group, listing in plant.groups.items():
        for name in listing.strings:
            declared.setdefault(name.casefold(), []).append((group, name))
    if len(strings) == 1 and [len(places) for places in declared.values()] == [1]:
        return {strings[0]: next(iter(declared.values()))[0]}
    namesakes = Counter(string.name.casefold() for string in strings)
    places = {}
    for string in strings:
        owner, name = string.group.casefold(), string.name.casefold()
        same = declared.get(name, [])
        choices = (
            declared.get(f"{owner}/{name}")
            or [place for place in same if place[0].casefold().partition(" (")[0] == owner.partition(" (")[0]]
            or [
                place
                for place in declared.get(name.rpartition("/")[2], [])
                if "/".join(place).casefold() == name
            ]
            or (same if namesakes[name] == 1 else [])
        )
        if len(choices) == 1:
            places[string] = choices[0]
    return places
