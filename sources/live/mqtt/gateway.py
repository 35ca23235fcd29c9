"""A gateway that sends changes only while it is asked to, as Victron's GX devices do."""

import math
from collections.abc import Callable

from stringwatch.sources.live.mqtt.devices import Holder
from stringwatch.sources.live.mqtt.layouts import Keepalive
from stringwatch.sources.live.mqtt.patterns import fill

_KEEPALIVE_S = 20.0  # it stops 60 s after the last one
_ALIVE_S = 30.0  # after its last message. It has a heartbeat of 3 s, or else answers each keepalive

Send = Callable[[str, str], None]  # topic, payload


class Gateway:
    def __init__(self, keepalive: Keepalive, levels: dict[str, str]) -> None:
        self.devices: list[Holder] = []
        self.heard_s = -math.inf
        self._keepalive = keepalive
        self._topic = fill(keepalive.topic, levels)
        self._asked_s = -math.inf
        self._in_step = False  # whether every change since its last full answer was heard

    def tick(self, now_s: float, wall_ns: int, send: Send) -> None:
        silent_s = now_s - self.heard_s
        if silent_s > _ALIVE_S:
            self._forget()
        if now_s - self._asked_s >= _KEEPALIVE_S:
            changes_do = self._in_step and silent_s < _ALIVE_S - _KEEPALIVE_S
            send(self._topic, self._keepalive.send_changes if changes_do else self._keepalive.send_all)
            self._asked_s, self._in_step = now_s, True
        for device in self.devices:
            device.sample(now_s, wall_ns)

    def disconnect(self) -> None:
        self.heard_s = self._asked_s = -math.inf
        self._forget()

    def _forget(self) -> None:
        self._in_step = False
        for device in self.devices:
            device.forget()
