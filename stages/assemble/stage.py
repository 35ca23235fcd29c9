"""Sorts a group's readings into live, late and of no use, and says when rows have waited long enough."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.limits import MAX_GROUP_SERIES
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import PER_GROUP, Flag
from stringwatch.schemas.times import DAY, FAR_NS, LATEST_NS, SECOND, YEAR_2001_NS
from stringwatch.stages import spans
from stringwatch.stages.assemble import columns, rows
from stringwatch.stages.assemble.columns import Column
from stringwatch.stages.assemble.grid import as_bytes, as_mask
from stringwatch.stages.assemble.rows import REPEATED, Deadline, Weather
from stringwatch.stages.assemble.state import Assembly, Piece, Track
from stringwatch.stages.series import Series
from stringwatch.stages.sites import Sites
from stringwatch.stages.streams import BACKFILL_KEPT_NS

# A new group's first rows wait so long, or for some rounds of messages, in case more strings are coming.
FIRST_LOOK_S, _FIRST_ROUNDS, _FIRST_MESSAGES = 2, 4, 32
RETIRED = "retired"  # values that the plant file does not want, which is no loss
# What is counted when it cannot be used.
UNUSABLE = (
    REPEATED,
    "late_without_peers",
    "late_weather",
    "ambiguous_weather",
    "no_values",
    "bad_clock",
    RETIRED,
)
# What may wait on one track. Past this, the older half goes on as it is.
_MOST_CELLS, _MOST_PIECES = 2**20, 20_000
_MOST_POINTS = 10_000  # of weather that no row has come for, besides the latest message's
# A hole of fewer steps is too short to be judged by itself.
_LEAST_HOLE = 3.5
_PATIENT_STEPS = 2


class Assembler:
    """Its methods yield blocks of rows. Tell it with `accept` what the quality stage kept of each."""

    def __init__(self, plant: Plant, sites: Sites) -> None:
        self.plant, self.sites = plant, sites
        self.named_stations = {plant.station(group) for group in plant.groups} | {plant.other_site.weather}

    def take(self, block: Readings, state: Assembly, now_s: float | None) -> Iterator[Readings]:
        """`now_s` is a wall clock, by which `release` must then be called. Files have none."""
        named, values = columns.of_strings(block)
        late = block.time_ns <= state.live.grid.edge_ns
        if not named:
            self._take_weather(block, state, late)
        elif not late.any():
            self._hold(block, named, values, state, state.live, now_s)
        else:
            yield from self._take_late(block.rows(late), named, values[late], state, now_s)
            if not late.all():
                self._hold(block.rows(~late), named, values[~late], state, state.live, now_s)

    def release(self, state: Assembly, now_s: float | None, final_ns: int | None) -> Iterator[Readings]:
        """With `final_ns`, where a recording ended, nothing up to then waits any more."""
        for track in state.tracks():
            ended = final_ns is not None and track.backlog.first_ns <= final_ns
            yield from self._release(state, track, now_s, everything=ended)

    def accept(self, state: Assembly, clean: Readings) -> None:
        """Only now does the clock move, so that a wild date makes no later row late."""
        track = state.backfill if clean.backfill else state.live
        assert track is not None
        grid, grace_ns = track.grid, self.plant.grace_ns
        grid.accept(clean.end_ns)
        valued = np.full((len(clean.time_ns), len(clean.strings)), clean.power_w is clean.current_a is None)
        for values in (clean.power_w, clean.current_a):
            if values is not None:
                valued |= ~np.isnan(values)
        if (
            clean.flags is not None and not valued.all()
        ):  # a value that was refused is no reason to hear it again
            valued |= clean.flags & (Flag.STUCK | Flag.SENSOR) != 0
        hole_ns = int(_LEAST_HOLE * grid.step_ns) or grace_ns
        state.coverage.add(clean.strings, clean.time_ns, valued, hole_ns, grid.jitter_ns(grace_ns))
        if track.number and len(clean.strings) == 1 < len(state.live.roster.members):
            state.count("late_without_peers", len(clean.time_ns))
        for series in (state.late_series if track.number else state.series).values():
            series.drop(track.first_ns, grid.clock_ns)
        if not track.number:
            self._let_go(state)

    def review(self, state: Assembly) -> dict[str, str | None]:
        """Bring the live strings in line with the plant file and the data. Returns who left, and as whom."""
        track, declared = state.live, self.plant.group(state.group).strings
        roster, retired = track.roster, self.plant.retired.get(state.group, ())
        if not roster.members:
            return {}
        roster.enrol(declared)
        gone: dict[str, str | None] = {}
        for name, member in roster.members.items():
            if name in retired or (member.declared and declared and name not in declared):
                gone[name] = None
            member.declared = name in declared
        gone |= roster.departed(track.grid.edge_ns)
        if (lapsed := roster.lapsed()) or gone:
            state.coverage.forget(gone)
            _keep_columns(track, roster.remove(gone, set(lapsed)))
        return gone

    def _take_weather(self, block: Readings, state: Assembly, late: Bools) -> None:
        if not (given := columns.of_group(block)):
            state.count("no_values", 0 if block.final else len(late))
            return
        unjudged = late & ~state.coverage.any_judged(block.time_ns) if late.any() else late
        _extend(state.series, block.time_ns, given, state.live)
        if unjudged.any():
            _extend(
                state.late_series,
                block.time_ns[unjudged],
                {k: v[unjudged] for k, v in given.items()},
                state.backfill,
            )
        state.count("late_weather", missed := int(np.count_nonzero(late & ~unjudged)))
        state.rows_used += len(late) - missed

    def _take_late(
        self, block: Readings, named: list[Column], values: Floats, state: Assembly, now_s: float | None
    ) -> Iterator[Readings]:
        time_ns = block.time_ns
        wild = time_ns < min(YEAR_2001_NS, state.live.grid.clock_ns - FAR_NS)
        if wild.any():  # the quality stage counts them, and tells of a clock that stays wrong
            state.rows_used += int(wild.sum())
            yield replace(block.rows(wild), backfill=0, retired=(), final=False)
        grid, owners = state.live.grid, [string for _, string, _ in named]
        new = ~np.isnan(values) & ~state.coverage.judged(owners, time_ns) & ~wild[:, None]
        if (just_missed := ~wild & (time_ns >= grid.clock_ns - grid.reach_ns(self.plant.grace_ns))).any():
            self._await(block.rows(just_missed), named, values[just_missed], state.live)
            recent_ns = grid.clock_ns - grid.reach_ns(self.plant.grace_ns) - _PATIENT_STEPS * grid.step_ns
            if just_missed.all() and not (state.backfill and state.backfill.reached_ns >= recent_ns):
                new[:] = False  # a straggler, and not the end of a back-fill
        wanted = {owners[place] for place in np.flatnonzero(new.any(axis=0)).tolist()}
        if not wanted:
            state.count(REPEATED, np.count_nonzero(~wild))
            return
        # Strings that were judged then stay out, but for nulls that pad the message.
        wanted |= set(block.strings) - _with_values(named, values)
        kept = [string in wanted for string in owners]
        block = replace(block, strings=tuple(name for name in block.strings if name in wanted))
        judged, filled = state.coverage.of(owners[int(new.any(axis=0).argmax())]), new.any(axis=1)
        holes = spans.begun(judged, time_ns)
        empty = np.isnan(values).all(axis=1) & ~wild & ~spans.inside(judged, time_ns)
        taken = filled | (empty & np.isin(holes, holes[filled]))
        state.count(REPEATED, np.count_nonzero(~taken & ~wild))
        named, values = list(compress(named, kept)), np.where(new, values, np.nan)[:, kept]
        for hole in np.unique(holes[taken]).tolist():
            own = taken & (holes == hole)
            first_ns = int(time_ns[own].min())
            if not (state.backfill and _goes_on(state.backfill, judged, first_ns)):
                if former := state.backfill:
                    yield from self._release(state, former, now_s, everything=True)
                number = max(time.time_ns(), former.number + 1 if former else 0)
                state.backfill = Track(number, first_ns=first_ns)
            self._hold(block.rows(own), named, values[own], state, state.backfill, now_s)

    def _await(self, block: Readings, named: list[Column], values: Floats, track: Track) -> None:
        """Columns that were not known, and so not waited for, would else be late for ever."""
        unwanted, known = self._unwanted(block, named, values, track), track.roster.places
        valued = (named[place] for place in np.flatnonzero(~np.isnan(values).all(axis=0)).tolist())
        if new := [column for column in valued if column not in known and column[1] not in unwanted]:
            strings = tuple(name for name in block.strings if name not in unwanted)
            places = track.roster.hear(strings, new, int(block.time_ns.min()), int(block.time_ns.max()))
            track.grid.settled = as_bytes(as_mask(track.grid.settled) | sum(1 << place for place in places))

    def _hold(
        self,
        block: Readings,
        named: list[Column],
        values: Floats,
        state: Assembly,
        track: Track,
        now_s: float | None,
    ) -> None:
        strings, roster, time_ns = block.strings, track.roster, block.time_ns
        if (unwanted := self._unwanted(block, named, values, track)) and set(strings) & unwanted:
            kept = [string not in unwanted for _, string, _ in named]
            state.count(RETIRED, np.count_nonzero(~np.isnan(values[:, ~np.array(kept)])))
            strings = tuple(string for string in strings if string not in unwanted)
            named, values = list(compress(named, kept)), values[:, kept]
            if not named:
                return
        first_ns, last_ns = _ends(time_ns)
        if not track.number:
            roster.enrol(self.plant.group(block.group).strings)
        places = roster.hear(strings, named, first_ns, last_ns)
        series, given = state.late_series if track.number else state.series, columns.of_group(block)
        _extend(series, time_ns, given, track)
        status = list(block.status) if block.status else None
        piece = Piece(time_ns.copy(), np.array(places), values, status, now_s or 0.0)
        track.backlog.add(piece)
        track.pieces.append(piece)

        # A message with only a part of each row leaves all its rows open for the other parts.
        whole = len(places) == len(roster.columns) and len(strings) == len(roster.members)
        whole &= series.keys() <= given.keys()
        if whole and len(time_ns) > 1 and len(strings) > 1:
            whole = len(_with_values(named, values)) != 1
        track.reached_ns = last_ns if whole else first_ns

    def _unwanted(self, block: Readings, named: list[Column], values: Floats, track: Track) -> set[str]:
        """Retired strings, and empty inputs that a declared group does not have."""
        unwanted = set(self.plant.retired.get(block.group, ()))
        if declared := self.plant.group(block.group).strings:
            strangers = {name for name in block.strings if name not in declared} - track.roster.members.keys()
            if strangers:
                unwanted |= strangers - _with_values(named, values)
        return unwanted

    def _release(
        self, state: Assembly, track: Track, now_s: float | None, everything: bool
    ) -> Iterator[Readings]:
        if not track.pieces:
            return
        grid, grace_ns = track.grid, self.plant.grace_ns
        own = state.late_series if track.number else state.series
        due = Deadline(track.reached_ns - max(grid.reach_ns(grace_ns), _PATIENT_STEPS * grid.step_ns))
        if everything:
            due.waited_ns = LATEST_NS
        elif track.backlog.cells > _MOST_CELLS or len(track.pieces) > _MOST_PIECES:
            due.waited_ns = int(np.median(np.concatenate([piece.time_ns for piece in track.pieces])))
        elif now_s is not None:
            due.waited_ns = _waited_ns(track, now_s - grid.reach_ns(grace_ns) / SECOND)
            if grid.label_ns < 0 and _has_shown_itself(track, now_s):
                grid.settled = as_bytes(track.backlog.mask)
            elif grid.label_ns < 0 and _is_too_soon(track, has_weather=bool(own)):
                due.passed_ns = -1
        lent, ambiguous = self.sites.weather_for(
            self.plant, self.named_stations, state.group, own.keys(), track.backlog.first_ns
        )
        if block := rows.make(state, track, Weather(own, lent), due, grace_ns):
            state.count("ambiguous_weather", ambiguous * len(block.time_ns))
            yield block

    def _let_go(self, state: Assembly) -> None:
        """Of a back-fill that began over a day ago, and of extra quantities that no longer come."""
        clock_ns, late = state.live.grid.clock_ns, state.backfill
        if late and late.number < clock_ns - BACKFILL_KEPT_NS and not late.pieces:
            state.backfill, state.late_series = None, {}
        for name in [name for name, each in state.series.items() if each.end_ns < clock_ns - DAY]:
            if name not in PER_GROUP:
                del state.series[name]


def _extend(series: dict[str, Series], time_ns: Ints, given: dict[str, Floats], track: Track | None) -> None:
    most = _MOST_CELLS if track and track.pieces else _MOST_POINTS
    if len(series.keys() | given.keys()) > MAX_GROUP_SERIES:
        raise BadInput(f"its group would have over {MAX_GROUP_SERIES} extra quantities")
    for name, values in given.items():
        times = time_ns
        if math.isnan(values[0] if len(values) == 1 else values.min()):
            times, values = time_ns[~np.isnan(values)], values[~np.isnan(values)]
        if len(times):
            (series.get(name) or series.setdefault(name, Series())).add(times, values, most)


def _ends(time_ns: Ints) -> tuple[int, int]:
    times = time_ns.tolist()
    return min(times), max(times)


def _with_values(named: list[Column], values: Floats) -> set[str]:
    return {named[place][1] for place in np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()}


def _goes_on(track: Track, judged: list[spans.Span], time_ns: int) -> bool:
    """A back-fill goes on forward, and within one hole."""
    last_ns = track.grid.edge_ns if track.grid.edge_ns >= 0 else track.first_ns
    hole, own = spans.begun(judged, np.array([time_ns, last_ns])).tolist()
    return bool(time_ns > track.grid.edge_ns and hole == own)


def _has_shown_itself(track: Track, now_s: float) -> bool:
    """It has paused, or begun a second round. A back-fill may be coming newest first, so it must pause."""
    since = track.pieces[0 if track.backlog.repeats and not track.number else -1]
    return now_s - since.arrived_s >= FIRST_LOOK_S


def _is_too_soon(track: Track, has_weather: bool) -> bool:
    """In a backlog the caller's clock stands still. A station may lie in another partition, not yet read."""
    if len(track.pieces) < _FIRST_MESSAGES + _FIRST_ROUNDS * len(track.roster.members):
        return True
    return not has_weather and time.time_ns() - track.opened_ns < FIRST_LOOK_S * SECOND


def _waited_ns(track: Track, arrived_s: float) -> int:
    waited_ns = -1
    for piece in track.pieces:
        if piece.arrived_s > arrived_s:
            break
        waited_ns = max(waited_ns, int(piece.time_ns.max()))
    return waited_ns


def _keep_columns(track: Track, kept: list[int]) -> None:
    """Follow the roster, which has dropped all other columns."""
    grid, moved = track.grid, {old: new for new, old in enumerate(kept)}
    settled = as_mask(grid.settled)
    grid.settled, grid.mask = as_bytes(sum(1 << new for old, new in moved.items() if settled >> old & 1)), b""
    pieces = []
    for piece in track.pieces:
        if (stays := np.isin(piece.columns, kept)).any():
            places = np.array([moved[old] for old in piece.columns[stays].tolist()])
            pieces.append(Piece(piece.time_ns, places, piece.values[:, stays], piece.status, piece.arrived_s))
    track.keep(pieces)
