"""Bins traces by time, for the report's heat map and its chart of each incident."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from stringwatch.schemas import Incident
from stringwatch.schemas.times import DAY, HOUR, MILLISECOND, to_ns
from stringwatch.web.page import occurrences, spans
from stringwatch.web.traces import Trace, Traces

_COLUMNS = 300
_POINTS = 400
# A month of a daily fault is as much as still shows the hours of each day.
_CHARTED_OCCURRENCES = 30
# Cell values above the percentages, which stop at 200.
NOT_JUDGED, NO_DATA = 254, 255


class Bins:
    """Whole multiples of the data's own step, so that no bin is empty by accident."""

    def __init__(self, first_ns: int, last_ns: int, step_ns: int, most: int) -> None:
        least_ns = (last_ns - first_ns) // most + 1
        # Bins of many hours would beat against day and night.
        unit_ns = DAY if least_ns > 2 * HOUR else max(step_ns, 1)
        self.first_ns = first_ns
        self.width_ns = -(-least_ns // unit_ns) * unit_ns
        self.count = (last_ns - first_ns) // self.width_ns + 1

    def of(self, trace: Trace) -> Any:
        return (trace.time_ns - self.first_ns) // self.width_ns


class HeatMap:
    """Measured over expected energy, in percent, for each string and stretch of time."""

    def __init__(self, traces: Traces, strings: Sequence[tuple[str, str]]) -> None:
        step_ns = max(traces.step_ns.values(), default=1)
        self._bins = Bins(min(traces.first_ns, traces.last_ns), traces.last_ns, step_ns, _COLUMNS)
        self._rows = {string: row for row, string in enumerate(strings)}
        self._sums = np.zeros((3, len(strings), self._bins.count))  # measured, expected, readings

    def add(self, trace: Trace) -> None:
        judged = trace.usable & np.isfinite(trace.measured_w + trace.expected_w)
        layers = np.where(judged, trace.measured_w, 0), np.where(judged, trace.expected_w, 0), trace.present
        columns = self._bins.of(trace)
        for at, string in enumerate(trace.strings):
            if (row := self._rows.get((trace.group, string))) is not None:
                for sums, layer in zip(self._sums, layers, strict=True):
                    sums[row] += np.bincount(columns, layer[:, at], self._bins.count)

    def data(self) -> dict[str, Any]:
        measured, expected, readings = self._sums
        percent = np.clip(100 * measured / np.where(expected > 0, expected, 1), 0, 200).round()
        cells = np.select([expected > 0, readings > 0], [percent, NOT_JUDGED], NO_DATA).astype(np.uint8)
        return {
            "rows": list(self._rows),
            "start": self._bins.first_ns / MILLISECOND,
            "step": self._bins.width_ns / MILLISECOND,
            "columns": self._bins.count,
            "cells": base64.b64encode(cells.tobytes()).decode(),
        }


class IncidentChart:
    """The incident's strings together, with as long again before and after it.

    Of a recurring one, the latest occurrences.
    """

    def __init__(self, incident: Incident, traces: Traces) -> None:
        step_ns = traces.step_ns.get(incident.group, 1)
        charted = occurrences(incident)[-_CHARTED_OCCURRENCES:]
        began_ns, ended_ns = (
            to_ns(charted[0].started_at),
            to_ns(incident.ended_at) if incident.ended_at else traces.last_ns,
        )
        margin_ns = max((ended_ns - began_ns) // len(charted), 16 * step_ns)
        first_ns = min(max(traces.first_ns, began_ns - margin_ns), traces.last_ns)
        self._bins = Bins(
            first_ns, max(first_ns, min(traces.last_ns, ended_ns + margin_ns)), step_ns, _POINTS
        )
        self._incident, self._strings = incident, set(incident.strings)
        self._sums = np.zeros((2, 2, self._bins.count))  # measured and expected; their sums and counts

    def add(self, trace: Trace) -> None:
        bins, own = self._bins.of(trace), [string in self._strings for string in trace.strings]
        inside = (bins >= 0) & (bins < self._bins.count)
        if not (inside.any() and any(own)):
            return
        measured, expected = (watts[inside][:, own] for watts in (trace.measured_w, trace.expected_w))
        # Where nothing is expected at night, a daily mean must still count the night for both lines.
        expected = np.where(np.isnan(expected) & ~trace.usable[inside][:, own], measured, expected)
        for sums, watts in zip(self._sums, (measured, expected), strict=True):
            sums[0] += np.bincount(bins[inside], np.nansum(watts, axis=1), self._bins.count)
            sums[1] += np.bincount(bins[inside], np.isfinite(watts).sum(axis=1), self._bins.count)

    def data(self) -> dict[str, Any]:
        sums, counts = self._sums.transpose(1, 0, 2)
        measured, expected = (len(self._strings) * sums / np.where(counts, counts, np.nan)).round(1).tolist()
        times_ns = self._bins.first_ns + self._bins.width_ns * np.arange(self._bins.count)
        times = (times_ns / MILLISECOND).tolist()
        return {
            "times": times,
            "measured": measured,
            "expected": expected,
            "spans": spans([self._incident], times),
        }
