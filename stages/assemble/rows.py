"""Makes rows of the pieces that wait on one track, as far as they are complete or overdue."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.times import DAY
from stringwatch.stages.assemble import columns
from stringwatch.stages.assemble.deadline import Deadline
from stringwatch.stages.assemble.grid import LATE, Instants, as_mask
from stringwatch.stages.assemble.state import Assembly, Piece, Track
from stringwatch.stages.series import Series

REPEATED = "repeated_or_late"


@dataclass
class Weather:
    own: dict[str, Series]
    lent: dict[str, Series]  # by a station, which is on another partition and may be read much later


def make(assembly: Assembly, track: Track, weather: Weather, due: Deadline, grace_ns: int) -> Readings | None:
    grid, backlog = track.grid, track.backlog
    if backlog.first_ns > due.waited_ns:
        if backlog.first_ns > due.passed_ns and as_mask(grid.settled) & ~backlog.mask:
            return None
        if weather.lent:
            first = _readiness(np.array([backlog.first_ns]), weather, due, grid.step_ns, grace_ns)
            if not any(each[0] for each in first):
                return None

    time_ns, masks, places, repeats = _instants(track.pieces)
    weathered, overdue = _readiness(time_ns, weather, due, grid.step_ns, grace_ns)
    waiting = Instants(time_ns.tolist(), masks, weathered.tolist(), overdue.tolist())
    rounds = grid.gather(waiting, track.roster.masks, grace_ns)
    if not rounds.rows:
        return None
    taken = places < len(rounds.rows)
    rows = np.array(rounds.rows)[np.where(taken, places, 0)]
    unused = int(np.count_nonzero(taken & (repeats | (rows == LATE))))
    assembly.count(REPEATED, unused)
    assembly.rows_used += int(np.count_nonzero(taken)) - unused
    matrix, status = _fill(track, np.where(taken, rows, -1), taken, len(rounds.labels_ns))
    if not rounds.labels_ns:
        return None
    starts_ns, strings = np.array(rounds.starts_ns), tuple(track.roster.members)
    track.turns.fill(matrix, track.roster.columns, starts_ns, np.array(rounds.in_turn))
    joined = {
        name: series.at(starts_ns, grid.step_ns, grace_ns)[0]
        for name, series in (weather.lent | weather.own).items()
        if len(series.time_ns)
    }
    fields = columns.as_fields(track.roster.tables, matrix, joined)
    time_ns = np.array(rounds.labels_ns, np.int64)
    return Readings(assembly.group, strings, time_ns, status=status, backfill=track.number, **fields)


def _instants(pieces: list[Piece]) -> tuple[Ints, list[int], Ints, Bools]:
    """The distinct times and their masks; then each row's place among them, and whether it is a repeat."""
    times = np.concatenate([piece.time_ns for piece in pieces]) if len(pieces) > 1 else pieces[0].time_ns
    masks = list(chain.from_iterable(piece.masks for piece in pieces))
    repeats = np.zeros(len(times), bool)
    if len(times) == 1 or (np.diff(times) > 0).all():
        return times, masks, np.arange(len(times)), repeats
    times, places = np.unique(times, return_inverse=True)
    merged = [0] * len(times)
    for row, (place, mask) in enumerate(zip(places.tolist(), masks, strict=True)):
        repeats[row] = bool(merged[place] & mask)
        merged[place] |= mask
    return times, merged, places, repeats


def _readiness(
    time_ns: Ints, weather: Weather, due: Deadline, step_ns: int, grace_ns: int
) -> tuple[Bools, Bools]:
    """Where the weather has come, and where nothing more is waited for."""
    weathered, overdue = np.ones(len(time_ns), bool), time_ns <= due.passed_ns
    for series in weather.own.values():
        if not series.ends_with(time_ns):
            weathered &= series.at(time_ns, step_ns, grace_ns)[1] | (time_ns > series.end_ns + DAY)
    for series in weather.lent.values():
        there = series.at(time_ns, step_ns, grace_ns)[1]
        weathered &= there
        overdue &= there | (time_ns <= series.end_ns - grace_ns)
    return weathered, overdue | (time_ns <= due.waited_ns)


def _fill(track: Track, rows: Ints, taken: Bools, count: int) -> tuple[Floats, tuple[str | None, ...] | None]:
    """Move what is taken of the pieces into `count` rows. `rows` gives each one's, or is negative."""
    matrix = np.full((count, len(track.roster.columns)), np.nan)
    if len(track.pieces) == 1 and len(rows) == count:  # each row of one message stays a row
        (piece,) = track.pieces
        matrix[rows[:, None], piece.columns] = piece.values
        track.keep([])
        return matrix, (piece.status and tuple(piece.status[at] for at in rows.argsort().tolist())) or None
    status: list[str | None] | None = None
    left, end = [], len(rows)
    # Backwards, so that of two values for one cell the first stands.
    for piece in reversed(track.pieces):
        own = slice(end - len(piece.time_ns), end)
        end, targets = own.start, rows[own]
        if not taken[own].all():
            left.append(piece.rows(~taken[own]) if taken[own].any() else piece)
        row, column = (each[::-1] for each in np.nonzero(~np.isnan(piece.values) & (targets >= 0)[:, None]))
        matrix[targets[row], piece.columns[column]] = piece.values[row, column]
        if piece.status:
            status = status or [None] * count
            for target, words in zip(targets.tolist(), piece.status, strict=True):
                if target >= 0 and words:
                    status[target] = _both(status[target], words)
    track.keep(left[::-1])
    return matrix, tuple(status) if status else None


def _both(said: str | None, words: str) -> str:
    """Several devices of one group each have their say, in an order that is not that of their arrival."""
    return words if said in (None, words) else "; ".join(sorted({*f"{said}; {words}".split("; ")}))
