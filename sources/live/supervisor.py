"""Runs the drivers on one event loop, and starts again any that crashes."""

import asyncio
import logging
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from stringwatch.sources.live.driver import Driver
from stringwatch.sources.live.outlet import Owners, SourceOutlet
from stringwatch.sources.live.spool import Message

log = logging.getLogger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
_STOP_WITHIN_S = 2
# Names are looked up on these. With asyncio's handful, a few that get no answer would hold up the rest.
_MOST_THREADS = 256


class Supervisor:
    def __init__(self, offer: Callable[[Sequence[Message]], None]) -> None:
        self.outlets: dict[str, SourceOutlet] = {}  # replaced, never changed, so any thread may read it
        self._offer = offer
        self._owners: Owners = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_MOST_THREADS, "sources"))
        self._thread = threading.Thread(target=self._loop.run_forever, name="sources", daemon=True)
        self._thread.start()

    def switch(self, drivers: Mapping[str, Driver]) -> None:
        """From now on these run. One whose key is running already is left as it is."""
        asyncio.run_coroutine_threadsafe(self._switch(drivers), self._loop).result()

    def close(self) -> None:
        self.switch({})
        asyncio.run_coroutine_threadsafe(_end_other_tasks(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _switch(self, drivers: Mapping[str, Driver]) -> None:
        ended = []
        for key in self.outlets.keys() - drivers.keys():
            self.outlets[key].retired = True
            ended.append(self._tasks.pop(key))
            ended[-1].cancel()
        if ended:  # many devices take one connection only, so the old one closes first
            await asyncio.wait(ended, timeout=_STOP_WITHIN_S)
        outlets = {key: outlet for key, outlet in self.outlets.items() if key in drivers}
        taken = {(outlet.name, outlet.group) for outlet in outlets.values()}
        for key, driver in drivers.items():
            if key not in outlets:
                outlets[key] = outlet = SourceOutlet(_name(driver, taken), driver, self._offer, self._owners)
                taken.add((outlet.name, outlet.group))
                self._tasks[key] = asyncio.create_task(_keep_running(driver, outlet))
        self.outlets = {key: outlets[key] for key in drivers}


async def _end_other_tasks() -> None:
    """Such as a connection that drivers share, and keep for a moment after the last has left."""
    if others := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in others:
            task.cancel()
        await asyncio.wait(others, timeout=_STOP_WITHIN_S)


def _name(driver: Driver, taken: set[tuple[str, str]]) -> str:
    """Several sources may share an address, as topics on one broker do, and each needs its own metrics."""
    shown, group = driver.address.shown, driver.group
    names = (f"{shown} ({number})" if number > 1 else shown for number in count(1))
    return next(name for name in names if (name, group) not in taken)


async def _keep_running(driver: Driver, outlet: SourceOutlet) -> None:
    pause_s, crashed, logged_types = _FIRST_PAUSE_S, False, set[type]()
    while True:
        began = time.monotonic()
        try:
            if crashed:  # what it remembered may be the cause
                driver = type(driver)(driver.source)
            await driver.run(outlet)
            raise RuntimeError("it ended by itself")
        except GeneratorExit:
            raise
        except BaseException as error:  # libraries also let a cancellation or an exit of their own escape
            if outlet.retired:
                return
            outlet.report(
                "failing", f"its driver crashed, and is started again: {type(error).__name__}: {error}"
            )
            if type(error) not in logged_types:
                logged_types.add(type(error))
                log.error(
                    "%s crashed:\n%s", outlet.name, driver.address.hide(traceback.format_exc()).rstrip()
                )
        if time.monotonic() - began > _LONGEST_PAUSE_S:
            pause_s = _FIRST_PAUSE_S
        await asyncio.sleep(pause_s)
        pause_s, crashed = min(2 * pause_s, _LONGEST_PAUSE_S), True
