"""The spool on disk, and the outbox in front of it."""

import sqlite3
from dataclasses import replace

import pytest

from stringwatch.schemas import BadInput
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.live.outbox import Outbox
from stringwatch.sources.live.spool import FILE_NAME, Message, Spool
from support.kafka import eventually

HOME = Cluster("127.0.0.1:1", "home")
MIB = 2**20


def numbered(numbers, size=10):
    return [Message(b"g", b"%*d" % (size, number)) for number in numbers]


def held(spool):
    return [int(message.value) for message in spool.oldest(2**30)[0]]


def left_with(folder, numbers, size=10):
    spool = Spool(folder, HOME, MIB)
    spool.bind("id-1")
    spool.add(numbered(numbers, size))
    spool.close()


def test_messages_leave_in_order_and_only_when_confirmed(tmp_path):
    left_with(tmp_path, range(5))
    spool = Spool(tmp_path, HOME, MIB)
    messages, through_id = spool.oldest(25)
    assert messages == numbered([0, 1]) == spool.oldest(25)[0]
    assert spool.oldest(1)[0] == numbered([0])
    spool.add(numbered([5]))
    spool.remove(through_id)
    spool.close()
    spool = Spool(tmp_path, HOME, MIB)
    assert (held(spool), spool.waiting) == ([2, 3, 4, 5], 4)
    spool.remove(spool.oldest(MIB)[1])
    spool.close()
    assert not list(tmp_path.glob(f"{FILE_NAME}*"))


def test_a_full_spool_drops_its_oldest_and_says_so_once(tmp_path, caplog):
    spool = Spool(tmp_path, HOME, MIB)
    spool.add(numbered([0]))
    _, on_its_way = spool.oldest(1)
    for first in range(1, 1001, 50):
        spool.add(numbered(range(first, first + 50), 2100))  # the size that wastes most of a page
    spool.remove(on_its_way)
    assert held(spool) == list(range(spool.dropped["full"], 1001))
    assert 200 < spool.waiting < 500
    assert "is full" in spool.trouble()
    assert caplog.text.count("is full") == 1
    spool.close()
    assert (tmp_path / FILE_NAME).stat().st_size <= MIB

    spool = Spool(tmp_path, HOME, MIB // 2)
    spool.add(numbered([1001]))
    assert spool.size_bytes <= MIB // 2
    spool.remove(spool.oldest(MIB)[1])
    assert spool.trouble() == ""
    assert f"after dropping {spool.dropped['full']} messages" in caplog.text


def test_a_spool_has_one_user(tmp_path):
    first = Spool(tmp_path, HOME, MIB)
    with pytest.raises(BadInput, match=r"Another stringwatch.*--spool"):
        Spool(tmp_path, HOME, MIB)
    first.close()
    Spool(tmp_path, replace(HOME, prefix="other"), MIB).close()  # it was empty
    (tmp_path / "file").touch()
    with pytest.raises(BadInput, match=r"cannot be kept.*--spool"):
        Spool(tmp_path / "file" / "spool", HOME, MIB)


def test_readings_go_only_to_the_prefix_and_the_kafka_that_they_are_for(tmp_path):
    left_with(tmp_path, [1])
    with pytest.raises(BadInput, match="for the prefix 'home'"):
        Spool(tmp_path, replace(HOME, prefix="other"), MIB)
    moved = replace(HOME, broker="127.0.0.1:2")
    spool = Spool(tmp_path, moved, MIB)
    with pytest.raises(BadInput, match=r"for the Kafka at 127\.0\.0\.1:1"):
        spool.bind("id-2")
    spool.bind("id-1")  # the same one at a new address
    spool.close()
    spool = Spool(tmp_path, moved, MIB)
    spool.bind("id-3")  # a new one at the same address
    assert held(spool) == [1]


@pytest.mark.parametrize("damage", ["header", "truncated", "middle"])
def test_a_damaged_spool_is_set_aside(tmp_path, caplog, damage):
    left_with(tmp_path, range(300), 1000)
    raw = (tmp_path / FILE_NAME).read_bytes()
    damaged = {
        "header": b"?" * 100 + raw[100:],
        "truncated": raw[:50_000],
        "middle": raw[:100_000] + b"?" * 50_000 + raw[150_000:],
    }[damage]
    (tmp_path / FILE_NAME).write_bytes(damaged)
    outbox = Outbox(Spool(tmp_path, HOME, MIB))
    assert outbox.next_batch()[0] == []
    outbox.put(numbered([7]))
    assert outbox.next_batch()[0] == numbered([7])
    (aside,) = tmp_path.glob(f"damaged-*{FILE_NAME}")
    assert f"set aside as {aside}" in caplog.text
    assert outbox.spool.dropped["damaged"] > 0
    outbox.finish()


def test_while_the_disk_is_full_readings_go_on_through_memory(tmp_path, monkeypatch, caplog):
    connect, pages = sqlite3.connect, [1]

    def on_a_small_disk(*arguments, **more):
        db = connect(*arguments, **more)
        db.execute(f"PRAGMA max_page_count = {pages[0]}")
        return db

    left_with(tmp_path, [0])
    monkeypatch.setattr(sqlite3, "connect", on_a_small_disk)
    outbox = Outbox(Spool(tmp_path, HOME, MIB))
    with pytest.raises(OSError, match="disk is full"):
        outbox.put([*numbered([8]), *numbered([9], 9000)])
    outbox.offer(numbered([1, 2], 9000))
    assert "cannot be written" in outbox.spool.trouble()
    for expected in (numbered([0]), numbered([1, 2], 9000)):
        messages, confirm = outbox.next_batch()
        assert messages == expected
        confirm()
    assert outbox.waiting == 0

    outbox.offer(numbered(range(200), 100_000))
    assert (outbox.dropped, outbox.waiting) == (33, 167)
    assert caplog.text.count("cannot be written") == 1
    pages[0] = 10**6
    eventually(lambda: outbox.spool.dropped["full"] + outbox.spool.waiting == 167)
    outbox.finish()
    assert held(outbox.spool)[-2:] == [198, 199]
    assert "cannot be written" not in outbox.spool.trouble()


def test_a_request_that_the_spool_could_not_hold_whole_is_refused(tmp_path):
    outbox = Outbox(Spool(tmp_path, HOME, MIB))
    with pytest.raises(BadInput, match="--spool-mb"):
        outbox.put(numbered(range(400), 2100))
    outbox.put(numbered(range(195), 2100))
    assert held(outbox.spool) == list(range(195))
    outbox.finish()
