"""How a source of readings fares, for the metrics and the fleet page."""

from typing import Literal

import msgspec

# "asleep": it has no values or does not answer, as many inverters at night. "failing" needs a person.
SourceState = Literal["connecting", "reading", "asleep", "failing"]


class SourceStatus(msgspec.Struct, frozen=True):
    name: str  # never holds a secret
    group: str
    state: SourceState
    error: str = ""  # the last one
    last_reading_s: float | None = None  # by the wall clock
