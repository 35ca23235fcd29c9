"""A group as a whole on daily values: against its site's other groups, and else against its own last days."""

import numpy as np

from stringwatch.models.comparison import by_date, by_row
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.outages import Grade, Sight
from stringwatch.models.comparison.residuals import Asking
from stringwatch.models.comparison.settings import BY_USUAL_DAY
from stringwatch.models.peers.memory import PeersMemory
from stringwatch.models.peers.site import Signs

_NOTHING = 0.002  # of its peak. The darkest day of winter gives several times as much
_MELTING = 0.04  # the light that a dark day counts for, so that snow is called an outage after two weeks


def judge(memory: PeersMemory, own: Rows, signs: Signs, now_ns: int, scene: Scene) -> Asking[None]:
    """`own` is one day's row of the group's strings."""
    whole, count = memory.whole, len(memory.whole.columns)
    if count > 1:
        output, limited = np.column_stack((signs.level, signs.neighbours)), np.zeros((1, count), bool)
        limited[:, 0] = own.limited.any(axis=1)
        usable = np.asarray(own.usable.any(axis=1, keepdims=True))
        rows = Rows(own.time_ns, own.hours, output, np.full(count, np.nan), limited, signs.cold, usable)
        beside, reference = by_row.look(whole, rows, scene.settings, witnessed=True)
        yield from by_date.weigh(whole, rows, beside, reference, now_ns, scene)
        if beside.grade[0, 0] >= Grade.FAINT:
            by_date.follow_outages(whole, beside.first(), scene)
            return
    by_date.follow_outages(whole, _by_usual_day(memory, own, signs), scene._replace(settings=BY_USUAL_DAY))


def _by_usual_day(memory: PeersMemory, own: Rows, signs: Signs) -> Sight:
    """The weather can take any share of a day but the whole, so only nothing at all tells."""
    profile = memory.strings.profile
    known = np.isfinite(profile.usual) & (profile.day > 0)
    usual = np.sum(profile.day[known]) / np.sum(profile.usual[known]) / 24
    dark = signs.light < _NOTHING
    grade = Grade.SURE * (np.isfinite(signs.light) & (usual > 0))
    columns = grade, 1.0 - dark, signs.level, np.where(dark, usual, signs.level)
    return Sight._make(
        (own.time_ns, own.hours, _MELTING * dark, signs.cold, *(each[:, None] for each in columns))
    )
