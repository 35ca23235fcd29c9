"""What a watch finds, before it is put as verdicts."""

from copy import copy
from typing import Literal, NamedTuple

import msgspec

from stringwatch.schemas.verdicts import Location

SNOW = "snow"
# A column can have a finding of each at once.
Track = Literal["outage", "loss", "partial", "chronic", "clock"]


class Finding(msgspec.Struct, omit_defaults=True):
    """Its figures change only with news, but for what it has cost."""

    track: Track
    kind: str
    since_ns: int
    detail: str = ""
    lost: float = 0.0  # output times hours
    measured: float | None = None
    expected: float | None = None
    location: Location | None = None
    confidence: float | None = None


class News(NamedTuple):
    time_ns: int
    column: str
    finding: Finding
    ended_ns: int | None = None  # None: it begins, or is restated


class Newsreel(NamedTuple):
    """Where one column's news goes."""

    column: str
    news: list[News]

    def tell(self, time_ns: int, finding: Finding, ended_ns: int | None = None) -> None:
        self.news.append(News(time_ns, self.column, copy(finding), ended_ns))

    def end(self, time_ns: int, finding: Finding, ended_ns: int, lost: float) -> None:
        self.tell(time_ns, msgspec.structs.replace(finding, lost=lost), ended_ns)
