"""Faust's transport `librdkafka://`. docs/architecture.md lists the defects of Faust that it avoids."""

from faust.transport import base

from stringwatch.sources.transport.consumer import Consumer
from stringwatch.sources.transport.producer import Producer


class Transport(base.Transport):
    Consumer = Consumer
    Producer = Producer
    default_port = 9092
    driver_version = "librdkafka"
