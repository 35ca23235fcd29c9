"""Keeps account of each block that the methods were given."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stringwatch.models.method import Judgement
from stringwatch.schemas import Frame, Image, Readings, Sweep, Verdict, Windows
from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.plant import Plant
from stringwatch.stages.judge import AnyBlock
from stringwatch.stages.judged.readings import GroupReadings

Place = tuple[str, str]  # group and string
# These never say "normal" of a string that was always so. `GroupReadings` knows where they have a basis.
_SILENT = ("peers", "expected")


@dataclass(slots=True)
class Count:
    """Of one string's sweeps or photos, or the nanoseconds of its waveform."""

    given: int = 0
    judged: int = 0
    objection: str = ""  # the last that a method made


@dataclass
class Judged:
    """Give one to `Pipeline`, and to `statement` when the recording has ended."""

    plant: Plant
    methods: list[str]
    readings: dict[str, GroupReadings] = field(default_factory=dict)
    waveforms: dict[Place, Count] = field(default_factory=lambda: defaultdict(Count))
    sweeps: dict[Place, Count] = field(default_factory=lambda: defaultdict(Count))
    photos: dict[Place, Count] = field(default_factory=lambda: defaultdict(Count))
    answered: Counter[type] = field(default_factory=Counter)  # blocks that some method in service reads
    # By group and method, the strings of which its last word was "normal" or "abnormal".
    _opinions: dict[tuple[str, str], set[str]] = field(default_factory=lambda: defaultdict(set))

    def expect(self, block: Frame | AnyBlock) -> None:
        """Strings count from when they are read, since nothing of them may ever reach a method."""
        if isinstance(block, Readings) and block.strings:
            if block.group not in self.readings:
                self.readings[block.group] = GroupReadings(self.methods)
                self.readings[block.group].enrol(self.plant.group(block.group).strings)
            self.readings[block.group].enrol(block.strings)

    def add(self, block: AnyBlock, judgements: Mapping[str, Judgement]) -> None:
        """`judgements` are by method."""
        self.answered[type(block)] += bool(judgements)
        spoken = {name: each.verdicts for name, each in judgements.items() if name not in _SILENT}
        if isinstance(block, Readings):
            if block.strings and len(block.time_ns):
                self.readings[block.group].add(block, self._opined(block, block.time_ns, spoken))
        elif isinstance(block, Windows):
            self._add_windows(block, spoken)
        elif not (
            isinstance(block, Sweep) and block.scanned and (block.group, block.string) in self.waveforms
        ):
            self._add_look(block, spoken)

    def _add_windows(self, block: Windows, spoken: Mapping[str, list[Verdict]]) -> None:
        ends_ns = block.start_ns + block.period_ns * np.arange(1, block.mean.shape[2] + 1)
        opined, judged = self._opined(block, ends_ns, spoken), [0] * len(block.strings)
        if opined is not None:
            judged = (opined & np.isfinite(block.mean).any(axis=1).T).sum(axis=0).tolist()
        for string, windows in zip(block.strings, judged, strict=True):
            count = self.waveforms[block.group, string]
            count.given += len(ends_ns) * block.period_ns
            count.judged += windows * block.period_ns

    def _add_look(self, block: Sweep | Image, spoken: Mapping[str, list[Verdict]]) -> None:
        count = (self.sweeps if isinstance(block, Sweep) else self.photos)[block.group, block.string]
        opined = self._opined(block, np.array([block.end_ns]), spoken)
        count.given += 1
        count.judged += int(opined is not None and opined.any())
        for verdicts in spoken.values():
            for verdict in verdicts:
                if verdict.state == "unknown" and verdict.detail:
                    count.objection = verdict.detail

    def _opined(self, block: AnyBlock, time_ns: Ints, spoken: Mapping[str, list[Verdict]]) -> Bools | None:
        """Where any method held an opinion, shaped (time, string). A verdict stands until the next."""
        opined = None
        for method, verdicts in spoken.items():
            held = self._opinions[block.group, method]
            if not (held or verdicts):
                continue
            own = np.empty((len(time_ns), len(block.strings)), bool)
            own[:] = [string in held for string in block.strings]
            columns = {string: column for column, string in enumerate(block.strings)} if verdicts else {}
            for verdict in verdicts:
                known = verdict.state != "unknown"
                if verdict.string in columns and known != (verdict.string in held):
                    own[time_ns.searchsorted(verdict.time_ns) :, columns[verdict.string]] = known
                    held ^= {verdict.string}
            opined = own if opined is None else opined | own
        return opined
