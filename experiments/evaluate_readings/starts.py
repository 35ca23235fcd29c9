"""Where trials start: evenly over the seasons and the strings, whatever any method makes of them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stringwatch.experiments.evaluate_readings.records import Period, Record
from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.times import DAY

FAULT_DAYS = 21
# The least history before a start, and the least recording after it, in days, by the recording's length.
_HISTORY_DAYS, _LONG_HISTORY_DAYS, _LONG_DAYS = 2, 14, 92
_ROOM_DAYS, _AMPLE_ROOM_DAYS, _AMPLE_DAYS = 3, 7, 14
# Of a string's highest outputs. A dead string's meter may show an offset.
_PRODUCING = 0.01


class Start(NamedTuple):
    record: Record
    column: int
    row: int

    @property
    def string(self) -> str:
        return self.record.strings[self.column]

    @property
    def time_ns(self) -> int:
        return int(self.record.time_ns[self.row])

    @property
    def recorded_from_ns(self) -> int:
        """Halfway from the row before, since a logger's own time may be a little early of its row's."""
        return (int(self.record.time_ns[self.row - 1]) + self.time_ns) // 2

    @property
    def end_ns(self) -> int:
        return self.time_ns + FAULT_DAYS * DAY

    @property
    def rows(self) -> slice:
        """Those that a loss lasts for."""
        return slice(self.row, int(self.record.time_ns.searchsorted(self.end_ns, "right")))

    @property
    def third_reading_ns(self) -> int:
        time_ns = self.record.time_ns[self.rows][self.record.heard[self.rows, self.column]]
        return int(time_ns[:3][-1])


def draw(found: Sequence[Record], period: Period, count: int, rng: np.random.Generator) -> list[Start]:
    """The months of the year take turns. Each takes the string, and then the year, with the fewest so far."""
    places: dict[int, dict[tuple[Record, int], dict[int, Ints]]] = defaultdict(lambda: defaultdict(dict))
    for record in found:
        months = record.time_ns.astype("datetime64[ns]").astype("datetime64[M]").astype(np.int64)
        for column in range(len(record.strings)):
            rows = np.flatnonzero(_fit_to_start(record, column) & period.holds(record.time_ns))
            for month in np.unique(months[rows]).tolist():
                places[month % 12][record, column][month] = rows[months[rows] == month]
    if not places:
        raise BadInput(
            "An evaluation needs six days or more of power or current readings, and a day to start on "
            "between any --since and --until. Give a longer recording or period."
        )
    turns, starts = rng.permutation(sorted(places)).tolist(), []
    used: Counter[object] = Counter()
    for turn in range(count):
        strings = places[turns[turn % len(turns)]]
        record, column = min(strings, key=lambda each: (used[each], used[each[0]], rng.random()))
        month = min(strings[record, column], key=lambda each: (used[each], rng.random()))
        used.update([(record, column), record, month])
        # A day first, so that a dull one is as likely as a bright one.
        fit = strings[record, column][month]
        days = record.time_ns[fit] // DAY
        starts.append(Start(record, column, int(rng.choice(fit[days == rng.choice(np.unique(days))]))))
    return starts


def _fit_to_start(record: Record, column: int) -> Bools:
    """Usable readings of a producing string that has a history, and produces on most days to come."""
    time_ns, output = record.time_ns, record.output[:, column]
    usable = (record.flags[:, column] == 0) & (output > 0)
    if not usable.any():
        return np.asarray(usable)
    producing = record.heard[:, column] & (output > _PRODUCING * np.percentile(output[usable], 99))
    length_days = (time_ns[-1] - time_ns[0]) / DAY
    history_days = _LONG_HISTORY_DAYS if length_days > _LONG_DAYS else _HISTORY_DAYS
    room_days = _AMPLE_ROOM_DAYS if length_days >= _AMPLE_DAYS else _ROOM_DAYS

    day = time_ns // DAY - time_ns[0] // DAY
    days = np.arange(day[-1] + 1)
    days_before = np.append(0, np.cumsum(np.isin(days, day[producing])))
    fit_day = days_before[:-1] >= history_days
    for ahead in (_ROOM_DAYS, _AMPLE_ROOM_DAYS, FAULT_DAYS):
        last = np.minimum(days + ahead, days[-1])
        fit_day &= 2 * (days_before[last + 1] - days_before[days + 1]) > last - days
    first_ns, last_ns = time_ns[producing.argmax()] + history_days * DAY, time_ns[-1] - room_days * DAY
    return np.asarray(usable & producing & fit_day[day] & (time_ns >= first_ns) & (time_ns <= last_ns))
