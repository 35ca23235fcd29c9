"""A bright day of each string, in which a column that is no string shows by its shape."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import DAY, HOUR, MILLISECOND, WHOLE_DAY_NS
from stringwatch.schemas.wording import power
from stringwatch.web.charts import Bins
from stringwatch.web.traces import Trace, Traces

_POINTS = 144
_WEEKS_NS = 16 * 7 * DAY
# For each full hour, how near each hour of the day is.
_NEAR = np.exp(3 * np.cos((np.arange(24)[:, None] - np.arange(24) - 0.5) * np.pi / 12))
_OFFSETS = {"W": 20.0, "A": 0.5}  # what a meter may read of nothing
_OUTSIZED = 4  # times the group's middle peak. On one scale with such a column, the others would lie flat


def days(traces: Traces, places: Sequence[tuple[str, str]]) -> list[dict[str, Any]]:
    """For each group with any of these strings. It reads the traces three times, and keeps none."""
    strings = defaultdict(list)
    for group, string in places:
        strings[group].append(string)
    groups = {name: _Day(own, traces.step_ns.get(name, 1)) for name, own in strings.items()}
    for step in (_Day.find_night, _Day.weigh_days, _Day.draw):
        for trace in traces if groups else ():
            if day := groups.get(trace.group):
                for time_ns, columns, output in day.own(trace):
                    step(day, time_ns, columns, output)
    return [{"group": name, **day.data()} for name, day in groups.items() if day.bins]


class _Day:
    """Of one group. Each string has an equal say in which day it is, whatever its size."""

    def __init__(self, strings: list[str], step_ns: int) -> None:
        self._columns = {string: column for column, string in enumerate(strings)}
        self._step_ns, self._unit = step_ns, ""
        self._times_ns: list[int] = []  # the first and last with a value
        self._by_hour = np.zeros((24, len(strings)))  # of the day
        self._made: dict[int, Floats] = defaultdict(lambda: np.zeros(len(strings)))  # by day
        self._peaks = np.full(len(strings), np.nan)
        self._sums = np.zeros((2, _POINTS, len(strings)))  # and counts
        self.bins: Bins | None = None

    def own(self, trace: Trace) -> Iterator[tuple[Ints, list[int], Floats]]:
        """The rows of a trace with a value of these strings, if it has any."""
        unit, output = ("W", trace.measured_w) if trace.current_a is None else ("A", trace.current_a)
        wanted = [at for at, string in enumerate(trace.strings) if string in self._columns]
        rows = np.isfinite(output := output[:, wanted].astype(float)).any(axis=1)
        if rows.any() and self._unit in ("", unit):
            self._unit = unit
            yield trace.time_ns[rows], [self._columns[trace.strings[at]] for at in wanted], output[rows]

    def find_night(self, time_ns: Ints, columns: list[int], output: Floats) -> None:
        self._by_hour[:, columns] += (time_ns // HOUR % 24 == np.arange(24)[:, None]) @ self._produced(output)
        times_ns = [*self._times_ns, int(time_ns[0]), int(time_ns[-1])]
        self._times_ns = [min(times_ns), max(times_ns)]

    def weigh_days(self, time_ns: Ints, columns: list[int], output: Floats) -> None:
        numbers, starts = np.unique((time_ns - self._midnight_ns()) // DAY, return_index=True)
        for number, made in zip(
            numbers.tolist(), np.add.reduceat(self._produced(output), starts), strict=True
        ):
            self._made[number][columns] += made

    def draw(self, time_ns: Ints, columns: list[int], output: Floats) -> None:
        bins = self.bins = self.bins or Bins(*self._chosen(), self._step_ns, _POINTS)
        points = (time_ns - bins.first_ns) // bins.width_ns
        if (inside := (points >= 0) & (points < bins.count)).any():
            output, cells = output[inside], (points[inside, None], np.array(columns))
            known = np.isfinite(output)
            np.add.at(self._sums[0], cells, np.where(known, output, 0))
            np.add.at(self._sums[1], cells, known)
            highest = np.fmax.reduce(np.where(known, output, np.nan))
            self._peaks[columns] = np.fmax(self._peaks[columns], highest)

    def data(self) -> dict[str, Any]:
        assert self.bins
        sums, counts = self._sums[:, : self.bins.count]
        means, peaks = sums / np.where(counts, counts, np.nan), np.nan_to_num(self._peaks)
        # Idle inputs may be the most, and their offsets must not be drawn as large as a string.
        live = np.sort(peaks[peaks > _OFFSETS[self._unit]])
        usual = live[live <= _OUTSIZED * live[len(live) // 2]] if len(live) else peaks
        shared = usual.max() if usual.max() > 0 else 1
        lines = (100 * means / np.maximum(peaks, shared)).round().T.tolist()
        return {
            "start": self.bins.first_ns / MILLISECOND,
            "step": self.bins.width_ns / MILLISECOND,
            "strings": [
                {"name": name, "peak": self._words(peak), "apart": bool(peak > shared), "line": line}
                for name, peak, line in zip(self._columns, self._peaks, lines, strict=True)
            ],
        }

    def _words(self, peak: float) -> str:
        if np.isnan(peak):
            return "no data"
        return power(peak) if self._unit == "W" else f"{peak:.3g} A"

    def _midnight_ns(self) -> int:
        """The middle of the dark hours. That of the light would mislead where panels face east and west."""
        made = self._by_hour
        light = np.sqrt(made / np.where(made.any(axis=0), made.max(axis=0), 1)).sum(axis=1)
        return int((_NEAR @ light).argmin()) * HOUR

    def _produced(self, output: Floats) -> Floats:
        return np.where(np.isfinite(output) & (output > _OFFSETS[self._unit]), output, 0)

    def _chosen(self) -> tuple[int, int]:
        first_ns, last_ns = self._times_ns
        if self._step_ns >= WHOLE_DAY_NS:
            # From half a day before, so that a change of the clocks moves no row into another's bin.
            return max(first_ns, last_ns - _WEEKS_NS + DAY) - DAY // 2, last_ns
        if last_ns - first_ns < DAY // 2:
            return first_ns, last_ns
        made = np.array(list(self._made.values()))
        # The root makes a day on which one string is out or missing worse than a slightly duller one.
        scores = np.sqrt(made / np.where(made.any(axis=0), made.max(axis=0), 1)).sum(axis=1)
        start_ns = self._midnight_ns() + list(self._made)[scores.argmax()] * DAY
        return start_ns, start_ns + DAY - 1
