"""The usual ways to watch strings, each given every advantage that it can use.

They get cleaned readings, a temperature correction and, with hindsight, each string's true normal level.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from stringwatch.experiments.evaluate_readings.alarms import Alarm, Outcome, Spell, merged
from stringwatch.experiments.evaluate_readings.records import Period, Record
from stringwatch.experiments.evaluate_readings.trials import Trial
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.times import DAY, HOUR

# Between a healthy string and a 10% loss, nearer the loss.
_THRESHOLD = 0.93
_OUTAGE, _OUTAGE_READINGS = 0.1, 2
_LOSS_NS = 2 * HOUR
_LEAST_WM2 = 100
_GAMMA = -0.004
_NIGHT_NS = 6 * HOUR  # a longer pause between judged readings ends a day


class Rival(NamedTuple):
    # What each string of a group is compared with, by column. NaN where it cannot be judged.
    reference: Callable[[Record, Period], Callable[[int], Floats]]
    # From times, outputs shaped (time, case), the normal output and the usual step: where it alarms.
    alarming: Callable[[Ints, Floats, Floats, int], Bools]
    # From times, a healthy output and its reference: how many times the reference is normal.
    gain: Callable[[Ints, Floats, Floats], float]


def rivals() -> dict[str, Rival]:
    found = {"daily performance ratio": Rival(_sun, _low_days, _daily_gain)}
    if find_spec("pecos"):
        found["Pecos, against irradiance"] = Rival(_sun, _pecos, _gain)
        found["Pecos, against peers"] = Rival(_peers, _pecos, _gain)
    return found


def run(rival: Rival, found: Sequence[Record], period: Period, trials: Sequence[Trial]) -> Outcome:
    outcome, on_string = Outcome(), defaultdict(list)
    for trial in trials:
        on_string[trial.start.record, trial.start.column].append(trial)
    for record in found:
        reference_of = rival.reference(record, period)
        for column, string in enumerate(record.strings):
            if watch := _watch(rival, record, column, reference_of(column), period):
                spells = watch.untouched()
                outcome.watched.add((record.group, string))
                outcome.alarms += [Alarm(record.group, [string], "", each) for each in merged(spells, DAY)]
                outcome.found_ns |= watch.found_ns(on_string[record, column], spells)
    return outcome


class _Watch(NamedTuple):
    """One string's readings that a rival can judge."""

    rival: Rival
    rows: Ints  # of the record
    time_ns: Ints
    output: Floats
    normal: Floats
    step_ns: int

    def untouched(self) -> list[Spell]:
        alarming = self.rival.alarming(self.time_ns, self.output[:, None], self.normal, self.step_ns)
        return _spells(self.time_ns, alarming[:, 0])

    def found_ns(self, trials: list[Trial], untouched: list[Spell]) -> dict[Trial, int | None]:
        """Any new spell counts, even one within a day of another, as any new occurrence does for us."""
        found: dict[Trial, int | None] = dict.fromkeys(trials)
        known_ns = {each.raised_ns for each in untouched}
        for start in {trial.start for trial in trials}:
            own = [trial for trial in trials if trial.start == start]
            first, end = self.rows.searchsorted([start.rows.start, start.rows.stop]).tolist()
            if first == end:
                continue
            # No rival remembers more than a day's worth of readings.
            rows = slice(max(0, first - DAY // self.step_ns - _OUTAGE_READINGS), end)
            outputs = np.repeat(self.output[rows, None], len(own), axis=1)
            for case, trial in enumerate(own):
                outputs[first - end :, case] = trial.output()[self.rows[first:end] - start.row]
            alarming = self.rival.alarming(self.time_ns[rows], outputs, self.normal[rows], self.step_ns)
            for trial, column in zip(own, alarming.T, strict=True):
                new_ns = {each.raised_ns for each in _spells(self.time_ns[rows], column)} - known_ns
                found[trial] = min((each for each in new_ns if each >= start.time_ns), default=None)
        return found


def _watch(rival: Rival, record: Record, column: int, reference: Floats, period: Period) -> _Watch | None:
    rows = np.flatnonzero(np.isfinite(reference) & record.heard[:, column])
    time_ns, output, reference = record.time_ns[rows], record.output[rows, column], reference[rows]
    # The normal level is that of the period scored, outages apart.
    healthy = period.holds(time_ns) & (output > 0)
    if healthy.sum() < 2:
        return None
    gain = rival.gain(time_ns[healthy], output[healthy], reference[healthy])
    return _Watch(rival, rows, time_ns, output, gain * reference, int(np.median(np.diff(time_ns[healthy]))))


def _spells(time_ns: Ints, alarming: Bools) -> list[Spell]:
    """Each lasts until the first reading that is judged to be in order."""
    edges = np.flatnonzero(np.diff(alarming, prepend=False, append=False))
    return [Spell(*pair) for pair in time_ns[edges.clip(max=len(time_ns) - 1)].reshape(-1, 2).tolist()]


def _sun(record: Record, _: Period) -> Callable[[int], Floats]:
    corrected = record.irradiance * (1 + _GAMMA * np.nan_to_num(record.temp_module - 25))
    return lambda _: np.where(record.irradiance >= _LEAST_WM2, corrected, np.nan)


def _peers(record: Record, period: Period) -> Callable[[int], Floats]:
    """The median of the other strings that produce, each scaled by its usual share."""
    producing = np.where(record.heard & (record.output > 0), record.output, np.nan)
    usable = np.where(record.flags == 0, producing, np.nan)[period.holds(record.time_ns)]
    sizes = median(usable / median(usable.T)[:, None]) if len(usable) else np.nan
    scaled = producing / sizes

    def reference(column: int) -> Floats:
        if len(record.strings) < 2:
            return np.full(len(scaled), np.nan)
        dim = record.flags[:, column] & (Flag.NIGHT | Flag.LOW_LIGHT).value
        return np.where(dim == 0, median(np.delete(scaled, column, axis=1).T), np.nan)

    return reference


def _gain(_: Ints, output: Floats, reference: Floats) -> float:
    return float(np.median(output / reference))


def _daily_gain(time_ns: Ints, output: Floats, reference: Floats) -> float:
    dawns = _dawns(time_ns)
    return float(np.median(np.add.reduceat(output, dawns) / np.add.reduceat(reference, dawns)))


def _dawns(time_ns: Ints) -> Ints:
    return np.flatnonzero(np.diff(time_ns, prepend=-DAY) > _NIGHT_NS)


def _low_days(time_ns: Ints, outputs: Floats, normal: Floats, _: int) -> Bools:
    """A day's verdict comes with its last reading, and stands until the next day's."""
    dawns = _dawns(time_ns)
    low = np.add.reduceat(outputs, dawns) < _THRESHOLD * np.add.reduceat(normal, dawns)[:, None]
    dusks = np.append(dawns[1:], len(time_ns)) - 1
    days_over = dusks.searchsorted(np.arange(len(time_ns)), "right")
    return np.asarray(np.insert(low, 0, False, axis=0)[days_over])


def _pecos(time_ns: Ints, outputs: Floats, normal: Floats, step_ns: int) -> Bools:
    import pandas as pd
    from pecos.monitoring import check_range

    frame = pd.DataFrame(outputs / normal[:, None], index=pd.to_datetime(time_ns)).rename(columns=str)
    loss_readings = max(_OUTAGE_READINGS, round(_LOSS_NS / step_ns))
    alarming = np.zeros(outputs.shape, bool)
    for bound, readings in ((_OUTAGE, _OUTAGE_READINGS), (_THRESHOLD, loss_readings)):
        failed = ~check_range(frame, [bound, None], min_failures=readings)["mask"].to_numpy(bool)
        # Pecos marks a whole run afterwards. Live, it would know once the run was long enough.
        so_far = np.cumsum(np.pad(failed, ((readings, 0), (0, 0))), axis=0)
        alarming |= so_far[readings:] - so_far[:-readings] == readings
    return alarming
