"""The topics: what each carries and how long it keeps it."""

from dataclasses import dataclass
from typing import Any, ClassVar

from stringwatch.schemas.frames import Frame, Windows
from stringwatch.schemas.incidents import GroupStatus, Incident
from stringwatch.schemas.inspections import Image, Sweep
from stringwatch.schemas.jsonwire import JsonMessage
from stringwatch.schemas.limits import MAX_MESSAGE_BYTES
from stringwatch.schemas.readings import Readings
from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.verdicts import Verdicts

# Room for Kafka's own framing, and for the base64 of a dead letter.
MAX_RECORD_BYTES = 2 * MAX_MESSAGE_BYTES
# The narrowest topic that will do: half of what Kafka allows by default.
MIN_RECORD_BYTES = 2**19


class DeadLetter(JsonMessage, kw_only=True):
    """A message that could not be used. `message` is its bytes, cut short if `size` is over a limit."""

    max_bytes: ClassVar[int] = MAX_RECORD_BYTES
    reason: str
    stage: str
    topic: str
    partition: int
    offset: int
    size: int
    message: bytes


@dataclass(frozen=True)
class Topic:
    message: Any  # the class that decodes it
    compacted: bool = False  # keeps the last message of each key for ever


TOPICS = {
    "frames": Topic(Frame),
    "windows": Topic(Windows),
    "readings": Topic(Readings),
    "clean": Topic(Readings),
    "sweeps": Topic(Sweep),
    "images": Topic(Image),
    "verdicts": Topic(Verdicts),
    "faults": Topic(Incident, compacted=True),
    "status": Topic(GroupStatus, compacted=True),
    "state": Topic(None, compacted=True),
    "dead-letter": Topic(DeadLetter),
}
# Between workers alone, who do without it where it may not be made.
SITES = "sites"
ALL_TOPICS = TOPICS | {SITES: Topic(SiteNews, compacted=True)}

Published = Frame | Windows | Readings | Sweep | Image
ENTRY_TOPICS: dict[type, str] = {
    Frame: "frames",
    Windows: "windows",
    Readings: "readings",
    Sweep: "sweeps",
    Image: "images",
}
# Those that agents read, each before any that it feeds.
PIPELINE = ("frames", "readings", "windows", "clean", "sweeps", "images", "verdicts")
