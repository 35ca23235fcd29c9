"""What an app can tell the transport beyond Faust's own settings, as its attribute `transport_options`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    client: Mapping[str, Any]  # librdkafka's settings: address, TLS and login
    outputs: Collection[str] = ()
    relayed: Collection[str] = ()  # read without waiting for their writer's commit
    borrowed: Collection[str] = ()  # read without a copy: values are memoryviews
    urgent: Collection[str] = ()  # committed at once, for readers that do wait
    pinned: Collection[str] = ()  # keys stay in their partitions when more are added
    repartition: bool = False  # accept that other topics have gained partitions
    on_loss: Callable[[str, int], None] = lambda topic, count: None  # to retention
    on_rejoin: Callable[[], None] = lambda: None


def options_of(transport: Any) -> Options:
    servers = ",".join(f"{url.host}:{url.port or transport.default_port}" for url in transport.url)
    return getattr(transport.app, "transport_options", None) or Options({"bootstrap.servers": servers})
