"""A group's series on one time axis, a span of time at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import merge
from typing import Any

import numpy as np

from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import to_datetime
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.window import Taps, Window, spans
from stringwatch.sources.readers.wiring.plan import Group, Series

# At 25 bytes a number, 2.5 MB of JSON.
BLOCK_CELLS = 100_000
_CELLS_A_ROW = 12  # for its time and its status
_FIELDS = {"power": "power_w", "voltage": "voltage_v", "current": "current_a"}
_PART_FIELDS = {"power": "panel_power_w", "voltage": "zone_voltage_v"}
_SENSOR_FIELDS = {"irradiance": "irradiance_wm2", "temp_module": "temp_module_c", "temp_air": "temp_air_c"}
# A sensor is interpolated between rows up to this many of its steps apart.
_REACH = 1.5


def read_groups(groups: Sequence[Group], notes: Notes) -> Iterator[Readings]:
    """In order of their first time, so that no group runs far ahead of its neighbours."""
    assemblies = [Assembly(group) for group in groups]
    for span in spans(groups):
        window = Window(span)
        for _, make in merge(*(each.cuts(window, notes) for each in assemblies), key=lambda cut: cut[0]):
            yield make()


class Assembly:
    """Lays all of a group's series side by side in one matrix, which is then cut into quantities."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._names = tuple(string.name for string in group.strings)
        self._spans: dict[tuple[str, str | None], slice] = {}
        self._width = 0
        series, slots = [], []
        for at, string in enumerate(group.strings):
            for (quantity, part), found in string.series.items():
                if part is None:
                    slot = self._span(_FIELDS[quantity], None, len(self._names)).start + at
                else:
                    parts = sorted(p for q, p in string.series if q == quantity and p is not None)
                    slot = self._span(_PART_FIELDS[quantity], string.name, len(parts)).start + parts.index(
                        part
                    )
                series += found
                slots += [slot] * len(found)
        self._taps = Taps(series, slots)
        feeds = dict.fromkeys((one.recording, one.device) for one in series)
        self._feeds = feeds.keys()
        self._sensors = {_SENSOR_FIELDS[name]: self._sensor(found) for name, found in group.sensors.items()}
        self._extra = {name: self._sensor(found) for name, found in group.extra.items()}
        self._status = [(recording, device) for recording, device in feeds if recording.statuses is not None]

    def _span(self, field: str, string: str | None, width: int) -> slice:
        if (field, string) not in self._spans:
            self._spans[field, string] = slice(self._width, self._width + width)
            self._width += width
        return self._spans[field, string]

    def _sensor(self, series: list[Series]) -> tuple[Taps, int]:
        """Its taps and its step. That is 0 for a sensor on the strings' own rows, which needs no joining."""
        apart = {one.recording for one in series if (one.recording, one.device) not in self._feeds}
        return Taps(series, [0] * len(series)), max((recording.step_ns for recording in apart), default=0)

    def blocks(self, window: Window, notes: Notes | None) -> Iterator[Readings]:
        return (make() for _, make in self.cuts(window, notes))

    def cuts(self, window: Window, notes: Notes | None) -> Iterator[tuple[int, Callable[[], Readings]]]:
        """Each block's first time, and how to make it, so that blocks take no room until their turn."""
        time_ns, slots, values = self._taps.gather(window)
        axis = np.sort(time_ns, kind="stable")  # which is quick on sorted runs, where `unique` hashes
        axis = axis[np.diff(axis, prepend=-1) > 0]
        if not len(axis):
            return
        known = ~np.isnan(values)
        cells, values = np.searchsorted(axis, time_ns[known]) * self._width + slots[known], values[known]
        del time_ns, slots, known  # all groups are at this point together
        sensors: dict[str, Any] = {
            field: _join(*sensor, window, axis) for field, sensor in self._sensors.items()
        }
        extra = {name: _join(*sensor, window, axis) for name, sensor in self._extra.items()}
        status = self._statuses(window, axis)
        size = max(1, BLOCK_CELLS // (self._width + len(sensors) + len(extra) + _CELLS_A_ROW))

        def block(first: int) -> Readings:
            rows = slice(first, first + size)
            inside = (cells >= first * self._width) & (cells < (first + size) * self._width)
            matrix = self._matrix(axis[rows], cells[inside] - first * self._width, values[inside], notes)
            return Readings(
                self._group.name,
                self._names,
                axis[rows],
                extra={name: joined[rows] for name, joined in extra.items()},
                status=None if status is None else tuple(status[rows]),
                **self._fields(matrix),
                **{field: joined[rows] for field, joined in sensors.items()},
            )

        for first in range(0, len(axis), size):
            yield int(axis[first]), partial(block, first)

    def _matrix(self, axis: Ints, cells: Ints, values: Floats, notes: Notes | None) -> Floats:
        matrix = np.full(len(axis) * self._width, np.nan)
        matrix[cells] = values
        repeats = len(cells) - int(np.count_nonzero(~np.isnan(matrix)))
        if repeats:
            # The larger value is kept, so that the order of the rows does not matter.
            np.fmax.at(matrix, cells, values)
        if repeats and notes:
            differing = cells[matrix[cells] != values]
            twice = np.flatnonzero(np.bincount(cells) > 1)
            for what, number, where in (
                ("Repeated readings, dropped", repeats - len(differing), twice),
                (
                    "Readings at the time of a larger one, dropped (if clocks went back, pass --timezone)",
                    len(differing),
                    differing,
                ),
            ):
                if number:
                    moment = to_datetime(int(axis[where.min() // self._width]))
                    notes.count(what, number, f"{self._group.name!r} at {moment:%Y-%m-%d %H:%M:%S}")
        return matrix.reshape(len(axis), self._width)

    def _fields(self, matrix: Floats) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for (field, string), span in self._spans.items():
            if string is None:
                fields[field] = matrix[:, span].copy()
            else:
                fields.setdefault(field, {})[string] = matrix[:, span].copy()
        panels = fields.get("panel_power_w", {})
        for at, one in enumerate(self._group.strings if panels else ()):
            if one.name in panels and ("power", None) not in one.series:
                power = fields.setdefault("power_w", np.full((len(matrix), len(self._names)), np.nan))
                power[:, at] = panels[one.name].sum(axis=1)
        return fields

    def _statuses(self, window: Window, axis: Ints) -> Any:
        """The status at each time, where all the group's devices that give one agree."""
        if not self._status:
            return None
        words: dict[str, int] = {}
        low, high = np.full((2, len(axis)), np.nan)
        for recording, device in self._status:
            rows, starts = window.rows(recording, 0)
            rows = rows[starts[device] : starts[device + 1]]
            rows = rows[~np.isnan(rows["values"][:, -1])]
            used, which = np.unique(rows["values"][:, -1].astype(np.int64), return_inverse=True)
            phrases = [(recording.statuses or [])[code] for code in used.tolist()]
            codes = np.array([words.setdefault(phrase, len(words)) for phrase in phrases], float)[which]
            at = np.searchsorted(axis, rows["time"])
            low[at], high[at] = np.fmin(low[at], codes), np.fmax(high[at], codes)
        return np.array([*words, None], object)[np.where(low == high, low, -1).astype(np.int64)]


def _join(taps: Taps, step_ns: int, window: Window, axis: Ints) -> Floats:
    """A sensor at the strings' times: between its rows on either side, else from one within half a step."""
    reach = int(_REACH * step_ns)
    time_ns, values = _medians(*taps.gather(window, reach)[::2])
    if not len(time_ns):
        return np.full(len(axis), np.nan)
    after = np.searchsorted(time_ns, axis).clip(0, len(time_ns) - 1)
    before = (after - 1).clip(0)
    since, until = axis - time_ns[before], time_ns[after] - axis
    nearest = np.where(np.abs(since) < np.abs(until), before, after)
    near = np.where(np.abs(time_ns[nearest] - axis) <= step_ns // 2, values[nearest], np.nan)
    between = (since > 0) & (until > 0) & (since + until <= reach)
    line = values[before] + (values[after] - values[before]) * since / np.maximum(1, since + until)
    return np.where(between & ~np.isnan(line), line, near)


def _medians(time_ns: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The middle value at each time, so that one dead thermometer among several does no harm."""
    if (np.diff(time_ns) > 0).all():
        return time_ns, values
    order = np.lexsort((values, time_ns))
    time_ns, values = time_ns[order], values[order]
    starts = np.flatnonzero(np.diff(time_ns, prepend=-1))
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    return time_ns[starts], (values[starts + (counts - 1).clip(0) // 2] + values[starts + counts // 2]) / 2
