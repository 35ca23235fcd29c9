"""Handing over in memory changes neither what the agents are given nor what the topics hold."""

from collections import deque
from dataclasses import dataclass
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st
from kafka import KafkaAdminClient

from stringwatch.agents.transport import shortcut
from stringwatch.agents.transport.handed import Handed
from stringwatch.agents.transport.intake import Assignment
from stringwatch.schemas import Frame
from stringwatch.sources.kafka import Cluster, read_incidents
from support.eventful import blocks, undisturbed
from support.kafka import drain, eventually, messages, publish


@dataclass
class Stored:
    text: bytes
    own_headers: list | None = None

    def value(self):
        return self.text

    def headers(self):
        return self.own_headers

    def partition(self):
        return 0


class Partition(deque):
    """Stands for the outlet and the topic, so that the test decides when a message comes back."""

    buried = ()

    def send(self, topic, key, value, partition, headers):
        self.append(Stored(value, headers))

    def bury(self, origin, stage, reason):
        self.buried = [*self.buried, (type(origin), origin.value(), reason)]


@given(
    earlier=st.integers(0, 3),
    sole_reader=st.booleans(),
    room=st.sampled_from([4, 1000]),
    steps=st.lists(st.sampled_from(["send", "send", "settle", 0, 1, 2]), max_size=40),
)
def test_each_message_is_given_once_and_in_the_topics_order(earlier, sole_reader, room, steps):
    sent = [b"old%d" % k for k in range(earlier)]
    topic, given_out = Partition(Stored(text, [("stringwatch.sender", b"other/1")]) for text in sent), []
    way = shortcut.Shortcut(Cluster("localhost:1"), topic, sole_reader)
    way.open(Assignment({("windows", 0): 0}, {("windows", 0): earlier}, {"windows": 1}))
    with patch.object(shortcut, "_MOST_WAITING_BYTES", room):
        for step in [*steps, "send", "settle", 1000, "send", 0]:
            if step == "send":
                sent.append(b"%d" % len(sent))
                way.send("windows", "g", sent[-1])
            elif step == "settle":
                way.settle()
            else:
                given_out += way.merge("windows", [topic.popleft() for _ in range(min(step, len(topic)))])
    assert [each.value() for each in given_out] == sent
    assert isinstance(given_out[-1], Handed)


def test_a_dead_letter_waits_for_its_offset_until_the_checkpoint():
    topic = Partition()
    way = shortcut.Shortcut(Cluster("localhost:1"), topic, sole_reader=False)
    way.open(Assignment({("windows", 0): 0}, {("windows", 0): 0}, {"windows": 1}))
    for text in (b"back in time", b"still away"):
        way.send("windows", "g", text)
    for handed in way.merge("windows", []):
        handed.fault("knn", "it raised")
    assert way.merge("windows", [topic.popleft()]) == []
    way.settle()
    assert way.merge("windows", [topic.popleft()]) == []
    assert topic.buried == [(Stored, b"back in time", "it raised"), (Handed, b"still away", "it raised")]


def test_the_topics_hold_all_that_was_handed_over(cluster, start_worker):
    frames = [block for block in blocks() if isinstance(block, Frame)]
    worker = start_worker(cluster).ready()
    publish(cluster, frames)
    drain(cluster, worker)
    windows, verdicts = messages(cluster, "windows"), messages(cluster, "verdicts")
    assert sum(each.mean.size for each in windows) * 100 == sum(each.samples.size for each in frames)
    ends = {(each.method, each.group): each.through_ns for each in verdicts}
    assert {method for method, _ in ends} == {"window", "anfis", "tree", "knn", "baseline"}
    assert set(ends.values()) == {frames[-1].end_ns}
    # Each was handled once, though it came both ways.
    assert worker.total("stringwatch_messages_total", stage="knn") == len(windows)
    assert worker.total("stringwatch_messages_total", stage="incidents") == len(verdicts)


def test_nothing_overtakes_a_backlog_even_if_topics_differ_in_partitions(cluster, start_worker):
    admin = KafkaAdminClient(**cluster.for_kafka_python())
    admin.create_partitions({cluster.topic("windows"): 3})
    admin.close()
    half = len(blocks()) // 2
    windowing = start_worker(cluster, "--role", "window").ready()
    publish(cluster, blocks()[:half])
    samples = sum(each.samples[:, 0].size for each in blocks()[:half] if isinstance(each, Frame))
    eventually(lambda: windowing.total("stringwatch_samples_total") == samples)
    assert windowing.terminate() == 0

    publish(cluster, blocks()[half:])
    workers = [start_worker(cluster), start_worker(cluster)]
    drain(cluster, *(worker.ready() for worker in workers))
    assert read_incidents(cluster) == undisturbed()
