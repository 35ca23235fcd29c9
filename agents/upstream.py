"""Tells a silent source from a stopped agent, which may run in another worker."""

import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from kafka.errors import KafkaError

from stringwatch.schemas import BadInput
from stringwatch.sources.kafka.admin import Admin
from stringwatch.sources.kafka.cluster import Cluster

_PAUSE_S = 1


class Upstream:
    def __init__(self, cluster: Cluster, inputs: Iterable[str]) -> None:
        """`inputs` are the topics that the methods in service read."""
        self._topics = ["frames", "readings", *{"windows", "clean"}.intersection(inputs)]
        self.cleared_s = 0.0  # all that came before this time has been passed on
        self._cluster = cluster
        self._asking = threading.Thread()

    def ask(self, now_s: float) -> None:
        """Move `cleared_s` to `now_s`, in the background, once that is true."""
        if not self._asking.is_alive():
            self._asking = threading.Thread(target=self._wait, args=(now_s,), name="upstream", daemon=True)
            self._asking.start()

    def _wait(self, now_s: float) -> None:
        with suppress(BadInput, KafkaError), Admin(self._cluster) as admin:
            for topic in self._topics:
                admin.wait_for(topic, lambda *_: time.sleep(_PAUSE_S))
            time.sleep(_PAUSE_S)  # for what they passed on to arrive here
            self.cleared_s = now_s
