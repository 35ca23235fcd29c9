"""A small simulated plant with faults in both frames and readings, and its incidents without a broker."""

import heapq
from functools import cache

from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from stringwatch.sources import simulator
from stringwatch.stages.pipeline import Pipeline

START_NS = 20_000 * DAY


@cache
def blocks(seconds=12):
    """Frames and readings, evenly mixed. Groups g0 to g3 fall on both of two partitions."""
    fleet = simulator.generated_fleet(8, group_size=2)
    faults = ["g0/s1:open_circuit@4-6", "g1/s0:inverter_fault@7", "g3/s1:open_circuit@9"]
    run = simulator.Run(5, START_NS, seconds, [simulator.parse_fault(text, fleet) for text in faults])
    frames = list(simulator.frames(fleet, run, int16=True))

    metered = Plant({f"m{k}": simulator.generated_fleet(5).groups["g0"] for k in range(2)})
    noon = (2 * DAY + 11 * HOUR) // 10**9
    faults = [f"m0/s2:open_circuit@{noon}-{noon + 7200}", f"m1/s4:open_circuit@{noon + 86400}"]
    run = simulator.Run(6, START_NS, 4 * 86400, [simulator.parse_fault(text, metered) for text in faults])
    readings = list(simulator.readings(metered, run, period_ns=10 * MINUTE, rows=6))
    spread = ([(k / len(some), block) for k, block in enumerate(some)] for some in (frames, readings))
    return [block for _, block in heapq.merge(*spread, key=lambda pair: pair[0])]


def parts(count, seconds=12):
    every = blocks(seconds)
    size = -(-len(every) // count)
    return [every[first : first + size] for first in range(0, len(every), size)]


@cache
def undisturbed(seconds=12):
    pipeline = Pipeline(Plant())
    for block in blocks(seconds):
        pipeline.feed(block)
    incidents = pipeline.incidents()
    found = {(each.group, *each.strings, each.state) for each in incidents}
    assert found >= {
        ("g0", "s1", "closed"),
        ("g3", "s1", "open"),
        ("m0", "s2", "closed"),
        ("m1", "s4", "open"),
    }
    return incidents
