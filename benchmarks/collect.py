"""What one `stringwatch collect` takes to poll many simulated SunSpec inverters into Kafka."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import rig

from stringwatch.schemas.times import SECOND
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.kafka.subscriber import batches

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.modbus import Server, inverter

MOST_OF_A_CORE = 0.5


def plant_file(servers: list[Server], every_s: int) -> str:
    return "".join(
        f'[[sources]]\nurl = "{server.url()}"\ngroup = "inverter{n}"\nevery_s = {every_s}\n\n'
        for n, server in enumerate(servers)
    )


def sleep_until(time_s: float) -> None:
    time.sleep(max(0, time_s - time.time()))


def delivered(cluster: Cluster, ticks_s: range) -> int:
    """Polls in Kafka, each counted once, that are stamped with one of these times."""
    due_ns = {tick * SECOND for tick in ticks_s}
    blocks = (block for batch in batches(cluster, "readings") for block in batch)
    return len({(block.group, at) for block in blocks for at in due_ns.intersection(block.time_ns.tolist())})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=500)
    parser.add_argument("--trackers", type=int, default=12, help="over 5 need a split read")
    parser.add_argument("--every-s", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=12)
    asked = parser.parse_args()
    # Each simulated device takes two sockets. The collector gets the limit as it was.
    files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files[1], files[1]))
    image = inverter([(8 + n / 100, 600.0 + n) for n in range(asked.trackers)])
    with ExitStack() as stack:
        cluster = rig.topics(stack.enter_context(rig.broker()), "collect", 512)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = [stack.enter_context(Server(image)) for _ in range(asked.devices)]
        (folder / "plant.toml").write_text(plant_file(servers, asked.every_s))
        collector = rig.on_worker_core(
            *("-m", "stringwatch.cli", "collect", "--broker", cluster.broker, "--prefix", cluster.prefix),
            *("--plant", folder / "plant.toml", "--spool", folder / "spool", "--http", "off"),
            stderr=stack.enter_context((folder / "log").open("w")),
        )
        stack.callback(collector.wait)
        stack.callback(collector.terminate)
        usage = psutil.Process(collector.pid)
        usage.rlimit(resource.RLIMIT_NOFILE, files)
        while not all(server.requests for server in servers):
            if collector.poll() is not None:
                sys.exit((folder / "log").read_text())
            time.sleep(0.2)

        # The window holds whole rounds, after the one in which the devices were discovered.
        first_s = (int(time.time()) // asked.every_s + 2) * asked.every_s
        ticks_s = range(first_s, first_s + asked.rounds * asked.every_s, asked.every_s)
        rig.say(f"Measuring {asked.rounds} rounds")
        sleep_until(ticks_s.start - 0.2)
        began_s, began_cpu_s = time.monotonic(), sum(usage.cpu_times()[:2])
        sleep_until(ticks_s.stop - 0.2)
        share = (sum(usage.cpu_times()[:2]) - began_cpu_s) / (time.monotonic() - began_s)
        peak_mb = rig.peak_mb(collector.pid)
        collector.terminate()
        try:
            collector.wait(60)
        except subprocess.TimeoutExpired:
            collector.kill()
        got, due = delivered(cluster, ticks_s), asked.devices * asked.rounds
        for line in [line for line in (folder / "log").read_text().splitlines() if " INFO " not in line][:10]:
            rig.say(f"The collector said: {line}")
    print(f"{asked.devices} devices of {asked.trackers} trackers, every {asked.every_s} s")
    print(f"CPU: {share:.1%} of one core")
    print(f"Peak memory: {peak_mb:.0f} MB")
    print(f"Polls in Kafka: {got} of {due} due")
    if share >= MOST_OF_A_CORE or got < due:
        sys.exit(f"It must deliver every poll on under {MOST_OF_A_CORE:.0%} of a core")


if __name__ == "__main__":
    main()
