"""Whole rows, sent again as real devices send them. Messages come in their order of arrival."""

from dataclasses import replace
from functools import cache

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.readings import PER_GROUP, PER_STRING
from stringwatch.schemas.times import DAY, HOUR, SECOND
from stringwatch.sources.readers import read_recordings
from support.needs import ROOT, dataset


def only(block, names, pad=False, weather=True):
    """The part of a block that some of its strings would send."""
    columns = [block.strings.index(name) for name in names]
    fields = {} if weather else dict.fromkeys(PER_GROUP)
    for quantity in PER_STRING:
        if (values := getattr(block, quantity)) is not None:
            padded = np.full_like(values, np.nan)
            padded[:, columns] = values[:, columns]
            fields[quantity] = padded if pad else values[:, columns]
    return replace(block, strings=block.strings if pad else tuple(names), **fields)


def weather_of(block, group=None, strings=()):
    weather = {name: getattr(block, name) for name in PER_GROUP}
    return Readings(group or block.group, strings, block.time_ns, **weather)


def rounds(block, parts, rng, apart_s=20, jitter_s=0):
    """`parts(row)` are a row's messages. They come up to `apart_s` late, with times up to `jitter_s` off."""
    sent = []
    for number in range(len(block.time_ns)):
        for part in parts(row := block.rows([number])):
            stamp_ns = row.time_ns + int(rng.uniform(0, jitter_s) * 1000) * 10**6
            sent.append((row.end_ns + rng.uniform(0, apart_s) * SECOND, replace(part, time_ns=stamp_ns)))
    return [message for _, message in sorted(sent, key=lambda pair: pair[0])]


def between(block, start_ns, end_ns=2**62):
    return block.rows((block.time_ns >= start_ns) & (block.time_ns < end_ns))


def shifted(block, by_ns):
    return replace(block, time_ns=block.time_ns + by_ns)


@cache
def india():
    """Real: 2020-06-04 to 07 of eight inverters, six of which have an outage on the last day."""
    files = [dataset(f"india/Plant_1_{name}_Data.csv") for name in ("Generation", "Weather_Sensor")]
    start_ns = 18_417 * DAY
    (block,) = [
        part
        for each in read_recordings(files, Plant(), note=lambda _: None)
        if len((part := between(each, start_ns, start_ns + 4 * DAY)).time_ns)
    ]
    out = "bvBO", "1BY6", "wCUR", "z9Y9", "McdE", "sjnd"
    sound = [name for name in block.strings if not name.startswith(out)][:2]
    return only(block, [name for name in block.strings if name.startswith(out) or name in sound])


def enerpos(days=15):
    """Real: both roofs, with an outage put into Inv2_DC_MPPT1 around noon of the last day but one."""
    plant = load_plant(ROOT / "examples" / "enerpos.toml")
    blocks = list(
        read_recordings([dataset("enerpos/PV_ENERPOS_01-15-10-2022.txt")], plant, note=lambda _: None)
    )
    assert [block.group for block in blocks] == ["POA_NE", "POA_SW"]
    start_ns = int(blocks[0].time_ns[0])
    north, south = (between(block, start_ns, start_ns + days * DAY) for block in blocks)
    noon_ns = start_ns + (days - 2) * DAY + 12 * HOUR
    north.power_w[abs(north.time_ns - noon_ns) < 1.5 * HOUR, north.strings.index("Inv2_DC_MPPT1")] = 0
    return north, south
