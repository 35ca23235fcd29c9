"""The times for which each string has been judged. What comes later for those is a repeat."""

from collections.abc import Collection, Sequence

import msgspec
import numpy as np

from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.stages import spans
from stringwatch.stages.spans import Span

# With an inverter that is silent at night, a hole of some hours is remembered for about ten days.
_MOST_SPANS = 24


class Cohort(msgspec.Struct, array_like=True):
    """Strings with the same history, as a group's usually are."""

    strings: list[str]
    judged: list[Span]


class Coverage(msgspec.Struct):
    cohorts: list[Cohort] = []

    def add(self, strings: Sequence[str], time_ns: Ints, valued: Bools, hole_ns: int, margin_ns: int) -> None:
        """`valued` is shaped (time, string). Holes of up to `hole_ns` before a value are closed."""
        patterns = dict.fromkeys(strings, b"")
        if not valued.all():
            patterns = {name: own.tobytes() for name, own in zip(strings, valued.T, strict=True)}
        new: dict[bytes | None, list[Span]] = {None: []}
        for pattern in set(patterns.values()):
            runs = spans.runs(time_ns[np.frombuffer(pattern, bool)] if pattern else time_ns, hole_ns)
            new[pattern] = [(start - margin_ns, end + margin_ns) for start, end in runs]
        known = {name for cohort in self.cohorts for name in cohort.strings}
        merged: dict[tuple[Span, ...], list[str]] = {}
        for cohort in (*self.cohorts, Cohort([name for name in strings if name not in known], [])):
            parts: dict[bytes | None, list[str]] = {}
            for name in cohort.strings:
                parts.setdefault(patterns.get(name), []).append(name)
            for key, names in parts.items():
                judged = _extended(cohort.judged, new[key], hole_ns)
                merged.setdefault(tuple(judged), []).extend(names)
        self.cohorts = [Cohort(names, list(judged)) for judged, names in merged.items() if judged]

    def of(self, string: str) -> list[Span]:
        return next((cohort.judged for cohort in self.cohorts if string in cohort.strings), [])

    def judged(self, strings: Sequence[str], time_ns: Ints) -> Bools:
        """Shaped (time, string). Names may repeat."""
        found = np.zeros((len(time_ns), len(strings)), bool)
        for cohort in self.cohorts:
            own = set(cohort.strings)
            found[:, [name in own for name in strings]] = spans.inside(cohort.judged, time_ns)[:, None]
        return found

    def any_judged(self, time_ns: Ints) -> Bools:
        return np.asarray(self.judged([cohort.strings[0] for cohort in self.cohorts], time_ns).any(axis=1))

    def forget(self, strings: Collection[str]) -> None:
        for cohort in self.cohorts:
            cohort.strings = [name for name in cohort.strings if name not in strings]
        self.cohorts = [cohort for cohort in self.cohorts if cohort.strings]


def _extended(judged: list[Span], new: list[Span], hole_ns: int) -> list[Span]:
    """A short hole after the new spans stays open, since a back-fill may be about to reach it."""
    if not new:
        return judged
    (start, end), *rest = new
    start = min((last for _, last in judged if 0 < start - last <= hole_ns), default=start)
    return spans.thinned(spans.joined([*judged, (start, end), *rest], 0), _MOST_SPANS)
