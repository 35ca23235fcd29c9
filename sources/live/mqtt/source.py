"""The source for mqtt:// and mqtts://."""

import hashlib
import socket
import threading
import time
from functools import partial

from stringwatch.schemas.plant import Source
from stringwatch.schemas.sources import SourceState
from stringwatch.sources.live.driver import Driver, Outlet, Survey
from stringwatch.sources.live.mqtt.connection import Broken, Connection, on_own_thread
from stringwatch.sources.live.mqtt.layouts import read_layouts, subscriptions
from stringwatch.sources.live.mqtt.naming import Naming
from stringwatch.sources.live.mqtt.router import Router
from stringwatch.sources.live.mqtt.survey import Surveyor
from stringwatch.sources.live.mqtt.tls import FILE_KEYS, Tls

FIRST_RETRY_S, LAST_RETRY_S = 0.5, 30.0


class Mqtt(Driver):
    options = ("presets", "topics", "groups", "exclude", *FILE_KEYS)

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._layouts = read_layouts(self.settings, source.group)
        self._naming = Naming(self.settings, source.group)
        self._tls = Tls.read(self.settings, self.address, source.folder)

    async def run(self, outlet: Outlet) -> None:
        await on_own_thread(partial(self._collect, outlet))

    async def survey(self) -> Survey:
        return await on_own_thread(Surveyor(self.source, self.address, self._tls, self._naming).survey)

    def _collect(self, outlet: Outlet, stop: threading.Event) -> None:
        router = Router(self._layouts, self._naming, self.source.every_s, outlet)
        filters, session = subscriptions(self._layouts), self._session()
        retry_s = FIRST_RETRY_S
        outlet.report("connecting")
        while not stop.is_set():
            began_s = time.monotonic()
            connection = Connection(self.address, self._tls, filters, router.take, session)
            try:
                with connection:
                    _listen(connection, router, outlet, stop)
            except Broken as broken:
                if not stop.is_set():
                    outlet.report("connecting" if connection.subscribed else "failing", str(broken))
            finally:
                router.disconnect()
            if connection.subscribed and time.monotonic() - began_s > LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            stop.wait(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _session(self) -> str:
        """The same after a restart, but not for another collector or source, which would evict this one."""
        source = self.source
        parts = (socket.gethostname(), source.folder.absolute(), self.address.shown, self.address.username)
        digest = hashlib.sha256(repr((parts, source.group, source.every_s, source.options)).encode())
        return f"stringwatch{digest.hexdigest()[:12]}"  # brokers need only allow 23 characters


def _listen(connection: Connection, router: Router, outlet: Outlet, stop: threading.Event) -> None:
    said: tuple[SourceState, str] | None = None
    while not stop.is_set():
        connection.listen()
        if not connection.subscribed:
            continue
        router.tick(connection.send)
        state, error = router.state()
        if connection.refused and not error:
            error = f"the broker refused to send {connection.refused[0]!r}. Let this user read it"
        if (state, error) != said:
            outlet.report(state, error)
            said = state, error
