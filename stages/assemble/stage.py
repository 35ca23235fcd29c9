"""Sorts a group's readings into live, late and of no use."""

import math
import time
from collections.abc import Iterator
from itertools import compress

import numpy as np

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.limits import MAX_GROUP_SERIES
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import PER_GROUP, Flag
from stringwatch.schemas.times import DAY, FAR_NS, LATEST_NS, YEAR_2001_NS
from stringwatch.stages.assemble import backfill, columns, rows
from stringwatch.stages.assemble.columns import Column
from stringwatch.stages.assemble.deadline import MOST_CELLS, PATIENT_STEPS, Deadline, deadline
from stringwatch.stages.assemble.grid import as_bytes, as_mask
from stringwatch.stages.assemble.rows import REPEATED, Weather
from stringwatch.stages.assemble.state import Assembly, Piece, Track
from stringwatch.stages.assemble.turns import Turns
from stringwatch.stages.series import Series
from stringwatch.stages.sites import Sites
from stringwatch.stages.streams import BACKFILL_KEPT_NS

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
_MOST_POINTS = 10_000  # of weather that no row has come for, besides the latest message's
# A hole of fewer steps is too short to be judged by itself.
_LEAST_HOLE = 3.5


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
        for values in (clean.power_w, clean.current_a, *clean.alarms.values()):
            if values is not None:
                valued |= ~np.isnan(values)
        if clean.flags is not None and not valued.all():  # a refused value need not be heard again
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
            old = block.rows(unjudged)
            _extend(state.late_series, old.time_ns, columns.of_group(old), state.backfill)
        state.count("late_weather", missed := int(np.count_nonzero(late & ~unjudged)))
        state.rows_used += len(late) - missed

    def _take_late(
        self, block: Readings, named: list[Column], values: Floats, state: Assembly, now_s: float | None
    ) -> Iterator[Readings]:
        time_ns, grid, roster = block.time_ns, state.live.grid, state.live.roster
        if (wild := time_ns < min(YEAR_2001_NS, grid.clock_ns - FAR_NS)).any():
            # The quality stage refuses them by the live clock, and tells of one that stays wrong.
            blank = columns.as_fields(roster.tables, np.full((wild.sum(), len(roster.columns)), np.nan), {})
            state.rows_used += int(wild.sum()) * bool(blank)
            state.count("bad_clock", wild.sum() * (not blank))
            yield from [Readings(block.group, tuple(roster.members), time_ns[wild], **blank)] if blank else []
            block, values, time_ns = block.rows(~wild), values[~wild], time_ns[~wild]
        reach_ns = grid.reach_ns(self.plant.grace_ns)
        if (just_missed := time_ns >= grid.clock_ns - reach_ns).any():
            self._await(block.rows(just_missed), named, values[just_missed], state.live)
        recent_ns = grid.clock_ns - reach_ns - PATIENT_STEPS * grid.step_ns
        if just_missed.all() and not (state.backfill and state.backfill.reached_ns >= recent_ns):
            state.count(REPEATED, len(time_ns))  # a straggler, and not the end of a back-fill
            return
        fillings = backfill.fillings(block, named, values, state.coverage)
        state.count(REPEATED, len(time_ns) - sum(len(each.values) for each in fillings))
        for each in fillings:
            if not (state.backfill and each.goes_on(state.backfill)):
                if former := state.backfill:
                    yield from self._release(state, former, now_s, everything=True)
                number = max(time.time_ns(), former.number + 1 if former else 0)
                state.backfill = Track(number, first_ns=each.first_ns)
            self._hold(each.block, each.named, each.values, state, state.backfill, now_s)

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
            whole = len(columns.with_values(named, values)) != 1
        track.reached_ns = last_ns if whole else first_ns

    def _unwanted(self, block: Readings, named: list[Column], values: Floats, track: Track) -> set[str]:
        """Retired strings, and empty inputs that a declared group does not have."""
        unwanted = set(self.plant.retired.get(block.group, ()))
        if declared := self.plant.group(block.group).strings:
            strangers = {name for name in block.strings if name not in declared} - track.roster.members.keys()
            if strangers:
                unwanted |= strangers - columns.with_values(named, values)
        return unwanted

    def _release(
        self, state: Assembly, track: Track, now_s: float | None, everything: bool
    ) -> Iterator[Readings]:
        if not track.pieces:
            return
        grace_ns, own = self.plant.grace_ns, state.late_series if track.number else state.series
        due = Deadline(waited_ns=LATEST_NS) if everything else deadline(track, now_s, grace_ns, bool(own))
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
    most = MOST_CELLS if track and track.pieces else _MOST_POINTS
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


def _keep_columns(track: Track, kept: list[int]) -> None:
    """Follow the roster, which has dropped all other columns."""
    grid, moved = track.grid, {old: new for new, old in enumerate(kept)}
    settled = as_mask(grid.settled)
    grid.settled, grid.mask = as_bytes(sum(1 << new for old, new in moved.items() if settled >> old & 1)), b""
    track.turns, pieces = Turns(), []
    for piece in track.pieces:
        if (stays := np.isin(piece.columns, kept)).any():
            places = np.array([moved[old] for old in piece.columns[stays].tolist()])
            pieces.append(Piece(piece.time_ns, places, piece.values[:, stays], piece.status, piece.arrived_s))
    track.keep(pieces)
