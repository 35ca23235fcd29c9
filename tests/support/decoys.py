"""Exports made of real strings and of everything else that a hybrid inverter logs, under nonsense headers."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from support.needs import dataset

SCRIPTS = ("bcdfgjklmnprstvz", "aeiou"), ("бвгджзклмнпрстф", "аеиоу"), ("βγδζθκλμνξπρστ", "αεηιου")


@dataclass
class Export:
    rows: list
    watts: np.ndarray  # (row, string), as they should be read
    legend: dict  # what each header really is


@cache
def plants():
    """Each has a column of watts for each string, and of volts where it was measured."""
    enerpos = pd.read_csv(next(dataset("enerpos").glob("*.txt")))
    enerpos.index = pd.to_datetime(enerpos.datetime, dayfirst=True)
    found = [(enerpos.filter(like="MPPT"), None)]
    for name in ("solarlog", "upm"):
        years = pd.read_parquet(dataset(f"years/{name}.parquet")).set_index("time").filter(like="power")
        found.append((years[~years.index.duplicated()].sort_index(), None))
    foulum = pd.read_parquet(dataset("years/foulum.parquet"))
    foulum = foulum[foulum.inverter == "INV-1-TBF"].drop_duplicates("time").set_index("time").sort_index()
    volts, amperes = (foulum.filter(regex=f"PV[1-4] input {each}") for each in ("voltage", "current"))
    return [*found, (volts * amperes.to_numpy(), volts)]


def real_days(random):
    """A few days on which some strings of one plant all worked."""
    watts, volts = plants()[random.integers(len(plants()))]
    while True:
        start = watts.index[random.integers(len(watts))].normalize()
        times = pd.date_range(start, periods=48 * random.integers(2, 8) * 2, freq="15min")
        chosen = random.permutation(watts.shape[1])[: random.integers(1, 7)]
        own = (
            watts.loc[times[0] : times[-1]].iloc[:, chosen].reindex(times, method="nearest", tolerance="4min")
        )
        if (own.resample("D").max() > 0.1 * watts.iloc[::7, chosen].quantile(0.99)).all(axis=None):
            break
    power = own.fillna(0).clip(0).to_numpy(float)
    if volts is None:
        wobble = random.normal(1, 0.006, power.shape)
        dim = np.log(np.maximum(power, 1) / power.max(axis=0))
        return times, power, random.uniform(250, 700) * (1 + 0.03 * dim) * wobble * (power > 0)
    measured = volts.iloc[:, chosen].reindex(times, method="nearest", tolerance="4min")
    return times, power, measured.fillna(0).to_numpy(float)


def decoys(random, times, power):
    """Sets of columns that come together, each as (what, unit, values)."""
    total, count = power.sum(axis=1), len(times)
    peak = total.max()

    def metered(values):
        return values * random.normal(1, random.choice([0.0005, 0.002, 0.004]), count)

    ac = metered((total * random.uniform(0.95, 0.985) - random.uniform(0, 0.005) * peak).clip(0))
    load = peak * random.uniform(0.03, 0.3) * random.lognormal(0, 0.5, count)
    room, charge, flow = peak * random.uniform(0.5, 3), np.zeros(count), np.zeros(count)
    for row in range(1, count):
        charge[row] = np.clip(charge[row - 1] + (ac[row] - load[row]) / 4, 0, room)
        flow[row] = 4 * (charge[row] - charge[row - 1])
    grid = load - ac + flow * random.integers(2)
    mains = [random.normal(232, 2, count) for _ in range(3)]
    phases = [metered(ac / 3) for _ in range(3)]
    today = pd.Series(ac / 4000, times).groupby(times.date).cumsum().to_numpy()
    air = random.uniform(-3, 22) - 4 * np.cos((times.hour.to_numpy() - 2) / 12 * np.pi)
    return [
        [("battery", "W", flow), ("charge", "%", 100 * charge / room)],
        [("charging", "W", flow.clip(0)), ("discharging", "W", (-flow).clip(0))],
        [("grid", "W", grid)],
        [("import", "W", grid.clip(0)), ("export", "W", (-grid).clip(0))],
        [("load", "W", load)],
        [("own use", "W", np.minimum(load, ac))],
        [("dc total", "W", total)],
        [("ac", "W", ac)],
        [("phase", "W", each) for each in phases],
        [("mains", "V", each) for each in mains]
        + [("phase current", "A", each / volts) for each, volts in zip(phases, mains, strict=True)],
        [("today", "kWh", today), ("lifetime", "kWh", 8000 + np.cumsum(ac) / 4000)],
        [("row", "", np.arange(count)), ("hours", "h", 900 + np.cumsum(total > 0) / 4)],
        [
            ("limit", "W", np.full(count, round(1.1 * peak, -2))),
            ("frequency", "Hz", random.normal(50, 0.02, count)),
        ],
        [("air", "°C", air), ("heat sink", "°C", air + 10 + 30 * total / peak)],
        [("efficiency", "%", 100 * ac / np.maximum(total, 1)), ("state", "", 3.0 * (total > 0))],
    ]


def export(seed):
    random = np.random.default_rng(seed)
    times, power, volts = real_days(random)
    power = power.round()
    consonants, vowels = SCRIPTS[random.integers(len(SCRIPTS))]
    with_units, numbered, with_volts = random.random(3) < (0.7, 0.6, 0.5)
    stems = {}

    def word():
        return "".join(
            random.choice(list(consonants)) + random.choice(list(vowels)) for _ in range(4)
        ).title()

    columns = [("string", "W", each) for each in power.T]
    if with_volts:
        columns += [("string voltage", "V", each) for each in volts.T]
        columns += [
            ("string current", "A", p / np.maximum(v, 1)) for p, v in zip(power.T, volts.T, strict=True)
        ]
    share = random.uniform(0.1, 0.7)
    columns += [column for kind in decoys(random, times, power) if random.random() < share for column in kind]
    kinds, table, legend = [what for what, _, _ in columns], {}, {}
    for at, (what, unit, values) in enumerate(columns):
        name = word()
        if numbered and kinds.count(what) > 1:
            name = f"{stems.setdefault(what, name)} {kinds[: at + 1].count(what)}"
        name += f" ({unit})" if unit and with_units else ""
        table[name], legend[name] = values.round(0 if unit == "W" else 2), what
    order = random.permutation(list(table)).tolist()
    body = np.column_stack([table[name] for name in order]).tolist()
    if random.random() < 0.25:  # all under one word, numbered by their place
        stem = random.choice([f"{word()} ", "c"])
        placed = [f"{stem}{at}{''.join(name.partition(' (')[1:])}" for at, name in enumerate(order, 1)]
        order, legend = placed, {new: legend[old] for new, old in zip(placed, order, strict=True)}
    rows = [[word(), *order], *([f"{time}", *row] for time, row in zip(times, body, strict=True))]
    return Export(rows, power, legend)
