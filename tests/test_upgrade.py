"""The first release, taken out of git and run for real, hands over to this code."""

import dataclasses
import os
import re
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import pytest
from msgspec.structs import replace

from stringwatch.cli.broker import LocalBroker
from stringwatch.schemas import Frame, Incident
from stringwatch.schemas.packing import unpack
from stringwatch.sources.kafka import Cluster, read_incidents
from stringwatch.stages.incidents import GroupState
from support import fleets, needs
from support.eventful import blocks, parts, undisturbed
from support.kafka import STRINGWATCH, drain, eventually, get, messages, publish, stringwatch

ROLES = "window,quality", "methods", "incidents"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which `stringwatch` is that release."""
    folder = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x", "-C", folder], input=needs.commit("82c0760"), check=True)
    assert (folder / "agents" / "transport" / "shortcut.py").exists()
    return {"PYTHONPATH": str(folder / ".typing")}


@contextmanager
def running(folder, env):
    log = folder / "log"
    command = [*STRINGWATCH, "run", "--http", "0", "--partitions", "2", "--state", folder / "state"]
    with log.open("w") as file, subprocess.Popen(command, stderr=file, env=os.environ | env) as process:
        try:
            url = eventually(lambda: re.search(r"http://[\d.:]+", log.read_text()))[0]
            eventually(lambda: get(f"{url}/readyz")[0] == 200, 180)
            # Only this code has the metric, so each is known to be what it should.
            assert ("stringwatch_unfenced" in get(f"{url}/metrics")[1]) == (not env)
            yield Cluster((folder / "state" / "address").read_text())
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "ERROR" not in log.read_text()


def gist(incident):
    """The release did not wait out a blip, so what it found in frames has an earlier detection, and so id."""
    if not incident.group.startswith("g"):
        return replace(incident, expected_w=None, energy_lost_wh=None)  # which its own methods reckoned
    start_s, methods = round(incident.started_at.timestamp(), 1), [each.method for each in incident.evidence]
    return (
        incident.group,
        incident.strings,
        incident.kind,
        incident.severity,
        start_s,
        incident.ended_at,
        methods,
    )


def check_nothing_was_read_twice_or_skipped(cluster, open_before):
    found = read_incidents(cluster)
    # g3/s1 fails too soon after the change to learn its normal again.
    assert list(map(gist, found)) == list(map(gist, undisturbed()))
    lost_wh = [each.energy_lost_wh for each in undisturbed()]
    assert [each.energy_lost_wh for each in found] == pytest.approx(lost_wh, rel=0.02)
    assert set() < open_before < {each.id for each in found}
    windows = sum(each.mean.size for each in messages(cluster, "windows"))
    assert 100 * windows == sum(each.samples.size for each in blocks() if isinstance(each, Frame))
    rows = sum(len(each.time_ns) for each in messages(cluster, "clean"))
    assert rows == sum(len(each.time_ns) for each in blocks() if not isinstance(each, Frame))
    assert messages(cluster, "dead-letter") == []


def open_ids(cluster):
    return {each.id for each in read_incidents(cluster) if each.state == "open"}


def test_a_run_with_its_own_broker_goes_on(released, tmp_path):
    *early, backlog, last = parts(6)
    with running(tmp_path, released) as cluster:
        publish(cluster, [block for part in early for block in part])
        drain(cluster)
        open_before = open_ids(cluster)
    with LocalBroker(tmp_path / "state") as broker:
        publish(Cluster(broker.address), backlog)
    with running(tmp_path, {}) as cluster:
        publish(cluster, last)
        drain(cluster)
        check_nothing_was_read_twice_or_skipped(cluster, open_before)
        # The release's own client reads topics that were written in transactions.
        listed = stringwatch("events", "--json", "--broker", cluster.broker, env=released, timeout=60)
        assert len(listed.stdout.splitlines()) == len(undisturbed())


def test_split_roles_go_on_with_a_backlog_before_each(released, cluster, start_worker):
    every = parts(12)
    workers = [start_worker(cluster, "--role", role, env=released) for role in ROLES[:-1]]
    publish(cluster, [block for part in every[:8] for block in part])
    # The release compiles at the first window, and splits incidents by method if that outlasts its patience.
    drain(cluster, *(worker.ready() for worker in workers), before="verdicts")
    workers.append(start_worker(cluster, "--role", ROLES[-1], env=released))
    drain(cluster, *(worker.ready() for worker in workers))
    open_before = open_ids(cluster)
    for worker, part in zip(reversed(workers), every[8:11], strict=True):
        assert worker.terminate() == 0
        handled = workers[0].total("stringwatch_samples_total") if worker is not workers[0] else None
        publish(cluster, part)
        if handled is not None:
            eventually(lambda: workers[0].total("stringwatch_samples_total") > handled)  # noqa: B023

    workers = [start_worker(cluster, "--role", role) for role in ROLES]
    publish(cluster, every[11])
    drain(cluster, *(worker.ready() for worker in workers))
    check_nothing_was_read_twice_or_skipped(cluster, open_before)
    assert not workers[0].total("stringwatch_set_aside_total", stage="window")


FEED_THE_RELEASE = """
import sys
from stringwatch.schemas import Readings
from stringwatch.schemas.packing import pack
from stringwatch.schemas.plant import Plant
from stringwatch.stages.pipeline import Pipeline

