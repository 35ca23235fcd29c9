"""What is new in readings that come late, by the hole that it fills."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats
from stringwatch.stages import spans
from stringwatch.stages.assemble.columns import Column, with_values
from stringwatch.stages.assemble.coverage import Coverage
from stringwatch.stages.assemble.state import Track


@dataclass
class Filling:
    block: Readings  # for its strings, times, weather and status
    named: list[Column]
    values: Floats
    judged: list[spans.Span]  # around the hole

    @property
    def first_ns(self) -> int:
        return int(self.block.time_ns.min())

    def goes_on(self, track: Track) -> bool:
        """A back-fill goes on forward, and within one hole."""
        last_ns = track.grid.edge_ns if track.grid.edge_ns >= 0 else track.first_ns
        hole, own = spans.begun(self.judged, np.array([self.first_ns, last_ns])).tolist()
        return bool(self.first_ns > track.grid.edge_ns and hole == own)


def fillings(block: Readings, named: list[Column], values: Floats, coverage: Coverage) -> list[Filling]:
    """In order of time. A row that is in none is a repeat."""
    time_ns, owners = block.time_ns, [string for _, string, _ in named]
    unjudged = np.where(coverage.judged(owners, time_ns), np.nan, values)
    if not (wanted := with_values(named, unjudged)):
        return []
    judged = coverage.of(next(name for name in owners if name in wanted))
    # Strings that were judged then stay out, but for nulls that pad the message.
    wanted |= set(block.strings) - with_values(named, values)
    kept = [string in wanted for string in owners]
    block = replace(block, strings=tuple(name for name in block.strings if name in wanted))
    holes, filled = spans.begun(judged, time_ns), ~np.isnan(unjudged).all(axis=1)
    taken = filled | (np.isnan(values).all(axis=1) & ~spans.inside(judged, time_ns))
    parts = (taken & (holes == hole) for hole in np.unique(holes[filled]).tolist())
    return [
        Filling(block.rows(own), list(compress(named, kept)), unjudged[own][:, kept], judged) for own in parts
    ]
