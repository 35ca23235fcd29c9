"""The collector's end of one source: passes its readings on, and keeps count of how it fares."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from stringwatch.schemas import Readings
from stringwatch.schemas.sources import SourceState, SourceStatus
from stringwatch.sources.live.driver import Driver
from stringwatch.sources.live.outbox import messages_of
from stringwatch.sources.live.spool import Message

log = logging.getLogger(__name__)
# Errors and reasons become labels of metrics.
_MOST_ERROR_CHARS = 300
_MOST_REASONS = 20
Owners = dict[tuple[str, str], "SourceOutlet"]  # by group and string


class SourceOutlet:
    def __init__(
        self, name: str, driver: Driver, offer: Callable[[Sequence[Message]], None], owners: Owners
    ) -> None:
        self.name, self.group = name, driver.group
        self._owners = owners
        self._rival: SourceOutlet | None = None
        self.rows = 0
        self.retired = False  # its driver is being stopped, and what it says of that is no news
        self._hide = driver.address.hide
        self._offer = offer
        self._state: SourceState = "connecting"
        self._logged: SourceState = "connecting"
        self._error = ""
        self._last_reading_s: float | None = None
        self._set_aside: Counter[str] = Counter()
        self._mutex = threading.Lock()

    def publish(self, readings: Readings) -> None:
        if self._is_taken(readings):
            self.set_aside("name_clash")
            self.report("failing")
            return
        try:
            messages = messages_of(readings)
        except (ValueError, OverflowError) as error:
            self._refuse(f"a reading cannot be sent: {error}")
            return
        self._offer(messages)
        with self._mutex:
            self.rows += len(readings.time_ns)
            self._last_reading_s = time.time()

    def report(self, state: SourceState, error: str = "") -> None:
        if self.retired:
            return
        if self._rival and not self._rival.retired:
            state = "failing"
            error = f"{self._rival.name} has strings of the same names in this group: give one a prefix"
        error = self._shown(error)
        with self._mutex:
            self._state, self._error = state, error or self._error
            # Each retry passes through "connecting", which is news only when it ends the reading.
            if state == self._logged or (state == "connecting" and not (error and self._logged == "reading")):
                return
            self._logged = state
        level = logging.WARNING if state == "failing" else logging.INFO
        log.log(level, "%s is %s%s", self.name, state, f": {error}" if error else "")

    def set_aside(self, reason: str, count: int = 1) -> None:
        with self._mutex:
            known = reason in self._set_aside or len(self._set_aside) < _MOST_REASONS
            self._set_aside[reason if known else "other"] += count

    def status(self) -> SourceStatus:
        with self._mutex:
            return SourceStatus(self.name, self.group, self._state, self._error, self._last_reading_s)

    def set_aside_counts(self) -> dict[str, int]:
        with self._mutex:
            return dict(self._set_aside)

    def _is_taken(self, readings: Readings) -> bool:
        """Two inverters under the same names would be judged as one, by whichever answered first."""
        for string in readings.strings:
            owner = self._owners.setdefault((readings.group, string), self)
            if owner.retired:
                self._owners[readings.group, string] = self
            elif owner is not self:
                self._rival = owner
                return True
        return False

    def _refuse(self, error: str) -> None:
        error = self._shown(error)
        with self._mutex:
            first, self._error = "unsendable" not in self._set_aside, error
            self._set_aside["unsendable"] += 1
        if first:
            log.warning("%s: %s", self.name, error)

    def _shown(self, error: str) -> str:
        """A device's own words must not forge a line of the log."""
        return "".join(char if char.isprintable() else " " for char in self._hide(error)[:_MOST_ERROR_CHARS])
