"""The collector on real Kafka, with a driver that does as its settings say."""

import asyncio
import logging
import socket
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from kafka import KafkaAdminClient
from prometheus_client.parser import text_string_to_metric_families

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.plant import Source
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.live import drivers, forwarder, supervisor
from stringwatch.sources.live.collector import Collector, check_sources
from stringwatch.sources.live.driver import Driver
from support.kafka import eventually, messages, publish, stored

SECRET = "s3cret/horse"
events = []


def rows(group, first=0, count=1, strings=2):
    seconds = np.arange(first, first + count)
    power_w = np.random.default_rng(0).random((count, strings))
    return Readings(group, tuple(f"s{k}" for k in range(strings)), seconds * 10**9, power_w)


def seconds_in(cluster):
    found = {}
    for each in messages(cluster, "readings"):
        found.setdefault(each.group, []).extend((each.time_ns // 10**9).tolist())
    return found


def metric(collector, name, **labels):
    families = text_string_to_metric_families(collector.metrics().decode())
    samples = (each for family in families for each in family.samples if each.name == f"stringwatch_{name}")
    return [each.value for each in samples if labels.items() <= each.labels.items()]


class Scripted(Driver):
    options = ("does",)

    async def run(self, outlet):
        group, does = self.source.group, self.settings.text("does")
        events.append(f"open {group}")
        try:
            if does == "crash" and events.count(f"open {group}") < 4:
                kind = (ValueError, asyncio.CancelledError, ValueError)[events.count(f"open {group}") - 1]
                raise kind(f"login with {self.address.password!r} failed")
            for second in range(3 if does in ("read", "crash") else 0):
                outlet.report("connecting")
                outlet.report("reading")
                outlet.publish(rows(group, second))
            if does == "babble":
                for number in range(100):
                    outlet.report("failing", f'"odd"\\\n{number} {"x" * 1000}')
                    outlet.set_aside(f"reason{number}")
                outlet.publish(rows(""))
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0.01)
            events.append(f"close {group}")

    async def survey(self):
        raise BadInput("nothing to find")


@pytest.fixture(autouse=True)
def scripted(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "scripted", type(sys)("scripted"))
    sys.modules["scripted"].Scripted = Scripted
    monkeypatch.setitem(drivers.DRIVERS, "script", "scripted:Scripted")
    monkeypatch.setattr(supervisor, "_FIRST_PAUSE_S", 0.01)
    monkeypatch.setattr(forwarder, "_RETRY_S", 0.1)
    monkeypatch.setenv("PASSWORD", SECRET)
    caplog.set_level(logging.INFO, "stringwatch")
    events.clear()


@pytest.fixture
def nowhere():
    """A Kafka that is away: its port is held, and nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield Cluster(f"127.0.0.1:{held.getsockname()[1]}")


def source(group, does="wait", url="script://user:${PASSWORD}@device"):
    return Source(url, group, options={"does": does})


def test_sources_are_collected_whatever_the_others_do(cluster, tmp_path, caplog):
    with Collector(cluster, tmp_path) as collector:
        collector.adopt([source(name, name) for name in ("wait", "crash", "babble", "read")])
        eventually(lambda: metric(collector, "spool_sent_total") == [6])
        waiting, crashed, babbling, reading = collector.statuses()
        assert [each.state for each in collector.statuses()] == [
            "connecting",
            "reading",
            "failing",
            "reading",
        ]
        assert (reading.name, reading.error, waiting.last_reading_s) == ("script://device", "", None)
        assert "crashed" in crashed.error and "login with '***' failed" in crashed.error
        assert metric(collector, "source_last_reading_timestamp_seconds", group="read") == [
            reading.last_reading_s
        ]
        assert metric(collector, "source_state") == [1, 0, 3, 0]
        assert metric(collector, "source_readings_total") == [0, 3, 0, 3]
        assert metric(collector, "source_last_error", error=babbling.error) == [1]
        assert sorted(metric(collector, "source_set_aside_total")) == [1] * 21 + [80]
        assert collector.trouble() == ""
        assert "s3cret" not in f"{collector.metrics()} {collector.statuses()} {caplog.text}"
    assert seconds_in(cluster) == {"read": [0, 1, 2], "crash": [0, 1, 2]}
    said = [record.getMessage() for record in caplog.records]
    counts = {text: sum(text in line for line in said) for text in ("is reading", "is failing", "Traceback")}
    assert counts == {"is reading": 2, "is failing": 2, "Traceback": 2}
    assert not [line for line in said if "odd" in line and ("\n" in line or len(line) > 400)]


def test_only_changed_sources_are_reconnected_and_a_bad_set_changes_nothing(nowhere, tmp_path):
    with Collector(nowhere, tmp_path) as collector:
        collector.adopt([source("kept"), source("changed"), source("gone")])
        eventually(lambda: len(events) == 3)
        with pytest.raises(BadInput, match="unknown key 'dose'"):
            collector.adopt([source("new"), Source("script://device", options={"dose": 1})])
        assert [each.group for each in collector.statuses()] == ["kept", "changed", "gone"]
        moved = replace(source("kept"), place="further down")
        collector.adopt([source("changed", "rest"), moved, source("kept", "rest")])
        eventually(lambda: len(events) == 7)
        assert sorted(events[3:5]) == ["close changed", "close gone"]
        assert events[5:] == ["open changed", "open kept"]
        assert [each.name for each in collector.statuses()][1:] == ["script://device", "script://device (2)"]
        assert metric(collector, "source_state", group="gone") == []
    assert events.count("close kept") == 2


@pytest.mark.parametrize(
    ("urls", "cause"),
    [
        (["sunspek://me:s3cret@device"], "There is: sunspec"),
        (["me:s3cret@device"], "SCHEME://HOST"),
        (["script://me:s3cret/@device"], "from the environment"),
        (["script://me:1?s3cret@device"], "from the environment"),
        (["script://me:${UNSET}@device"], "set UNSET"),
        (["script://me:s3cret@device"] * 2, "repeats"),
    ],
)
def test_a_mistake_is_told_without_the_password(urls, cause):
    with pytest.raises(BadInput, match=cause) as raised:
        check_sources([Source(url) for url in urls])
    assert "s3cret" not in str(raised.value)


def test_a_second_source_of_the_same_strings_fails_by_name(nowhere, tmp_path):
    with Collector(nowhere, tmp_path) as collector:
        collector.adopt([Source(f"script://{host}", "roof", options={"does": "read"}) for host in "ab"])
        eventually(lambda: metric(collector, "source_set_aside_total", reason="name_clash") == [3])
        first, second = collector.statuses()
        assert (first.state, second.state) == ("reading", "failing")
        assert second.error.startswith("script://a has strings of the same names")


def test_with_nothing_to_collect_it_starts_nothing_and_touches_nothing(nowhere, tmp_path):
    threads = set(threading.enumerate())
    with Collector(nowhere, tmp_path / "spool") as collector:
        collector.adopt([])
        assert (collector.statuses(), collector.metrics(), collector.trouble()) == ([], b"", "")
        assert set(threading.enumerate()) <= threads
    assert not list(tmp_path.iterdir())


def test_a_spool_that_cannot_be_had_refuses_sources_and_posts(nowhere, tmp_path):
    with Collector(nowhere, tmp_path) as owner:
        owner.claim_spool()
        with Collector(nowhere, tmp_path) as second:
            assert second.trouble() == ""
            with pytest.raises(BadInput, match="Another stringwatch"):
                second.adopt([source("g")])
            with pytest.raises(OSError, match="Another stringwatch"):
                second.publish([rows("g")])
            assert "--spool" in second.trouble()


def test_readings_wait_for_their_topic_and_one_that_is_never_taken_blocks_none(
    broker, nowhere, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(forwarder, "_PATIENCE_S", 0)
    cluster = Cluster(broker.address, "late-and-narrow")
    instant = replace(rows("a", 1), panel_power_w={"s0": np.full((1, 200_000), 0.5)})
    with Collector(cluster, tmp_path) as collector:
        collector.publish([rows("a"), instant, rows("a", 2, 500, strings=100), rows("b"), rows("c")])
        eventually(lambda: "has no topic late-and-narrow.readings" in collector.trouble())
        assert metric(collector, "spool_blocked") == [1]

    admin = KafkaAdminClient(bootstrap_servers=broker.address)
    narrow = {"num_partitions": 5, "configs": {"max.message.bytes": str(2**19)}}
    admin.create_topics({cluster.topic("readings"): narrow}, wait_for_metadata=True)
    admin.close()
    with Collector(replace(cluster, broker=nowhere.broker), tmp_path) as stranger:
        assert stranger.metrics() == b""
    # It has no source and gets no POST, but sends what was left and then frees the spool.
    with Collector(cluster, tmp_path) as collector:
        eventually(lambda: collector.metrics() == b"")
        with Collector(cluster, tmp_path) as other:
            other.claim_spool()
    assert seconds_in(cluster) == {"a": [0, *range(2, 502)], "b": [0], "c": [0]}
    assert caplog.text.count("will never take") == 1
    publish(cluster, [rows(group) for group in "abc"])
    assert len({(record.key, record.partition) for record in stored(cluster, "readings")}) == 3
