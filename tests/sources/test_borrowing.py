import gc
import sys
import time

import numpy as np
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from stringwatch.sources.transport import borrowing
from stringwatch.sources.transport.reader import FETCHING

SENT = [(b"key", bytes(range(256)) * 3000), (None, b"no key"), (b"", b""), (b"\0k", None)]


@pytest.mark.parametrize("compression", ["none", "lz4"])
@pytest.mark.parametrize("borrows", [True, False])
def test_messages_read_the_same_and_outlast_their_consumer(cluster, monkeypatch, compression, borrows):
    topic, settings = cluster.topic("frames"), cluster.for_librdkafka()
    producer = Producer({**settings, "compression.type": compression})
    sent_ms = int(time.time() - 60) * 1000  # within the topic's retention
    for key, value in SENT:
        producer.produce(topic, value, key, partition=1, timestamp=sent_ms)
    assert not producer.flush(60)
    if not borrows:
        monkeypatch.setattr(borrowing, "_library", lambda: None)
    consumer = borrowing.frame_consumer(
        topic, {**settings, **FETCHING, "group.id": topic, "enable.auto.commit": False}
    )
    assert isinstance(consumer, Consumer) == (not borrows or sys.platform == "win32")
    consumer.assign([TopicPartition(topic, 1, 0)])
    read = [consumer.poll(90) for _ in SENT]

    assert consumer.get_watermark_offsets(TopicPartition(topic, 1), cached=True)[1] == len(SENT)
    for offset, (each, (key, value)) in enumerate(zip(read, SENT, strict=True)):
        assert (each.error(), each.topic(), each.partition(), each.offset()) == (None, topic, 1, offset)
        assert (each.key() or b"", bytes(each.value() or b"")) == (key or b"", value or b"")
        assert (len(each), each.timestamp()[1]) == (len(value or b""), sent_ms)
    samples = np.frombuffer(read[0].value(), np.uint8)
    consumer.close()
    del read, each, consumer
    gc.collect()
    assert samples.tobytes() == SENT[0][1]
    assert not samples.flags.writeable
