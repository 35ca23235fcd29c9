"""Real strings among decoys, shuffled and under nonsense headers: read rightly or refused, never misread."""

import tomllib

import numpy as np

from stringwatch.sources.readers import UnknownLayout
from support.decoys import export
from support.recordings import read, write


def energies(result):
    """Of each string, as sums of watts, from the least."""
    sums = {}
    for block in result.blocks:
        watts = block.power_w
        if watts is None:
            watts = block.current_a * (np.nan if block.voltage_v is None else block.voltage_v)
        for name, own in zip(block.strings, np.nansum(watts, axis=0), strict=True):
            sums[block.group, name] = sums.get((block.group, name), 0) + own
    return sorted(sums.values())


def outcome(folder, seed):
    made = export(seed)
    path = write(folder, made.rows)
    truth = sorted(made.watts.sum(axis=0))

    def is_right(result):
        found = energies(result)
        return len(found) == len(truth) and np.allclose(found, truth, rtol=0.002)

    try:
        return "right" if is_right(read(path)) else "misread"
    except UnknownLayout as refusal:
        if not refusal.advice:
            return "refused"
        advised = read(path, columns=tomllib.loads(refusal.advice)["columns"])
        return "asked, with the right guess" if is_right(advised) else "asked"


def test_no_export_is_misread(tmp_path):
    outcomes = {seed: outcome(tmp_path, seed) for seed in range(60)}
    assert [seed for seed, each in outcomes.items() if each == "misread"] == []
    assert list(outcomes.values()).count("right") > 0.4 * len(outcomes)
