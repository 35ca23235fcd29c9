"""The floor under latency.py: a bare consumer notes how late each frame comes through Kafka.

Usage: hop.py BROKER TOPIC FRAMES. It prints "ready", then the delays in seconds as JSON.
"""

import json
import sys
import time

from confluent_kafka import Consumer

address, topic, count = sys.argv[1:]
consumer = Consumer({"bootstrap.servers": address, "group.id": topic, "auto.offset.reset": "earliest"})
consumer.subscribe([topic], on_assign=lambda *_: print("ready", flush=True))
delays_s: list[float] = []
while len(delays_s) < int(count):
    message = consumer.poll(60)
    delays_s.append(time.time() - message.timestamp()[1] / 1000)
print(json.dumps(delays_s))
