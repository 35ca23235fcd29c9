"""Windows for the tests of the waveform methods, and a way to run a method over them."""

from dataclasses import replace
from functools import cache
from itertools import islice, pairwise

import numpy as np

from stringwatch.models.physics import DEFAULT_DESIGN, Fault, PassingClouds, waveforms
from stringwatch.schemas import Sweep, Windows
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY, MILLISECOND, SECOND
from stringwatch.sources import simulator
from stringwatch.stages.pipeline import Pipeline
from support.needs import dataset

VISIBLE = ("inverter_fault", "grid_anomaly", "partial_shade", "open_circuit", "modules_out")
ONSET_S, END_S = 2.013, 4.0


def windows(mean, ripple, period_ns=MILLISECOND, group="g", channels=("voltage", "current")):
    strings = tuple(f"s{at}" for at in range(len(mean)))
    return Windows(group, strings, channels, 0, period_ns, mean.astype("f4"), ripple.astype("f4"))


def lit(light, period_ns=20 * MILLISECOND, seed=0):
    """Strings of 300 V and 8 A under `light`, shaped (string, window), where 1 is full sun."""
    light = np.atleast_2d(light)
    volts = np.where(light > 0.005, 300 * (1 + 0.03 * np.log(np.maximum(light, 1e-3))), 0)
    mean = np.stack([volts, 8 * light], 1)
    mean += np.random.default_rng(seed).normal(size=mean.shape) * [[0.5], [0.005]]
    return windows(mean, np.ones_like(mean) * [[1.0], [0.1]], period_ns)


@cache
def simulated(seed=5):
    """Eight seconds under clouds. String k has VISIBLE[k] from ONSET_S to END_S, and three are healthy."""
    faults = {at: [Fault(kind, ONSET_S, END_S)] for at, kind in enumerate(VISIBLE)}
    sky = PassingClouds(seed, [0] * 8, np.linspace(0, 0.3, 8))
    means, ripples = zip(
        *(s.windows() for s in islice(waveforms(DEFAULT_DESIGN, sky, faults, seed), 8)), strict=True
    )
    return windows(np.concatenate(means, 2), np.concatenate(ripples, 2))


@cache
def scanning():
    """A plant, and its frames: one string that is scanned once, in steady light."""
    plant = Plant({"scanned": simulator.generated_fleet(1).groups["g0"]})
    run = simulator.Run(1, 20_000 * DAY, 4, [simulator.parse_fault("scanned/s0:scan@1.5-2", plant)])
    return plant, list(simulator.frames(plant, run, int16=True))


def swept(frames):
    """The sweeps that the driver without a broker makes of frames."""
    seen = []
    pipeline = Pipeline(Plant(), methods=[], observer=lambda block, _: seen.append(block))
    for frame in frames:
        pipeline.feed(frame)
    return [block for block in seen if isinstance(block, Sweep)]


@cache
def rig(run):
    path = dataset(f"gpvs/F{run}M.csv")
    names = path.read_text().partition("\n")[0].replace("Vpv", "voltage").replace("Ipv", "current").split(",")
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    mean = rows.T[None, 1:]
    block = windows(mean, 0 * mean, 9_999_000, f"F{run}", tuple(names[1:]))
    return replace(block, start_ns=round(rows[0, 0] * SECOND))


def part(block, start=0, stop=None, strings=slice(None), **changes):
    return replace(
        block,
        strings=block.strings[strings],
        start_ns=block.start_ns + start * block.period_ns,
        mean=block.mean[strings, :, start:stop],
        ripple=block.ripple[strings, :, start:stop],
        **changes,
    )


def pieces(block, cuts):
    return [part(block, *span) for span in pairwise([0, *sorted(set(cuts)), None])]


def verdicts(method, blocks, restart=False):
    """Of one group's blocks. With `restart`, the state is stored and read back after each."""
    state, said = {}, []
    for block in blocks:
        said += method.predict([block], [state])[0].verdicts
        if restart:
            state = method.thaw(unpack(pack(method.freeze(state))))
    return said


def news(said):
    """Without the repeats, which fall where blocks end."""
    last, fresh = {}, []
    for verdict in said:
        claim = verdict.state, verdict.kind, verdict.location
        if last.get(verdict.string) != claim:
            fresh.append(verdict)
        last[verdict.string] = claim
    return fresh


def story(said, string="s0"):
    """A string's first word that it is abnormal, and all its news after that."""
    own = [verdict for verdict in news(said) if verdict.string == string]
    return own[next((at for at, v in enumerate(own) if v.state == "abnormal"), len(own)) :]


def alarmed(said):
    return {verdict.string for verdict in said if verdict.state == "abnormal"}
