"""What the methods on windows share: stepping through a block's ticks, and speaking on change."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple, Protocol

import numpy as np
from msgspec.structs import replace

from stringwatch.models.baseline.lanes import TICK_NS, cut, find_lane
from stringwatch.models.baseline.table import Table
from stringwatch.models.baseline.ticks import Layout, Ticks, layout_of
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.store import ModelStore
from stringwatch.schemas import Verdict, Windows
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.frames import CURRENT, VOLTAGE, Names
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import SECOND
from stringwatch.schemas.verdicts import WHOLE_GROUP

# The codes: what a panel says of a string. Each number from ABNORMAL up is one way of being abnormal.
UNHEARD, UNKNOWN, NORMAL, ABNORMAL = range(4)
# Strings that all fail within this time have failed together.
_TOGETHER_NS = SECOND // 4
_MOST_PANELS = 32  # kept for the next block


class Blip(NamedTuple):
    column: int
    began: int  # ticks ago
    ended: int
    lost_wh: float


class Panel(Protocol):
    """Judges lanes of one layout and width, one after another."""

    table: Table
    codes: Floats  # the table's first row

    def advance(self, ticks: Ticks, first: int, stop: int) -> int:
        """Take ticks from `first` on, and return the next one. It stops early when it has news."""

    def expected_w(self) -> Floats | None: ...

    def blips(self) -> list[Blip]:
        """Those that the last tick has shown to be over."""

    def lasted(self, column: int, code: int) -> float:
        """For how many ticks the state that it now reports has held."""

    def describe(self, column: int, code: int, verdict: Verdict) -> None:
        """Fill in the kind and the figures."""


class Watch(Method[Windows]):
    input = "windows"

    def __init__(self, plant: Plant, store: ModelStore) -> None:
        super().__init__(plant, store)
        self._panels = lru_cache(_MOST_PANELS)(lambda thread, *shape: self._new_panel(*shape))

    @abstractmethod
    def _watched(self, channels: Names) -> Names: ...

    @abstractmethod
    def _new_panel(self, layout: Layout, strings: int, strangers: tuple[int, ...]) -> Panel: ...

    def _strangers_in(self, block: Windows) -> tuple[int, ...]:
        """The columns of the strings that it does not fit."""
        return ()

    def predict(self, blocks: Sequence[Windows], states: Sequence[State]) -> list[Judgement]:
        return [self._judge(block, state) for block, state in zip(blocks, states, strict=True)]

    def _warm_up(self) -> None:
        """Have the kernel compiled before data flows."""
        nothing = np.zeros((1, 2, 1), np.float32)
        Watch._judge(self, Windows("", ("",), (VOLTAGE, CURRENT), 0, TICK_NS, nothing, nothing), {})

    def _judge(self, block: Windows, state: State) -> Judgement:
        def panel_for(period_ns: int) -> tuple[Layout, Panel]:
            layout = layout_of(block.channels, self._watched(block.channels), period_ns)
            return layout, self._panels(get_ident(), layout, len(block.strings), self._strangers_in(block))

        lanes = state.setdefault("lanes", {})
        lane = find_lane(lanes, block, lambda: panel_for(block.period_ns)[1].table.blank())
        run, judgement = cut(lane, block), Judgement()
        if not run.ticks:
            return judgement
        layout, panel = panel_for(lane["period_ns"])
        panel.table.load(lane["table"])
        ticks, tick_ns = Ticks.of(run, layout), layout.windows * block.period_ns
        said, done = panel.codes.tolist(), 0
        while done < run.ticks:
            done = panel.advance(ticks, done, run.ticks)
            codes, blips = panel.codes.tolist(), panel.blips()
            # A standing fault is repeated at the end of each block.
            repeated = ABNORMAL if done == run.ticks else math.inf
            if codes != said or blips or max(codes) >= repeated:
                moment = _Moment(
                    block.strings, lane["since_ns"], panel, run.start_ns + done * tick_ns, tick_ns
                )
                judgement.verdicts += moment.of_blips(blips)
                due = [at for at, code in enumerate(codes) if code != said[at] or code >= repeated]
                verdicts = [moment.of_string(at, int(codes[at])) for at in due]
                if len(lanes) == 1 and len(codes) > 1:
                    judgement.verdicts += moment.of_group(codes)
                judgement.verdicts += verdicts
                said = codes
        lane["table"], judgement.expected_w = panel.table.rows(), panel.expected_w()
        return judgement


@dataclass(slots=True)
class _Moment:
    """Words what a panel says after one tick."""

    strings: Names
    open_since: dict[str, int]
    panel: Panel
    time_ns: int
    tick_ns: int

    def of_string(self, column: int, code: int) -> Verdict:
        string = self.strings[column]
        verdict = Verdict(string=string, time_ns=self.time_ns, state="unknown")
        if code >= ABNORMAL:
            if string not in self.open_since:
                self.open_since[string] = self._began_ns(column, code)
            verdict.state, verdict.since_ns = "abnormal", self.open_since[string]
            self.panel.describe(column, code, verdict)
        elif code == NORMAL:
            verdict.state = "normal"
            if self.open_since.pop(string, None) is not None:
                verdict.since_ns = self._began_ns(column, code)
                self.panel.describe(column, code, verdict)
        return verdict

    def of_blips(self, blips: list[Blip]) -> list[Verdict]:
        """A blip is told once it is over: it opens an incident, and a nanosecond later closes it."""
        opening, closing = [], []
        for column, began, ended, lost_wh in blips:
            verdict = Verdict(
                string=self.strings[column],
                time_ns=self.time_ns - 1,
                state="abnormal",
                kind="blip",
                since_ns=max(0, self.time_ns - began * self.tick_ns),
                lost_wh=lost_wh,
                detail=f"it was away from its normal for {(began - ended) * self.tick_ns / SECOND:.2g} s",
            )
            opening.append(verdict)
            since_ns = max(0, self.time_ns - ended * self.tick_ns)
            closing.append(
                replace(verdict, time_ns=self.time_ns, state="normal", since_ns=since_ns, detail="")
            )
        return opening + closing

    def of_group(self, codes: list[float]) -> list[Verdict]:
        """One verdict for strings that failed together, which stands until one of them is normal again."""
        open_since = self.open_since
        if WHOLE_GROUP not in open_since and len(open_since) < len(codes):
            return []
        over = NORMAL in codes
        if WHOLE_GROUP not in open_since:
            if min(codes) < ABNORMAL or max(open_since.values()) - min(open_since.values()) > _TOGETHER_NS:
                return []
            open_since[WHOLE_GROUP] = min(open_since.values())
        elif not over and min(codes) < ABNORMAL:
            return []
        parts = [Verdict(string=WHOLE_GROUP, time_ns=self.time_ns, state="abnormal") for _ in codes]
        for column, part in enumerate(parts):
            self.panel.describe(column, max(int(codes[column]), NORMAL), part)
        verdict = replace(
            parts[0],
            strings=self.strings,
            since_ns=open_since[WHOLE_GROUP],
            measured_w=_total([part.measured_w for part in parts]),
            expected_w=_total([part.expected_w for part in parts]),
            lost_wh=_total([part.lost_wh for part in parts]),
        )
        if over:
            del open_since[WHOLE_GROUP]
            # The hold lets the other strings follow before they are told as faults of their own.
            since_ns = self._began_ns(codes.index(NORMAL), NORMAL)
            verdict = replace(verdict, state="normal", kind="", since_ns=since_ns, hold_ns=2 * _TOGETHER_NS)
        return [verdict]

    def _began_ns(self, column: int, code: int) -> int:
        return max(0, self.time_ns - round(self.panel.lasted(column, code)) * self.tick_ns)


def _total(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if len(known) == len(values) else None


def figure(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
