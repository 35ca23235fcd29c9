"""What the topics between the agents hold, and in what order it is judged."""

from kafka import KafkaAdminClient

from stringwatch.schemas import Frame
from stringwatch.sources.kafka import read_incidents
from support.eventful import blocks, undisturbed
from support.kafka import drain, eventually, messages, publish
from support.waveforms import scanning, swept


def test_the_topics_hold_all_that_passed_between_the_agents(cluster, start_worker):
    frames = [block for block in blocks() if isinstance(block, Frame)]
    frames = [*scanning()[1], *frames]
    worker = start_worker(cluster).ready()
    publish(cluster, frames)
    drain(cluster, worker)
    windows, verdicts = messages(cluster, "windows"), messages(cluster, "verdicts")
    assert sum(each.mean.size for each in windows) * 100 == sum(each.samples.size for each in frames)
    ends = {(each.method, each.group): each.through_ns for each in verdicts if each.group != "scanned"}
    assert {method for method, _ in ends} == {"window", "anfis", "tree", "knn", "baseline"}
    assert set(ends.values()) == {frames[-1].end_ns}
    assert worker.total("stringwatch_messages_total", stage="knn") == len(windows)
    assert worker.total("stringwatch_messages_total", stage="incidents") == len(verdicts)
    assert messages(cluster, "sweeps") == swept(scanning()[1]) != []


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
