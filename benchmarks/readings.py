"""One worker core on a simulated fleet that sends a reading a minute: processor time, memory and a scrape."""

import argparse
import statistics
import time

import rig

from stringwatch.schemas.times import DAY, HOUR, MINUTE
from stringwatch.sources import simulator

NOON_NS = rig.START_NS // DAY * DAY + 11 * HOUR


def measure(address: str, strings: int, group_size: int, warm_minutes: int, minutes: int) -> None:
    plant, cluster = simulator.generated_fleet(strings, group_size), rig.topics(address, f"readings{strings}")
    warm_s = warm_minutes * 60
    faults = simulator.random_faults(
        plant, strings // 1000, seed=1, between_s=(0, warm_s), kinds=["open_circuit"]
    )

    def play(start_ns: int, seconds: int, rows: int) -> None:
        run = simulator.Run(1, start_ns, seconds, faults)
        blocks = simulator.readings(plant, run, period_ns=MINUTE, rows=rows)
        rig.publish(cluster, "readings", [(block.group, block.encode()) for block in blocks])
        worker.drain()

    with rig.Worker(cluster) as worker:
        idle_mb = rig.peak_mb(worker.usage.pid)
        play(NOON_NS, warm_s, rows=warm_minutes)
        idle_s, scrapes = worker.cpu_s(), []
        for minute in range(minutes):
            play(NOON_NS + (warm_minutes + minute) * MINUTE, 60, rows=1)
            began_s = time.perf_counter()
            series = worker.get("/metrics").count("\nstringwatch_string_")
            scrapes.append(time.perf_counter() - began_s)
        cpu_s = (worker.cpu_s() - idle_s) / minutes
        print(
            f"{strings:7,} strings: {cpu_s:5.1f} s of processor a minute"
            f", peak {rig.peak_mb(worker.usage.pid):.0f} MB "
            f"({idle_mb:.0f} idle), scrape of {series:,} series in {statistics.median(scrapes):.2f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strings", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--group-size", type=int, default=10)
    parser.add_argument("--warm-minutes", type=int, default=5, help="sent first, in one block a group")
    parser.add_argument("--minutes", type=int, default=1, help="measured, one row a message")
    asked = parser.parse_args()
    with rig.broker() as address:
        for strings in asked.strings:
            measure(address, strings, asked.group_size, asked.warm_minutes, asked.minutes)


if __name__ == "__main__":
    main()
