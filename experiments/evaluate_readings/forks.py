"""Runs stringwatch once through the untouched recording, and each trial on a fork of that run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import merge
from itertools import pairwise

import numpy as np

from stringwatch.experiments.evaluate_readings.alarms import Alarm, Outcome, Spell
from stringwatch.experiments.evaluate_readings.records import Record
from stringwatch.experiments.evaluate_readings.starts import Start
from stringwatch.experiments.evaluate_readings.trials import Trial
from stringwatch.schemas import Incident, Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY, HOUR, LATEST_NS, to_ns
from stringwatch.stages.incidents.state import CHRONIC_KINDS
from stringwatch.stages.pipeline import Pipeline

METHODS = ("peers", "expected")
# When a fork is looked at, after its start. Few long blocks are quicker than many short ones.
_LOOKS_NS = np.array([6 * HOUR, *(days * DAY for days in (1, 2, 4, 7, 11, 16))])
# A group, a string, and when an alarm on it was raised.
_Raised = tuple[str, str, int]


def run(
    plant: Plant, blocks: Sequence[Readings], found: Sequence[Record], trials: Sequence[Trial]
) -> Outcome:
    at_start: dict[Start, list[Trial]] = defaultdict(list)
    for trial in trials:
        at_start[trial.start].append(trial)
    pieces, forking = _cut_at(blocks, list(at_start))
    outcome = Outcome({(record.group, string) for record in found for string in record.strings})

    # A trial is judged against the untouched run's next three weeks, so its fork waits for those.
    waiting: list[tuple[int, int, Start, Pipeline]] = []
    untouched = _Untouched(Pipeline(plant, methods=METHODS))
    for index, piece in enumerate(pieces):
        for start in forking.get(index, ()):
            fork = untouched.pipeline.fork(start.record.group)
            waiting.append((_needed(pieces, index, start), index, start, fork))
        untouched.feed(piece, last=index == len(pieces) - 1)
        for _, first, start, fork in (each for each in waiting if each[0] == index):
            ahead = _in_time_order(_ahead(pieces[first : index + 1], start))
            raised = untouched.raised_in_all(start.record.group)
            for trial in at_start[start]:
                outcome.found_ns[trial] = _found_ns(fork.fork(), ahead, trial, raised)
        waiting = [each for each in waiting if each[0] > index]
    outcome.alarms = list(_alarms(untouched.pipeline.so_far()))
    return outcome


class _Untouched:
    """Alarms are noted as they come, since an incident may later sink to `info` or drop old occurrences."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self._raised: set[_Raised] = set()
        self._noted: dict[str, Incident] = {}

    def feed(self, block: Readings, last: bool) -> None:
        self.pipeline.feed(block)
        incidents = self.pipeline.incidents() if last else self.pipeline.so_far()
        changed = [each for each in incidents if self._noted.get(each.id) is not each]
        self._noted.update((each.id, each) for each in changed)
        self._raised.update(_raised(changed))

    def raised_in_all(self, group: str) -> set[_Raised]:
        """With the alarms in those of the group's rows that the pipeline still holds back."""
        return self._raised | _raised(self.pipeline.fork(group).incidents())


def _cut_at(blocks: Sequence[Readings], starts: list[Start]) -> tuple[list[Readings], dict[int, list[Start]]]:
    """The blocks, cut where a trial starts, and the starts by the number of the first piece they touch."""
    forking: dict[int, list[Start]] = defaultdict(list)
    pending: dict[str, list[Start]] = defaultdict(list)
    for start in starts:
        pending[start.record.group].append(start)
    # A fork judges again the last piece before it, which is held back. The other two cuts keep that short.
    cuts_ns = {
        group: [ns for each in own for ns in (each.time_ns - DAY, each.recorded_from_ns, each.end_ns + 1)]
        for group, own in pending.items()
    }
    pieces = _in_time_order(piece for each in blocks for piece in _split(each, cuts_ns.get(each.group, ())))
    for index, piece in enumerate(pieces):
        own, latest_ns = pending[piece.group], piece.time_ns.max()
        for start in [each for each in own if each.recorded_from_ns <= latest_ns]:
            if start.string in piece.strings:
                forking[index].append(start)
                own.remove(start)
    return pieces, forking


def _in_time_order(pieces: Iterable[Readings]) -> list[Readings]:
    """Or a group's piece would be judged before its neighbours' had come. Each group keeps its own order."""
    by_group: dict[str, list[Readings]] = defaultdict(list)
    for piece in pieces:
        by_group[piece.group].append(piece)
    return list(merge(*by_group.values(), key=lambda piece: int(piece.time_ns[0])))


def _split(block: Readings, times_ns: Iterable[int]) -> Iterator[Readings]:
    """Cut before the first row that reaches each of the times."""
    reached_ns = np.maximum.accumulate(block.time_ns)
    edges = sorted({0, len(reached_ns), *reached_ns.searchsorted(list(times_ns)).tolist()})
    for first, end in pairwise(edges):
        yield replace(block.rows(slice(first, end)), final=block.final and end == len(reached_ns))


def _needed(pieces: Sequence[Readings], first: int, start: Start) -> int:
    """The number of the last piece, of any group, that holds rows from before the loss ends."""
    return max(index for index in range(first, len(pieces)) if pieces[index].time_ns[0] <= start.end_ns)


def _ahead(pieces: Sequence[Readings], start: Start) -> Iterator[Readings]:
    for piece in pieces:
        if (wanted := piece.time_ns <= start.end_ns).any():
            looks_ns = start.time_ns + _LOOKS_NS if piece.group == start.record.group else ()
            yield from _split(piece if wanted.all() else piece.rows(wanted), looks_ns)


def _found_ns(fork: Pipeline, ahead: Sequence[Readings], trial: Trial, untouched: set[_Raised]) -> int | None:
    start = trial.start

    def first_new(incidents: list[Incident]) -> int | None:
        new = _raised(incidents) - untouched
        times_ns = (time_ns for *where, time_ns in new if where == [start.record.group, start.string])
        return min((each for each in times_ns if start.time_ns <= each <= start.end_ns), default=None)

    for block in ahead:
        fork.feed(trial.lowered(block))
        if (time_ns := first_new(fork.so_far())) is not None:
            return time_ns
    return first_new(fork.incidents())  # only now are the last rows judged


def _raised(incidents: Iterable[Incident]) -> set[_Raised]:
    return {
        (alarm.group, string, spell.raised_ns)
        for alarm in _alarms(incidents)
        if not alarm.chronic
        for string in alarm.strings
        for spell in alarm.spells
    }


def _alarms(incidents: Iterable[Incident]) -> Iterator[Alarm]:
    for incident in incidents:
        if incident.category == "fault" and incident.severity != "info":
            times = [(each.detected_at, each.ended_at) for each in incident.occurrences]
            times = times or [(incident.detected_at, incident.ended_at)]
            if times[0][0] > incident.detected_at:  # the first is no longer listed
                times.insert(0, (incident.detected_at, incident.detected_at))
            spells = [Spell(to_ns(raised), to_ns(ended) if ended else LATEST_NS) for raised, ended in times]
            unlisted = max(0, incident.occurrence_count - len(spells))
            chronic = incident.kind in CHRONIC_KINDS
            yield Alarm(incident.group, incident.strings, incident.kind, spells, unlisted, chronic)
