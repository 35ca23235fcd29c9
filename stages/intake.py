"""Readings as they come, through the assemble and quality stages: clean rows and word of how they came."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import strings_of
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import NEIGHBOUR, PER_GROUP
from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.times import DAY, LATEST_NS
from stringwatch.schemas.verdicts import WHOLE_GROUP, Intake, Verdicts
from stringwatch.stages import spans
from stringwatch.stages.assemble import RETIRED, Assembler, Assembly, Track
from stringwatch.stages.levels import quality_levels
from stringwatch.stages.quality import Quality, daylight, recency
from stringwatch.stages.sites import Sites
from stringwatch.stages.sun import BRIGHT, ONE_DAYLIGHT_NS

# What the quality stage refuses of whole rows.
_REFUSED_ROWS = ("repeated_or_late", "bad_clock")
POINTS_A_MESSAGE = 2_000


class Passed(NamedTuple):
    clean: Readings | None
    verdicts: Verdicts


class IntakeStage:
    """A group's state is the quality stage's, with its "assembly" and its "backfill" inside."""

    def __init__(self, plant: Plant, sites: Sites, tell: Callable[[SiteNews], None]) -> None:
        """`tell` is given what the site's other groups should know, and must pass it to `sites`."""
        self._plant, self._sites, self._tell = plant, sites, tell
        self._assembler, self._quality = Assembler(plant, sites), Quality(plant)

    def step(self, block: Readings, state: State, now_s: float | None = None) -> Iterator[Passed]:
        """`now_s` is a wall clock. With one, call `release` from time to time while rows wait."""
        if not len(block.time_ns):
            return
        if any(name.startswith(NEIGHBOUR) for name in block.extra):  # no source may pose as a neighbour
            own = {name: values for name, values in block.extra.items() if not name.startswith(NEIGHBOUR)}
            block = replace(block, extra=own)
        assembly = assembly_of(state, block.group)
        known, lost = len(assembly.live.roster.members), sum(assembly.set_aside.values())
        passed = list(self._check(self._assembler.take(block, assembly, now_s), state))
        self._share_weather(block, assembly)
        if len(assembly.live.roster.members) != known:
            passed += self.review(state)
        final_ns = int(block.time_ns.max()) if block.final else None
        passed += self.release(state, now_s, final_ns)
        told = any(not each.verdicts.backfill for each in passed)
        if block.final or (not told and sum(assembly.set_aside.values()) != lost):
            passed.append(self.report(state, final_ns=final_ns or 0))
        yield from passed

    def release(self, state: State, now_s: float | None = None, final_ns: int | None = None) -> list[Passed]:
        """The rows that need wait no longer."""
        passed = list(self._check(self._assembler.release(state["assembly"], now_s, final_ns), state))
        return passed + self.review(state) if passed else []

    def review(self, state: State) -> list[Passed]:
        """Retire the strings that the plant file or the data no longer has."""
        assembly: Assembly = state["assembly"]
        if not (gone := self._assembler.review(assembly)):
            return []
        wired = Quality.in_use(state)
        for name, heir in gone.items():
            if heir and name in wired:
                assembly.live.roster.members[heir].wired = True
        verdicts = Quality.retire(state, gone, max(assembly.live.grid.clock_ns, 0))
        state["retired"] = sorted({*state.get("retired", ()), *gone})
        return [self.report(state, verdicts, retired=tuple(gone))]

    def report(
        self, state: State, verdicts: Iterable[Verdict] = (), retired: tuple[str, ...] = (), final_ns: int = 0
    ) -> Passed:
        """Word of the group that comes with no rows."""
        assembly: Assembly = state["assembly"]
        empty = Readings(assembly.group, tuple(assembly.live.roster.members), np.empty(0, np.int64))
        message = quality_levels(empty, None, list(verdicts))
        message.intake = msgspec.structs.replace(_intake(state), retired=retired, final_ns=final_ns)
        return Passed(None, message)

    def summary(self, state: State) -> dict[str, dict[str, int]]:
        """Readings set aside, as by `Quality.summary`."""
        found = Quality.summary(state)
        rows = Counter(found.pop(WHOLE_GROUP, {})) + Counter(state["assembly"].set_aside)
        return {WHOLE_GROUP: dict(rows), **found} if rows else found

    def _check(self, blocks: Iterable[Readings], state: State) -> Iterator[Passed]:
        assembly: Assembly = state["assembly"]
        for block in blocks:
            wired = {name for name, member in assembly.live.roster.members.items() if member.wired}
            own = state
            if block.backfill:
                if state.get("backfill", {}).get("number") != block.backfill:
                    state["backfill"] = {"number": block.backfill}
                own, wired = state["backfill"], wired | Quality.in_use(state)
            clean, verdicts = self._quality.step(block, own, wired)
            for reason in _REFUSED_ROWS:
                assembly.count(reason, refused := own.get("counts", {}).pop(reason, 0))
                assembly.rows_used -= refused
            if clean:
                self._assembler.accept(assembly, clean)
            if clean and not block.backfill:
                state.setdefault("began_ns", int(clean.time_ns[0]))
                if "retired" in state:
                    clean = replace(clean, retired=tuple(state.pop("retired")))
                self._share_daylight(
                    block.group, daylight.bright_spells(state), assembly.live.grid.sure_step_ns
                )
                if news := self._sites.neighbours.news_of(self._plant, clean):
                    self._tell(news)
            if not assembly.backfill:
                state.pop("backfill", None)
            message = quality_levels(block, clean, verdicts)
            message.intake = _intake(state)
            yield Passed(clean, message)

    def _share_daylight(self, group: str, bright: list[spans.Span], step_ns: int) -> None:
        site = self._plant.site(group).name
        if bright and not self._sites.knows(site, bright, step_ns):
            self._tell(SiteNews(site=site, bright=bright, step_ns=step_ns))

    def _share_weather(self, block: Readings, assembly: Assembly) -> None:
        """A group that measures weather alone is a station. One with strings lends it only if asked to."""
        group, has_strings = block.group, bool(assembly.live.roster.columns)
        if block.irradiance_wm2 is not None and block.power_w is None and block.current_a is None:
            bright = np.sort(
                block.time_ns[(block.irradiance_wm2 >= 1000 * BRIGHT) & (block.irradiance_wm2 < 2000)]
            )
            self._share_daylight(group, spans.runs(bright, ONE_DAYLIGHT_NS), 0)
        expected = self._plant.group(group).strings.keys() - set(block.strings)
        if group not in self._assembler.named_stations and (has_strings or expected):
            if group in self._sites.stations:
                self._tell(SiteNews(station=group))
            return
        for name in PER_GROUP:
            if (values := getattr(block, name)) is not None:
                known = np.flatnonzero(np.isfinite(values))
                for first in range(0, len(known), POINTS_A_MESSAGE):
                    rows = known[first : first + POINTS_A_MESSAGE]
                    points = block.time_ns[rows].tolist(), values[rows].tolist()
                    self._tell(SiteNews(station=group, weather={name: points}))


