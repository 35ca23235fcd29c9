"""Recall, delay and false alarms, for stringwatch and its rivals on the same trials."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from importlib.util import find_spec
from itertools import islice
from typing import NamedTuple

import numpy as np

from stringwatch.experiments.evaluate_readings import forks, rivals
from stringwatch.experiments.evaluate_readings.alarms import Alarm, Outcome, Spell, merged
from stringwatch.experiments.evaluate_readings.records import Period, Record, records, up_to
from stringwatch.experiments.evaluate_readings.starts import FAULT_DAYS, draw
from stringwatch.experiments.evaluate_readings.trials import DIODE, MODULE_V, Trial, trials_at
from stringwatch.experiments.results import Exhibit
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY, HOUR, LATEST_NS, MINUTE, to_datetime, to_ns
from stringwatch.sources import simulator


class _Target(NamedTuple):
    fault: str
    days: int | None  # allowed; None is three readings
    months: Collection[int] = range(1, 13)
    season: str = ""

    @property
    def name(self) -> str:
        return f"{self.fault}{self.season}, in {f'{self.days} days' if self.days else '3 readings'}"


_OURS = "stringwatch"
_TARGETS = (
    _Target("outage", None),
    _Target("20% loss", 3),
    _Target("10% loss", 3, range(3, 11), ", March to October"),
    _Target("10% loss", 7),
    _Target("5% loss", 7),
    _Target(DIODE, 7),
)
_SHOWN_DAYS = (3, 7, FAULT_DAYS)
_MERGED_DAYS = 30
_MOST_FAULTS, _MOST_GROUPS_SHOWN = 10_000, 4
_SIMULATED_STRINGS, _SIMULATED_GROUPS, _SIMULATED_DAYS = 60, 6, 30
_SIMULATED_FROM_NS = 20_179 * DAY  # 2025-04-01
_NO_PECOS = 'not installed: pip install ".[compare]"'


def evaluate_readings(
    plant: Plant,
    blocks: Iterable[Readings] | None = None,
    *,
    seed: int = 0,
    faults: int = 40,
    since: date | None = None,
    until: date | None = None,
) -> list[Exhibit]:
    """Inject `faults` faults of each size, one at a time. Without `blocks`, into a simulated month.

    The second table counts alarms on the untouched readings. In a recording, some may be real faults.
    Trials start, and alarms count, from the day `since` and before the day `until`, in UTC.
    """
    if not 0 < faults <= _MOST_FAULTS or seed < 0:
        raise BadInput(
            f"An evaluation takes 1 to {_MOST_FAULTS} faults of each size, and a seed of 0 or more"
        )
    period = _period(since, until)
    source = "simulated readings" if blocks is None else "recorded readings"
    source += "".join(f" {word} {day}" for word, day in (("since", since), ("until", until)) if day)
    if blocks is None:
        plant, blocks = _simulated(plant, seed)
    blocks = up_to(blocks, period.until_ns + FAULT_DAYS * DAY)
    found = records(plant, blocks)
    starts = draw(found, period, faults, np.random.default_rng(seed))
    trials = [trial for start in starts for trial in trials_at(start, plant)]
    outcomes = {_OURS: forks.run(plant, blocks, found, trials)}
    outcomes |= {name: rivals.run(rival, found, period, trials) for name, rival in rivals.rivals().items()}

    scopes = [("all", found)]
    if 1 < len(found) <= _MOST_GROUPS_SHOWN:
        scopes += [(record.group, [record]) for record in found]
    return [
        _recall_table(f"Faults injected into {source}", scopes, outcomes, trials),
        _alarm_table(f"Alarms on the untouched {source}", scopes, outcomes, period),
    ]


def _period(since: date | None, until: date | None) -> Period:
    def midnight_ns(day: date) -> int:
        if not 1970 <= day.year < 2200:
            raise BadInput(f"--since and --until take a date from 1970 to 2199, not {day}.")
        return to_ns(datetime.combine(day, time()))

    period = Period(midnight_ns(since) if since else 0, midnight_ns(until) if until else LATEST_NS)
    if period.since_ns >= period.until_ns:
        raise BadInput(f"--until ({until}) must be later than --since ({since or '1970-01-01'}).")
    return period


def _simulated(plant: Plant, seed: int) -> tuple[Plant, Iterable[Readings]]:
    groups = plant.groups or simulator.generated_fleet(_SIMULATED_STRINGS).groups
    plant = replace(plant, groups=dict(islice(groups.items(), _SIMULATED_GROUPS)))
    run = simulator.Run(seed, _SIMULATED_FROM_NS, _SIMULATED_DAYS * 86_400)
    return plant, simulator.readings(plant, run, period_ns=10 * MINUTE, rows=400)


def _recall_table(
    title: str, scopes: list[tuple[str, list[Record]]], outcomes: dict[str, Outcome], trials: list[Trial]
) -> Exhibit:
    rows = []
    for scope, found in scopes:
        for target in _TARGETS:
            if own := [
                trial
                for trial in trials
                if trial.fault == target.fault
                and trial.start.record in found
                and to_datetime(trial.start.time_ns).month in target.months
            ]:
                rows += [
                    [target.name, method, *_recall(own, outcome, target.days), scope]
                    for method, outcome in outcomes.items()
                    if outcome.watched or found is scopes[0][1]
                ]
    if estimates := sorted({trial.estimated_modules for trial in trials if trial.estimated_modules}):
        modules = " to ".join(map(str, dict.fromkeys((estimates[0], estimates[-1]))))
        title += f". Strings are estimated to have {modules} modules, at {MODULE_V} V each"
    shares = ["in time %", *(f"in {days} days %" for days in _SHOWN_DAYS)]
    return Exhibit(
        title, ["fault", "method", "faults", *shares, "median delay h", "already open", "group"], rows
    )


def _recall(trials: list[Trial], outcome: Outcome, days: int | None) -> list[str]:
    """Over the trials that the method could watch."""
    if not (trials := [trial for trial in trials if trial in outcome.found_ns]):
        return ["0", *["-"] * (len(_SHOWN_DAYS) + 3)]
    starts = [trial.start for trial in trials]
    delays_ns = np.array([(outcome.found_ns[trial] or np.inf) - trial.start.time_ns for trial in trials])
    allowed_ns = [days * DAY if days else start.third_reading_ns - start.time_ns for start in starts]
    limits_ns = [allowed_ns, *([each * DAY] for each in _SHOWN_DAYS)]
    found_ns = delays_ns[np.isfinite(delays_ns)]
    return [
        str(len(trials)),
        *(f"{100 * np.mean(delays_ns <= limit_ns):.0f}" for limit_ns in limits_ns),
        f"{np.median(found_ns) / HOUR:.1f}" if len(found_ns) else "-",
        str(sum(any(alarm.is_open_at(start) for alarm in outcome.alarms) for start in starts)),
    ]


def _alarm_table(
    title: str, scopes: list[tuple[str, list[Record]]], outcomes: dict[str, Outcome], period: Period
) -> Exhibit:
    rows = [
        [method, *_untouched(outcome, found, period), scope]
        for scope, found in scopes
        for method, outcome in outcomes.items()
        if outcome.watched or found is scopes[0][1]
    ]
    if not find_spec("pecos"):
        rows.append(["Pecos", *["-"] * 5, _NO_PECOS, "all"])
    rates = ["a string-year", "occurrences a string-year", f"merged over {_MERGED_DAYS} days, a string-year"]
    return Exhibit(title, ["method", "alarms", *rates, "string-years", "note", "group"], rows)


def _untouched(outcome: Outcome, found: Sequence[Record], period: Period) -> list[str]:
    years = sum(
        record.string_years(column, period)
        for record in found
        for column, string in enumerate(record.strings)
        if (record.group, string) in outcome.watched
    )
    if not years:
        return [*["-"] * 5, "needs what these readings lack"]

    def within(spells: Iterable[Spell]) -> int:
        return sum(period.since_ns <= each.raised_ns < period.until_ns for each in spells)

    groups = {record.group for record in found}
    own = [alarm for alarm in outcome.alarms if alarm.group in groups]
    alarms = [alarm for alarm in own if within(alarm.spells)]
    occurrences = sum(within(each.spells) + each.unlisted * within(each.spells[:1]) for each in alarms)
    runs = sum(bool(within(run)) for spells in _by_string(own) for run in merged(spells, _MERGED_DAYS * DAY))
    kinds = Counter(alarm.kind for alarm in alarms if alarm.kind)
    return [
        str(len(alarms)),
        *(f"{count / years:.2f}" for count in (len(alarms), occurrences, runs)),
        f"{years:.2f}",
        ", ".join(f"{count} {kind}" for kind, count in kinds.most_common()),
    ]


def _by_string(alarms: Iterable[Alarm]) -> list[list[Spell]]:
    """Chronic ones apart: open for years, one would swallow all the others of its string."""
    spells: dict[tuple[str, str, bool], list[Spell]] = defaultdict(list)
    for alarm in alarms:
        for string in alarm.strings:
            spells[alarm.group, string, alarm.chronic] += alarm.spells
    return list(spells.values())