pipeline = Pipeline(Plant(), methods=["peers", "expected"])
for line in sys.stdin.buffer:
    pipeline.feed(Readings.decode(line))
parts = pipeline._quality_states, pipeline._method_states, pipeline._groups
sys.stdout.buffer.write(pack([*map(dict, parts), [each.encode() for each in pipeline.incidents()]]))
"""


def test_open_faults_keep_their_ids_and_learnt_shares_serve_at_once(released):
    at, during = fleets.at, fleets.during
    roof = fleets.fleet(days=14, sizes=(3000, 6000, 3000, 3000, 3000, 2730), minutes=30)
    roof.power_w[during(roof, at(7, 10), at(12, 10)), 0] = 0
    roof.power_w[during(roof, at(7, 10), at(12, 10)), 2] *= 0.8
    roof.power_w[during(roof, at(9, 12)), 1] *= 0.88  # from the very hour of the upgrade
    shed = dataclasses.replace(fleets.fleet(days=14, minutes=30, air_c=-4, noon=20), group="shed")
    shed.power_w[during(shed, at(8, 8), at(11, 8))] *= 0.3
    early = b"\n".join(each.rows(during(each, 0, at(9, 12))).encode() for each in (roof, shed))
    command = [sys.executable, "-c", FEED_THE_RELEASE]
    stored = subprocess.run(command, input=early, env=os.environ | released, capture_output=True, check=True)
    quality, methods, groups, told = unpack(stored.stdout)
    before = {each.kind: each for each in map(Incident.decode, told) if each.state == "open"}
    assert set(before) == {"outage", "power_loss", "weak_string", "snow"}

    pipeline = fleets.run()
    pipeline._quality_states.update(quality)
    pipeline._method_states.update(methods)
    pipeline._groups.update(msgspec.convert(groups, dict[str, GroupState]))
    for each in (roof, shed):
        pipeline.feed(each.rows(during(each, at(9, 12))))
    after = {each.id: each for each in pipeline.incidents()}
    for kind, old in before.items():
        new = after.pop(old.id)
        assert (new.kind, new.state) == (kind, "open" if kind == "weak_string" else "closed")
        assert new.started_at == old.started_at and new.energy_lost_wh > 1.3 * old.energy_lost_wh
    (loss,) = after.values()
    assert (loss.kind, loss.strings, fleets.span(loss)[0]) == ("power_loss", ["s1"], at(9, 12))