def assembly_of(state: State, group: str) -> Assembly:
    """Made at first use, and from the quality stage's lanes where an earlier release stored those alone."""
    if "assembly" not in state:
        state["assembly"] = assembly = Assembly(group)
        lanes = [(key, lane) for own in state.get("lanes", {}).values() for key, lane in own.items()]
        if lanes := [(key, lane) for key, lane in lanes if lane["time_ns"] >= 0]:
            _resume(assembly.live, {key: lane["time_ns"] for key, lane in sorted(lanes, key=_by_time)})
        for key, lane in lanes:
            ends_ns, strings = np.array([lane["first_ns"], lane["time_ns"]]), strings_of(key)
            assembly.coverage.add(strings, ends_ns, np.ones((2, len(strings)), bool), LATEST_NS, 0)
        for reason in _REFUSED_ROWS:
            assembly.count(reason, state.get("counts", {}).pop(reason, 0))
    found: Assembly = state["assembly"]
    return found


def waiting_since(state: State) -> int | None:
    """The time of a group's first live row that has come, and may yet be passed on."""
    live: Track = state["assembly"].live
    times_ns = [live.backlog.first_ns] if live.pieces else []
    if live.grid.label_ns > live.grid.clock_ns:  # after a jump, the next row must bear it out
        times_ns.append(live.grid.label_ns)
    return min(times_ns, default=None)


def _by_time(pair: tuple[str, State]) -> int:
    return int(pair[1]["time_ns"])


def _resume(track: Track, reached_ns: dict[str, int]) -> None:
    """Strings that had long been left out are then retired as soon as rows come."""
    track.grid.accept(newest_ns := max(reached_ns.values()))
    for key, time_ns in reached_ns.items():
        track.roster.enrol(strings := strings_of(key))
        for name in strings:
            member = track.roster.members[name]
            member.first_ns, member.named_ns = 0, time_ns
            member.omitted_ns = time_ns if time_ns < newest_ns - DAY else -1


def _intake(state: State) -> Intake:
    assembly: Assembly = state["assembly"]
    grid = assembly.live.grid
    return Intake(
        step_ns=grid.sure_step_ns,
        **recency.latest(state)._asdict(),
        bright_ns=next(reversed(daylight.bright_spells(state)), None),
        usual_hours=daylight.hours_so_far(state, grid.clock_ns),
        knows_its_day=grid.clock_ns - state.get("began_ns", grid.clock_ns) >= DAY,
        waiting=bool(assembly.live.pieces),
        rows_used=assembly.rows_used,
        set_aside={reason: count for reason, count in assembly.set_aside.items() if reason != RETIRED},
    )
