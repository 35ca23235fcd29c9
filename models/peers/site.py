"""A group as a whole: against its site's other groups where they have light, and else by its own habits."""

from typing import NamedTuple

import numpy as np

from stringwatch.models.comparison import by_hour, by_row
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.findings import Newsreel
from stringwatch.models.comparison.outages import Grade, Sight
from stringwatch.models.comparison.residuals import Asking
from stringwatch.models.comparison.settings import AMONG_GROUPS, BY_HABIT
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.peers import unstarted
from stringwatch.models.peers.memory import PeersMemory
from stringwatch.models.tracking.middle import OUT_BELOW
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.readings import NEIGHBOUR
from stringwatch.schemas.times import HOUR
from stringwatch.schemas.verdicts import WHOLE_GROUP

_MOST_NEIGHBOURS = 6  # that are remembered
# A group that faces another way may make a few hundredths of what they suggest. A stopped one makes less.
_NOTHING = 0.01
_ALIKE_LIGHT = 0.35  # of theirs
_GROWN = 1.4  # times its peak


class Signs(NamedTuple):
    """For each row of a stretch."""

    level: Floats  # of the group's strings; NaN while it is curtailed
    light: Floats  # that level over its peak; NaN also where irradiance lets `expected` see more
    neighbours: Floats  # (time, neighbour)
    faintest: Floats  # the least level that its meter could show
    cold: Bools
    trips: Bools  # by the inverter's own word
    live: Bools  # a string has voltage, so it is in the light


def neighbours_of(block: Readings, whole: Watch) -> Floats:
    """Their outputs, in the order of the watch's columns. New ones push out those that no longer come."""
    given = [name for name in block.extra if name.startswith(NEIGHBOUR)][:_MOST_NEIGHBOURS]
    if new := [name for name in given if name not in whole.columns]:
        known = sorted(whole.columns[1:], key=lambda name: name not in given)
        whole.arrange([WHOLE_GROUP, *known[: _MOST_NEIGHBOURS - len(new)], *new])
    output = np.full((len(block.time_ns), len(whole.columns) - 1), np.nan)
    for name in given:
        output[:, whole.columns.index(name) - 1] = block.extra[name]
    return output


def judge(memory: PeersMemory, own: Rows, signs: Signs, ends_ns: int | None, scene: Scene) -> Asking[None]:
    """`own` are the rows of the group's strings."""
    whole, beside = memory.whole, None
    if (count := len(whole.columns)) > 1:
        limited = np.zeros((len(own.time_ns), count), bool)
        limited[:, 0] = own.limited.any(axis=1)
        output, snowy = np.column_stack((signs.level, signs.neighbours)), own.snowy & ~signs.live
        usable = np.asarray(own.usable.any(axis=1, keepdims=True))
        rows = Rows(own.time_ns, own.hours, output, np.full(count, np.nan), limited, snowy, usable)
        beside, reference = by_row.look(whole, rows, AMONG_GROUPS, witnessed=True)
        yield from by_hour.judge(whole, by_row.gather(whole, rows, beside, reference, ends_ns), scene)
    if not len(own.time_ns):
        return
    fell = memory.habits.note(own.time_ns, signs.light)
    if _follow_from_the_start(memory, own, signs, scene):
        return
    if whole.outages or fell is not None or (beside and beside.first().dead().any()):
        sudden = signs.trips if fell is None else signs.trips | fell
        peak = memory.strings.profile.peak
        sight = memory.habits.look(own.time_ns, own.hours, signs.light, peak, sudden, signs.cold)
        if beside:
            beside = beside._replace(snowy=beside.snowy & ~sudden)
            sight = sight.amended(_are_better(beside, sight, memory, signs), beside)
        by_row.follow_outages(whole, sight, AMONG_GROUPS if beside else BY_HABIT, scene.news)


def _follow_from_the_start(memory: PeersMemory, own: Rows, signs: Signs, scene: Scene) -> bool:
    """Whether the group is in an outage that began before it had produced."""
    whole = memory.whole
    outage = whole.outages.get(WHOLE_GROUP)
    if not (outage.from_the_start if outage else own.voltage is not None and not memory.strings.profile.peak):
        return False
    sight = unstarted.look(own, signs.level, signs.neighbours, memory.unit, signs.cold & ~signs.live)
    if not (outage or sight.dead().any()):
        return False
    by_row.follow_outages(whole, sight, unstarted.SETTINGS, scene.news)
    if outage := whole.outages.get(WHOLE_GROUP):
        outage.from_the_start = True
    return True


def forget_the_grown(whole: Watch, now_ns: int, scene: Scene) -> None:
    """A neighbour that makes far more than ever has changed, and the group has lost nothing by it."""
    best = np.fmax.reduce(np.exp(whole.today.output) * whole.today.level[:, None], initial=0)
    grown = best > _GROWN * whole.profile.peak * np.fmax.reduce(whole.profile.share)
    if whole.standing.days[0] and not grown[0] and grown.any():
        if shortfall := whole.shortfalls.get(WHOLE_GROUP):
            shortfall.dismiss(Newsreel(WHOLE_GROUP, scene.news), now_ns)
        whole.forget()


def _are_better(beside: Sight, by_habit: Sight, memory: PeersMemory, signs: Signs) -> Bools:
    """The rows in which the neighbours tell more than habit does."""
    expected, ratio, grade = beside.expected[:, 0], beside.ratio[:, 0], beside.grade[:, 0]
    # In hours that it does not share with them, it faces another way or lies in another time zone.
    shared = memory.whole.profile.visits[beside.time_ns // HOUR % 24, 0] > 0
    shared &= expected >= _ALIKE_LIGHT * beside.light * memory.strings.profile.peak
    clear = ~(expected < signs.faintest) & ((ratio < _NOTHING) | (ratio >= OUT_BELOW))
    return np.asarray(shared & clear & (grade >= np.maximum(Grade.FAINT, by_habit.grade[:, 0])))
