"""Readings as real plants send them, through real workers."""

import json
import time
from dataclasses import replace

import numpy as np

from stringwatch.schemas.readings import NEIGHBOUR
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND
from stringwatch.sources.kafka import read_incidents
from support import needs
from support.fleets import at, cut, during, fleet, run
from support.kafka import drain, eventually, get, messages, publish, stored, stringwatch
from support.senders import between, only, rounds, shifted, weather_of

METHODS = "--method", "peers,expected"
PLANT = """
[[groups]]
name = "{}"
strings = "s{{0..3}}"
"""


def states(worker, group):
    return {
        each.labels["string"]: each.value for each in worker.metric("stringwatch_string_state", group=group)
    }


def page(worker):
    return json.loads(get(f"{worker.url}/page/fleet")[1])


def until_now(block, now_ns):
    """Moved so that this moment of it is now."""
    return shifted(block, time.time_ns() // MINUTE * MINUTE - now_ns)


def test_silence_is_told_and_a_changed_plant_file_is_followed(cluster, start_worker, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(text := PLANT.format("never") + PLANT.format("faulty"))
    worker = start_worker(cluster, "--plant", plant, *METHODS).ready()
    block = fleet(days=3, sensor=False)
    faulty = replace(between(block, 0, at(2, 10.1)), group="faulty")
    faulty.power_w[during(faulty, at(2, 9)), 1:3] = 0
    sent = [
        until_now(replace(between(block, 0, at(1, 18.5)), group="died"), at(2, 10)),
        until_now(replace(between(block, 0, at(1, 17.9)), group="asleep"), at(1, 23)),
        until_now(faulty, at(2, 10)),
    ]
    publish(cluster, [part for each in sent for part in cut(each, 48)])
    eventually(lambda: states(worker, "faulty") == {"s0": 0, "s1": 4, "s2": 4, "s3": 0})
    assert set(states(worker, "never").values()) == {2}
    assert worker.total("stringwatch_string_power_watts", group="asleep") > 0

    plant.write_text(text + "[[groups]\n")
    eventually(lambda: worker.total("stringwatch_plant_refused"))
    assert "not valid TOML" in page(worker)["notices"][0]
    work = '[[maintenance]]\nstart = 2020-01-01\nend = 2199-01-01\ngroup = "faulty"\nstrings = "s1"\n'
    plant.write_text(text := text + work + '[[retired]]\ngroup = "faulty"\nstrings = "s2"\n')
    eventually(lambda: states(worker, "faulty") == {"s0": 0, "s1": 1, "s3": 0})
    assert not worker.total("stringwatch_plant_refused")

    eventually(lambda: set(states(worker, "died").values()) == {2})
    eventually(lambda: set(states(worker, "asleep").values()) == {1})
    assert {each.labels["group"] for each in worker.metric("stringwatch_string_power_watts")} == {"faulty"}
    found = [(each.group, each.kind, each.state, each.muted) for each in read_incidents(cluster)]
    assert sorted(each for each in found if each[0] != "never") == [
        ("died", "no_data", "open", False),
        ("faulty", "outage", "closed", False),
        ("faulty", "outage", "open", True),
    ]

    plant.write_text(text.replace(PLANT.format("never"), "") + '[[retired]]\ngroup = "died"\n')
    eventually(lambda: {group for group, *_ in page(worker)["groups"]} == {"asleep", "faulty"})
    assert states(worker, "died") == states(worker, "never") == {}
    publish(cluster, sent[:1])
    drain(cluster, worker)
    assert [each.group for each in read_incidents(cluster) if each.state == "open"] == ["faulty"]
    for topic in ("state", "status"):
        kept = [
            key for key, value in {each.key: each.value for each in stored(cluster, topic)}.items() if value
        ]
        assert {key.rpartition(b"/")[2] for key in kept} == {b"asleep", b"faulty"}


def test_parts_of_rows_a_station_and_a_backfill_outlast_a_kill_on_two_workers(
    cluster, start_worker, tmp_path
):
    (plant := tmp_path / "plant.toml").write_text('[sites.roof]\nweather = "met"\n')
    flags = "--plant", plant, *METHODS
    block = between(fleet(days=2, minutes=30), 0, at(1, 17))
    block.power_w[during(block, at(0, 11), at(0, 13)), 2] = block.power_w[during(block, at(1, 14)), 1] = 0
    hole = during(block, at(0, 9), at(0, 15))
    groups = [replace(block, group=name) for name in ("g0", "g1", "g2", "g3")]  # on both partitions

    def parts(row):
        return [only(row, [name], weather=False) for name in row.strings]

    sent = [rounds(each.rows(~hole), parts, np.random.default_rng(0), 20, 20) for each in groups]
    sent = [message for together in zip(*sent, strict=True) for message in together]
    middle = 4 * (4 * 50 + 2)  # in the midst of a row
    workers = [start_worker(cluster, *flags) for _ in range(2)]
    for worker in workers:
        eventually(lambda: worker.ready().total("stringwatch_coverage_ratio", stage="quality") == 0.5)  # noqa: B023
    publish(cluster, [*sent[:middle], weather_of(block, "met")])
    eventually(lambda: sum(each.total("stringwatch_rows_total") for each in workers) == 4 * 50)
    publish(cluster, [only(each.rows(hole), block.strings, weather=False) for each in groups[:2]])
    eventually(lambda: sum(each.total("stringwatch_rows_total") for each in workers) == 4 * 50 + 2 * 12)
    drain(cluster, *workers)
    eventually(lambda: {each.witness for each in messages(cluster, "sites")} >= {"g0", "g1", "g2", "g3"})
    workers[0].kill()
    publish(cluster, sent[middle:])
    drain(cluster, workers[1])

    wanted = run(
        *(each.rows(~hole) for each in groups), *(each.rows(hole) for each in groups[:2])
    ).incidents()
    assert [each.state for each in wanted] == ["closed"] * 2 + ["open"] * 4
    assert read_incidents(cluster) == wanted
    clean = messages(cluster, "clean")
    assert all(np.isfinite(each.irradiance_wm2).all() and np.isfinite(each.power_w).all() for each in clean)
    assert not any(each.extra for each in clean if each.backfill)

    # Of these hours the survivor knows its own groups' output, and the others' only from `sites`.
    morning = between(block, at(0, 7), at(0, 9))
    publish(cluster, [replace(morning, group="new", final=True)])
    drain(cluster, workers[1])
    (new,) = [each for each in messages(cluster, "clean") if each.group == "new"]
    assert {name: values.tolist() for name, values in new.extra.items()} == {
        NEIGHBOUR + name: morning.power_w.max(axis=1).tolist() for name in ("g0", "g1", "g2")
    }


def test_replay_says_how_many_rows_were_used_and_the_rest_are_shown(cluster, start_worker):
    export = needs.ROOT / "examples" / "export.csv"
    replay = "replay", export, "--broker", cluster.broker, "--prefix", cluster.prefix
    worker = start_worker(cluster, *METHODS).ready()
    live = shifted(fleet(days=1).rows(slice(2)), time.time_ns() // SECOND * SECOND - HOUR - at(0, 0))
    publish(cluster, [replace(live, group="plant")])
    drain(cluster, worker)
    assert "960 of 960 rows were used." in stringwatch(*replay).stderr
    (outage,) = [each for each in read_incidents(cluster) if each.kind == "outage"]
    assert outage.state == "closed" and outage.started_at.timestamp() * SECOND < time.time_ns() - DAY
    assert set(states(worker, "plant")) == set(live.strings)

    assert "0 of 960 rows were used. Not used: 960 repeated or late." in stringwatch(*replay).stderr
    assert worker.total("stringwatch_set_aside_total", reason="repeated_or_late") == 960
    eventually(
        lambda: page(worker)["notices"] == ["plant: 962 rows used so far. Set aside: 960 repeated or late."]
    )
