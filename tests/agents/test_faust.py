"""Faust apps besides ours, and the defects of Faust that ours avoids.

When one of the latter tests fails, Faust has been mended, and the code that it names can go.
"""

import asyncio
import os
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import AsyncMock

import faust
import pytest
from confluent_kafka import Producer
from faust.serializers.codecs import dumps, loads
from faust.transport.consumer import Consumer as FaustsConsumer
from faust.types import TP

from stringwatch.schemas.topics import TOPICS
from stringwatch.sources.kafka import read_incidents
from support import needs
from support.eventful import blocks
from support.kafka import drain, eventually, publish
from support.stored import SAMPLES

PLACE = TP("t", 0)


@contextmanager
def program(folder, *arguments, **env):
    """Gives what it has printed so far."""
    with (
        (folder / "out").open("w") as out,
        subprocess.Popen(
            [sys.executable, *arguments], stdout=out, stderr=out, cwd=folder, env=os.environ | env
        ) as process,
    ):
        try:
            yield process, (folder / "out").read_text
        finally:
            process.kill()


@pytest.mark.parametrize("topic", sorted(set(TOPICS) - {"state"}))
def test_each_topic_has_a_codec(topic):
    raw = min((SAMPLES / "messages").glob(f"{topic}.*")).read_bytes()
    message = loads(f"stringwatch.{topic}", raw)
    assert type(message) is TOPICS[topic].message
    assert dumps(f"stringwatch.{topic}", message) == message.encode()


def test_the_example_reads_windows_and_incidents_on_fausts_own_driver(cluster, start_worker, tmp_path):
    example = needs.ROOT / "examples" / "faust_app.py"
    where = {"BROKER_URL": f"kafka://{cluster.broker}", "STRINGWATCH_PREFIX": cluster.prefix}
    with program(tmp_path, example, "worker", "--without-web", **where) as (_, printed):
        worker = start_worker(cluster, "--method", "baseline,peers").ready()
        publish(cluster, blocks())
        drain(cluster, worker)
        incidents = read_incidents(cluster)
        assert len(incidents) >= 3
        eventually(lambda: all(f"{each.id} is {each.state}" in printed() for each in incidents))
        eventually(lambda: all(f"g{k} gives" in printed() for k in range(4)))


def test_a_plain_faust_app_keeps_its_table_on_our_transport(cluster, tmp_path):
    producer = Producer(cluster.for_librdkafka())
    for total in (5, 10):
        with program(
            tmp_path, "-P", needs.ROOT / "tests" / "support" / "summing.py", cluster.broker, cluster.prefix
        ) as (process, printed):
            eventually(lambda: f"{cluster.prefix}-numbers" in producer.list_topics().topics)
            for key in "ad":
                producer.produce(f"{cluster.prefix}-numbers", b"5", key)
            producer.flush(60)
            eventually(lambda: {f"a {total}", f"d {total}"} <= set(printed().splitlines()))  # noqa: B023
            process.terminate()
            assert process.wait(60) == 0


@pytest.fixture
def app(tmp_path):
    return faust.App("defects", datadir=tmp_path, web_enabled=False)


def fausts_next_offset(app, committed, acknowledged):
    app.consumer._committed_offset[PLACE], app.consumer._acked[PLACE] = committed, acknowledged
    return FaustsConsumer._new_offset(app.consumer, PLACE)


def test_faust_miscounts_what_can_be_committed(app):
    """Consumer._filter_committable_offsets"""

    async def main():
        # Message 5 is still being worked on.
        assert fausts_next_offset(app, committed=5, acknowledged=[6]) == 7
        # All is done, but a transaction's marker has offset 1.
        assert fausts_next_offset(app, committed=None, acknowledged=[0, 2]) == 1

    asyncio.run(main())


def test_faust_commits_after_a_failed_send(app):
    """Member._commit"""

    async def main():
        failed = asyncio.get_running_loop().create_future()
        app.producer.send, app.producer.flush = AsyncMock(return_value=failed), AsyncMock()
        app.maybe_start_producer = AsyncMock(return_value=app.producer)
        app.consumer._commit, app.consumer.assignment = AsyncMock(), lambda: {PLACE}
        await app.topic("out").send(value=b"x")
        failed.set_exception(OSError("refused"))
        await asyncio.sleep(0)
        await app.consumer._commit_offsets({PLACE: 1})
        app.consumer._commit.assert_awaited_once()

    asyncio.run(main())


def test_fausts_recovery_waits_for_a_message_at_a_marker(app):
    """Consumer._end_changelogs"""

    async def main():
        recovery, ends = app.tables.recovery, SimpleNamespace(highwaters=AsyncMock(return_value={PLACE: 2}))
        await recovery._build_highwaters(ends, {PLACE}, recovery.active_highwaters, "active")
        recovery.active_offsets[PLACE] = 0  # the only row, with its marker after it
        assert recovery.need_recovery()

    asyncio.run(main())


def test_faust_sets_no_row_outside_an_event(app):
    """StateTable.on_key_set"""

    async def main():
        with pytest.raises(TypeError, match="outside of stream"):
            app.Table("table")["key"] = 1

    asyncio.run(main())


def test_fausts_take_acknowledges_a_batch_that_raised(app):
    """Agent.batches"""

    async def main():
        app.flow_control.resume()
        stream = app.stream(channel := app.channel())
        stream.ack = AsyncMock()
        await channel.send(value=1)
        stream.channel.queue._queue[0].message.generation_id = app.consumer_generation_id
        batches = stream.take(1, within=60)
        assert await anext(batches) == [1]
        with pytest.raises(ZeroDivisionError):
            await batches.athrow(ZeroDivisionError())
        stream.ack.assert_awaited_once()
        await stream.stop()

    asyncio.run(main())
