"""Which driver takes which URL."""

import json
from collections.abc import Iterable
from importlib import import_module

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source
from stringwatch.sources.live.address import Address
from stringwatch.sources.live.driver import Driver

# Each is imported when a source needs it, so that a plant loads only the libraries of its own protocols.
DRIVERS = {
    "sunspec": "stringwatch.sources.live.modbus.sunspec:SunSpec",
    "huawei": "stringwatch.sources.live.modbus.mapped:Mapped",
    "sungrow": "stringwatch.sources.live.modbus.mapped:Mapped",
    "modbus": "stringwatch.sources.live.modbus.mapped:Mapped",
    "mqtt": "stringwatch.sources.live.mqtt.source:Mqtt",
    "mqtts": "stringwatch.sources.live.mqtt.source:Mqtt",
}


def driver_for(source: Source) -> Driver:
    scheme = Address.of(source).scheme
    if scheme not in DRIVERS:
        raise BadInput(f"{source.place}: {scheme!r:.40} is no kind of source. There is: {', '.join(DRIVERS)}")
    module, _, name = DRIVERS[scheme].partition(":")
    driver: Driver = getattr(import_module(module), name)(source)
    return driver


def drivers_for(sources: Iterable[Source]) -> dict[str, Driver]:
    """By a key that is equal for equal settings."""
    drivers: dict[str, Driver] = {}
    for source in sources:
        settings = [source.url, source.group, source.every_s, source.options]
        if (key := json.dumps(settings, sort_keys=True, default=str)) in drivers:
            raise BadInput(f"{source.place}: it repeats an earlier source. Remove one of them")
        drivers[key] = driver_for(source)
    return drivers


def check_sources(sources: Iterable[Source]) -> None:
    """Raise BadInput for a source that could not be collected as it is written. It opens no connection."""
    drivers_for(sources)
