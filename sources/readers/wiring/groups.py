"""Groups of true peers, each with its sensors."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.limits import MAX_GROUP_STRINGS, check_names
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import BATTERY_SOC
from stringwatch.schemas.times import DAY
from stringwatch.sources.readers.assemble import Assembly
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.window import Window, first_week
from stringwatch.sources.readers.wiring import shapes
from stringwatch.sources.readers.wiring.plan import Group, String
from stringwatch.sources.readers.wiring.sensors import Sensor, Sensors
from stringwatch.sources.readers.wiring.strings import ENOUGH_PEERS, declared_places

# Over fewer days a fault that began at noon looks like another orientation, unless sensors show two.
_LEAST_DAYS = 3
_MOST_SHAPE_BLOCKS = 10
_OPEN_TERMINAL = 0.08  # of its neighbours' peak: noise, which has no shape
Names = NDArray[np.object_]  # of each string's group


def find_groups(strings: list[String], sensors: Sensors, plant: Plant, notes: Notes) -> list[Group]:
    found = [part for pool in _pools(strings) for part in _by_name(pool)]
    places = declared_places(plant, strings)
    if plant.groups and (others := [s.name for s in strings if s not in places and s.live]):
        notes.say(f"Not in the plant file, and grouped by the data: {listed(others)}")
    for string, (_, name) in places.items():
        string.name = name
    window = first_week(found)
    groups: dict[str, Group] = {}
    lights: dict[str, Sensor] = {}
    for whole in found:
        for part, light in _by_orientation(whole, sensors, places, window, notes):
            groups.setdefault(part.name, Group(part.name, [])).strings += part.strings
            if light:
                lights.setdefault(part.name, light)
    for group in groups.values():
        _fit_sensors(group, sensors.candidates(group), lights.get(group.name), notes)
    bounded = [part for group in groups.values() for part in _within_limit(group, notes)]
    _fit_witnesses(bounded)
    for group in bounded:
        try:
            check_names(group.name, [string.name for string in group.strings])
        except BadInput as error:
            source = group.strings[0].all_series()[0].recording.source
            raise BadInput(
                f"{source.name}: {error}; rename it there, or in [columns] of a plant file"
            ) from None
    return bounded


def _pools(strings: list[String]) -> list[Group]:
    pools: dict[str, Group] = {}
    for string in strings:
        pools.setdefault(string.group, Group(string.group, [])).strings.append(string)
    return list(pools.values())


def _by_name(pool: Group) -> list[Group]:
    """Names like Inv1_Str2 give the inverter, which becomes the group if it has peers enough."""
    if not pool.strings[0].pooled:
        return [pool]
    parents = {s: [m.end() for m in re.finditer(r"\d+(?=\D+\d)", s.name)] for s in pool.strings}
    rest = pool.strings
    for depth in range(max(map(len, parents.values())), 0, -1):
        families: dict[str, list[String]] = {}
        for string in rest:
            if len(parents[string]) >= depth:
                families.setdefault(string.name[: parents[string][depth - 1]], []).append(string)
        for parent, family in families.items():
            if ENOUGH_PEERS <= len(family) < len(pool.strings):
                for string in family:
                    string.group = parent if pool.name == "plant" else f"{pool.name}/{parent}"
        rest = [string for string in rest if string.group == pool.name]
    return _pools(pool.strings)


def _by_orientation(
    group: Group, sensors: Sensors, places: dict[String, tuple[str, str]], window: Window, notes: Notes
) -> list[tuple[Group, Sensor | None]]:
    """The parts of a group that face alike, or that the plant file names, each with its irradiance sensor."""
    lights = [sensor for sensor in sensors.candidates(group) if sensor.heading.quantity == "irradiance"]
    count = len(group.strings)
    free = np.array([string not in places for string in group.strings])
    names = np.array([places[s][0] if s in places else group.name for s in group.strings], object)
    brief = window.end_ns - window.start_ns < (_LEAST_DAYS - 1) * DAY
    if len(lights) < 2 and (brief or sum(s.live for s in group.strings if s not in places) < 2):
        return [(part, None) for part in _parts(group, _with_idle(group, names, places))]
    profiles, days = _profiles(group, lights if len(lights) > 1 else [], window)
    labels = np.zeros(count, np.int64)
    if days >= _LEAST_DAYS or (days and shapes.differ(profiles[count:])):
        labels[free] = shapes.cluster(profiles[:count][free])
    split = bool(labels.any())
    if split:
        ordinals = {label: n for n, label in enumerate(dict.fromkeys(labels[free].tolist()), 1)}
        names[free] = [f"{group.name} ({ordinals[label]})" for label in labels[free].tolist()]
    names = _with_idle(group, names, places)
    parts = _parts(group, names)
    chosen: list[Sensor | None] = [None] * len(parts)
    if len(lights) > 1 and days:
        arrays = [profiles[:count][names == part.name] for part in parts]
        chosen = [lights[at] for at in shapes.match_sensors(arrays, profiles[count:])]
        if split and free.all() and len(set(chosen)) == len(parts) and group.name == "plant":
            parts = [
                replace(part, name=light.name) for part, light in zip(parts, chosen, strict=True) if light
            ]
    if split:
        what = "Groups split since their strings' days differ in shape, as when they face different ways"
        notes.count(what, 1, f"{group.name!r} into {listed(part.name for part in parts)}")
    return list(zip(parts, chosen, strict=True))


def _with_idle(group: Group, names: Names, places: dict[String, tuple[str, str]]) -> Names:
    """Inputs that never carried current have no shape to go by, and stay with most of the others."""
    if (names == names[0]).all():
        return names
    idle = np.array([string not in places and not string.live for string in group.strings])
    if idle.all():
        return names
    return np.where(idle, np.array(Counter(names[~idle]).most_common(1)[0][0], object), names)


def _parts(group: Group, names: Names) -> list[Group]:
    parts: dict[str, Group] = {}
    for string, name in zip(group.strings, names, strict=True):
        parts.setdefault(name, Group(name, [])).strings.append(string)
    return list(parts.values())


def _profiles(group: Group, lights: list[Sensor], window: Window) -> tuple[Floats, int]:
    """Of the strings, then of the sensors."""
    trial = Group(group.name, group.strings, extra={str(n): light.series for n, light in enumerate(lights)})
    peaks = np.nan_to_num([string.peak for string in group.strings])
    live = np.array([string.live for string in group.strings])
    live &= peaks >= _OPEN_TERMINAL * np.median(peaks[live] if live.any() else 0)
    times, tables = [], []
    for _, block in zip(range(_MOST_SHAPE_BLOCKS), Assembly(trial).blocks(window, None), strict=False):
        output = next((v for v in (block.power_w, block.current_a) if v is not None), np.nan)
        times.append(block.time_ns)
        output = np.where(live, np.broadcast_to(output, (len(block.time_ns), len(live))), np.nan)
        tables.append(np.column_stack([output, *block.extra.values()]))
    if not times:
        return np.empty((0, 24)), 0
    return shapes.profiles(np.concatenate(times), np.concatenate(tables))


def _fit_sensors(group: Group, candidates: list[Sensor], light: Sensor | None, notes: Notes) -> None:
    """One irradiance sensor, as they differ by plane; the median of all thermometers."""
    lights = [sensor for sensor in candidates if sensor.heading.quantity == "irradiance"]
    light = light if light in lights else next((s for s in lights if light and s.name == light.name), None)
    light = light or next(iter(lights), None)
    if light and light.heading.rank == 3:
        notes.say(f"{light.name!r} is horizontal irradiance; it stands in for that in the plane of the array")
    for sensor in candidates:
        quantity = sensor.heading.quantity
        if quantity == "extra":
            group.extra.setdefault(sensor.heading.name, []).extend(sensor.series)
        elif quantity != "irradiance" or sensor is light:
            group.sensors.setdefault(quantity, []).extend(sensor.series)


def _fit_witnesses(groups: list[Group]) -> None:
    """An inverter's output and limit speak only for a group that is all of its strings, and no others."""
    served = Counter(
        (name, tuple(series)) for g in groups for s in g.strings for name, series in s.witnesses.items()
    )
    for group in groups:
        for name, series in group.strings[0].witnesses.items():
            shared = all(string.witnesses.get(name) == series for string in group.strings)
            if (
                series
                and shared
                and (name == BATTERY_SOC or served[name, tuple(series)] == len(group.strings))
            ):
                group.extra.setdefault(name, series)


def _within_limit(group: Group, notes: Notes) -> list[Group]:
    count = -(-len(group.strings) // MAX_GROUP_STRINGS)
    if count == 1:
        return [group]
    notes.say(f"Groups of over {MAX_GROUP_STRINGS:,} strings are split evenly")
    size = -(-len(group.strings) // count)
    return [
        replace(
            group, name=f"{group.name} ({n + 1} of {count})", strings=group.strings[n * size : (n + 1) * size]
        )
        for n in range(count)
    ]
