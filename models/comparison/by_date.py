"""Rows that each stand for a whole day, put so that the steps for rows and hours can judge them."""

import numpy as np

from stringwatch.models.comparison import by_hour, by_row
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.by_row import Rows
from stringwatch.models.comparison.outages import Sight
from stringwatch.models.comparison.residuals import Asking
from stringwatch.models.comparison.watch import Watch
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import HOUR

_SUN_H = 9  # an outage counts a third of an hour of each row's light, so a bright day comes to six hours


def from_midnight(rows: Rows) -> Rows:
    """A day is stamped at its noon, and what is found in it began with it."""
    return rows._replace(time_ns=rows.time_ns - (rows.hours * (HOUR // 2)).astype(np.int64))


def follow_outages(watch: Watch, sight: Sight, scene: Scene) -> None:
    """A day is given as its two halves: no glitch lasts so long, so the second bears out the first."""
    halves = Sight._make(np.repeat(each, 2, axis=0) for each in sight)
    time_ns, hours = halves.time_ns, halves.hours / 2
    time_ns[1::2] += (sight.hours * (HOUR // 2)).astype(np.int64)
    halves = halves._replace(hours=hours, light=halves.light * _SUN_H)
    by_row.follow_outages(watch, halves, scene.settings, scene.news)


def weigh(watch: Watch, rows: Rows, sight: Sight, level: Floats, now_ns: int, scene: Scene) -> Asking[None]:
    """Before `follow_outages`: the day on which an outage ends was out in part, which is no further loss."""
    rows = rows._replace(limited=rows.limited | np.array([name in watch.outages for name in watch.columns]))
    yield from by_hour.judge(watch, by_row.gather(watch, rows, sight, level, now_ns), scene)
