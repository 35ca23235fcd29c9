"""What a method, ours or a rival, makes of the untouched readings and of each trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stringwatch.experiments.evaluate_readings.starts import Start
from stringwatch.experiments.evaluate_readings.trials import Trial


class Spell(NamedTuple):
    """One unbroken time of alarm."""

    raised_ns: int
    ended_ns: int


class Alarm(NamedTuple):
    """What a person is called for once: an incident, or a rival's spells that lie under a day apart."""

    group: str
    strings: Sequence[str]
    kind: str
    spells: list[Spell]
    unlisted: int = 0  # earlier spells that are only counted
    chronic: bool = False

    def is_open_at(self, start: Start) -> bool:
        return (
            not self.chronic
            and self.group == start.record.group
            and start.string in self.strings
            and any(each.raised_ns < start.time_ns <= each.ended_ns for each in self.spells)
        )


@dataclass
class Outcome:
    watched: set[tuple[str, str]] = field(default_factory=set)  # group and string
    alarms: list[Alarm] = field(default_factory=list)  # on the untouched readings
    # When each trial on a watched string was found, or None.
    found_ns: dict[Trial, int | None] = field(default_factory=dict)


def merged(spells: Sequence[Spell], within_ns: int) -> list[list[Spell]]:
    """Runs of spells, each of which begins within `within_ns` of the end of those before."""
    runs: list[list[Spell]] = []
    ended_ns = 0
    for spell in sorted(spells):
        if not runs or spell.raised_ns - ended_ns > within_ns:
            runs.append([])
        runs[-1].append(spell)
        ended_ns = max(ended_ns, spell.ended_ns)
    return runs
