"""`make bench`: how fast each side drains the same backlog of simulated 10 µs frames, on one core.

The last line is JSON, in samples a second. A sample is one string's voltage and current at one instant.
"""

import argparse
import itertools
import json
import math
import statistics
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import latency
import rig

from stringwatch.schemas import Frame
from stringwatch.sources import simulator

SAMPLES_A_STRING = 100_000
JSON_SAMPLES = 100_000
# Side: the backlog that it reads, and what it is.
SIDES = {
    "limit": ("ten", "bare confluent-kafka, averaging only"),
    "peer": ("ten", "Quix Streams, same stages, batched in a sink"),
    "stringwatch": ("ten", "stringwatch, ten strings a frame"),
    "released": ("ten", f"stringwatch as released ({rig.RELEASE})"),
    "copying": ("ten", "stringwatch, with confluent-kafka's copy of frames"),
    "peer_per_frame": ("ten", "Quix Streams, same stages, a frame at a time"),
    "faust_driver": ("ten", "Faust's own Kafka driver, averaging only"),
    "per_sample": ("json", "Faust, one JSON message a sample, averaging only"),
    "stringwatch_single": ("one", "stringwatch, one string a frame"),
}


def fleet_frames(strings: int, seconds: int) -> Iterator[Frame]:
    """Passing clouds, and a lasting fault on one string in twenty."""
    plant = simulator.generated_fleet(strings)
    faults = simulator.random_faults(plant, strings // 20, seed=1, between_s=(seconds / 3, seconds - 2))
    return simulator.frames(plant, simulator.Run(1, rig.START_NS, seconds, faults))


def one_string_each(frames: Iterator[Frame]) -> Iterator[Frame]:
    for frame in frames:
        for row, name in enumerate(frame.strings):
            yield replace(
                frame, group=f"{frame.group}{name}", strings=(name,), samples=frame.samples[row : row + 1]
            )


def one_sample_each(frame: Frame) -> Iterator[tuple[str, bytes]]:
    for name, rows in zip(frame.strings, frame.samples.tolist(), strict=True):
        for k, (voltage, current) in enumerate(zip(*rows, strict=True)):
            time_ns = frame.start_ns + k * frame.period_ns
            yield (
                name,
                json.dumps(
                    {"string": name, "time_ns": time_ns, "voltage": voltage, "current": current}
                ).encode(),
            )


def backlogs(address: str, wanted: set[str], strings: int, seconds: int) -> dict[str, tuple[str, int]]:
    """Each backlog's topic, and the samples in it."""
    made = {}
    for name in sorted(wanted):
        cluster, frames = rig.topics(address, name), fleet_frames(strings, seconds)
        if name == "json":
            messages, samples = one_sample_each(next(frames)), JSON_SAMPLES
        else:
            messages = ((f.group, f.encode()) for f in (one_string_each(frames) if name == "one" else frames))
            samples = strings * seconds * SAMPLES_A_STRING
        rig.say(f"Publishing {samples:,} samples ({name})")
        rig.publish(cluster, "frames", messages)
        made[name] = cluster.topic("frames"), samples
    return made


def run_side(side: str, address: str, topic: str, samples: int) -> dict:
    script, more = Path(__file__).with_name("sides.py"), {}
    if side == "released":  # timed by its own benchmark
        side, script = "stringwatch", rig.released() / "benchmarks" / "sides.py"
        more = {"PYTHONPATH": str(rig.released() / ".typing")}
    with tempfile.TemporaryDirectory() as scratch:
        process = rig.on_worker_core(
            script, side, address, topic, samples, env=more, stdout=subprocess.PIPE, cwd=scratch
        )
        try:
            return json.loads(process.communicate(timeout=300)[0].splitlines()[-1])
        finally:
            process.kill()


def compare(runs: dict[str, list[dict]]) -> dict[str, float]:
    """Print the table, and return each side's median rate."""
    sides = list(runs)
    found = {
        tuple(run["incidents"])
        for side in sides
        if SIDES[side][0] == "ten"
        for run in runs[side]
        if "incidents" in run
    }
    if len(found) > 1:
        raise SystemExit("The sides disagree on the incidents, so they did not do the same work.")

    rates = {side: statistics.median(run["rate"] for run in runs[side]) for side in sides}
    print(f"{'':52}{'samples/s':>18}{'strings a core':>16}{'(range)':>18}{'of limit':>10}{'peak MB':>9}")
    for side, rate in rates.items():
        each = [run["rate"] / SAMPLES_A_STRING for run in runs[side]]
        share = f"{rate / rates['limit']:.3g}" if "limit" in rates else ""
        spread, peak_mb = (
            f"{min(each):.4g}-{max(each):.4g}",
            statistics.median(r["peak_mb"] for r in runs[side]),
        )
        print(
            f"{SIDES[side][1]:52}{rate:14,.0f}{rate / SAMPLES_A_STRING:16.4g}"
            f"{spread:>18}{share:>10}{peak_mb:9.0f}"
        )
    for side in sides:
        if busy := runs[side][-1].get("busy_s"):
            print(f"{side}, seconds in each agent:", ", ".join(f"{name} {s:.2f}" for name, s in busy.items()))
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strings", type=int, default=800)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    usual = [side for side in (*SIDES, "latency") if side != "peer_per_frame"]  # it takes minutes
    parser.add_argument("--sides", nargs="+", default=usual, choices=[*SIDES, "latency"])
    asked = parser.parse_args()
    sides, runs = [side for side in SIDES if side in asked.sides], defaultdict(list)
    with rig.broker() as address:
        made = backlogs(address, {SIDES[side][0] for side in sides}, asked.strings, asked.seconds)
        for _ in range(asked.rounds):
            for backlog, own in itertools.groupby(sides, lambda side: SIDES[side][0]):
                if backlog != "json":  # so that no side reads it from disk while the next finds it in memory
                    run_side("limit", address, *made[backlog])
                for side in own:
                    runs[side].append(run_side(side, address, *made[backlog]))
                    rig.say(f"{side}: {runs[side][-1]['rate']:,.0f} samples/s")
        rates = compare(runs)
        if "latency" in asked.sides:
            # Half of an eighth of the limit, in whole groups.
            load = rates["limit"] / SAMPLES_A_STRING / 16 if "limit" in rates else 200
            latency.report(address, 10 * math.ceil(load / 10))
    print(json.dumps({side: round(rate) for side, rate in rates.items()}))


if __name__ == "__main__":
    main()
