"""A recording as one set of cleaned arrays for each group, which trials are drawn from and rivals watch."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stringwatch.models.tracking.lanes import output_of
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import PER_STRING, Flag
from stringwatch.schemas.times import DAY
from stringwatch.stages.pipeline import Pipeline

MOST_READINGS = 20_000_000
_DAYS_A_YEAR = 365.25


class Period(NamedTuple):
    """Where trials start and alarms are counted."""

    since_ns: int
    until_ns: int  # not included

    def holds(self, time_ns: Ints) -> Bools:
        return (time_ns >= self.since_ns) & (time_ns < self.until_ns)


@dataclass(frozen=True, eq=False)
class Record:
    """One group, as the assemble and quality stages pass it on. NaN is missing or not measured."""

    group: str
    strings: tuple[str, ...]
    time_ns: Ints
    output: Floats  # (time, string): power, or current where there is no power
    flags: Ints
    metered: dict[str, Floats]  # those of power, voltage and current that the recording itself holds
    irradiance: Floats
    temp_module: Floats

    @cached_property
    def heard(self) -> Bools:
        """Where a string has a reading, from its first daylight in use until it is vacated."""
        idle = (Flag.UNUSED | Flag.NIGHT | Flag.MISSING).value
        in_use = np.logical_or.accumulate(self.flags & idle == 0) & (self.flags & Flag.UNUSED.value == 0)
        return np.asarray(in_use & np.isfinite(self.output))

    def string_years(self, column: int, period: Period) -> float:
        time_ns = self.time_ns[self.heard[:, column] & period.holds(self.time_ns)]
        return len(np.unique(time_ns // DAY)) / _DAYS_A_YEAR


def up_to(blocks: Iterable[Readings], end_ns: int) -> list[Readings]:
    """The blocks in the order given, without their rows from `end_ns` on."""
    kept, count = [], 0
    for block in blocks:
        if (wanted := block.time_ns < end_ns).any():
            kept.append(block if wanted.all() else block.rows(wanted))
            if (count := count + int(wanted.sum()) * len(block.strings)) > MOST_READINGS:
                raise BadInput(
                    f"An evaluation takes up to {MOST_READINGS:,} readings. Give fewer groups or months."
                )
    return kept


def records(plant: Plant, blocks: Sequence[Readings]) -> list[Record]:
    clean: dict[str, list[Readings]] = defaultdict(list)
    metered: dict[str, set[str]] = defaultdict(set)

    def keep(block: object, _: object) -> None:
        if isinstance(block, Readings) and not block.backfill and output_of(block)[1] is not None:
            clean[block.group].append(block)

    cleaning = Pipeline(plant, methods=[], observer=keep)
    for block in blocks:
        cleaning.feed(block)
        metered[block.group].update(name for name in PER_STRING if getattr(block, name) is not None)
    cleaning.incidents()  # lets go of the rows that wait
    return [_joined(own, metered[group]) for group, own in clean.items()]


def _joined(blocks: list[Readings], metered: set[str]) -> Record:
    """Strings may come and go, so each block's are put in their own columns."""
    strings = tuple(dict.fromkeys(name for block in blocks for name in block.strings))
    columns = {name: column for column, name in enumerate(strings)}
    time_ns = np.concatenate([block.time_ns for block in blocks])
    shape = len(time_ns), len(strings)
    output, flags = np.full(shape, np.nan), np.full(shape, Flag.MISSING.value, np.uint16)
    values = {name: np.full(shape, np.nan) for name in metered}
    irradiance, temp_module = np.full((2, len(time_ns)), np.nan)
    end = 0
    for block in blocks:
        rows, end = slice(end, end + len(block.time_ns)), end + len(block.time_ns)
        own = [columns[name] for name in block.strings]
        output[rows, own], flags[rows, own] = output_of(block)[1], np.asarray(block.flags)
        for name, whole in values.items():
            if (part := getattr(block, name)) is not None:
                whole[rows, own] = part
        for whole, part in ((irradiance, block.irradiance_wm2), (temp_module, block.temp_module_c)):
            if part is not None:
                whole[rows] = part
    return Record(blocks[0].group, strings, time_ns, output, flags, values, irradiance, temp_module)
