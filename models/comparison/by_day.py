"""What a watch does when a stretch ends: learn from the healthy hours, and look for slow losses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stringwatch.models.comparison import chronic, clock
from stringwatch.models.comparison.by_hour import Scene
from stringwatch.models.comparison.findings import Finding, Newsreel
from stringwatch.models.comparison.hours import Hours
from stringwatch.models.comparison.trend import Fall
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.tracking.scans import median
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.times import DAY, HOUR

# The normal follows a fall of this much a day, which is drift's to name. A step of 5% takes it weeks.
_BIAS_STEP, _BIAS_GAIN = 0.003, 0.3
_MOST_BIAS = 0.01  # a gain is learnt as the history renews itself
_LONGEST_DOUBT_NS = 7 * DAY
_FEWEST_HOURS = 3
_FADED = 0.7


class Moment(NamedTuple):
    now_ns: int
    first_ns: int  # of the stream
    ends_day: bool


def learn(
    watch: Watch,
    moment: Moment,
    scene: Scene,
    witnessed: bool,
    weakness: Callable[[], chronic.Weakness | None] | None = None,
) -> Floats:
    """Returns today's outputs as in `Hours`, where they can stand for a healthy column."""
    today, standing = watch.today, watch.standing
    whole_day = moment.ends_day and len(today.hour) > 0
    if whole_day and not witnessed:
        _check_clocks(watch, moment.now_ns, scene)
    values = np.stack((today.output, today.voltage), axis=1) + standing.handicap
    values[..., standing.ahead_h != 0] = np.nan
    calm = _take_stock(watch, values, moment.now_ns, scene)
    healthy = np.where(calm, values[:, 0], np.nan)
    if len(new := watch.unlearnt()):
        watch.profile.learn(today.hour[new], today.level[new], healthy[new], slice(int(witnessed), None))
        if len(watch.columns) > 1:
            quantities = 2 if np.isfinite(values[:, 1]).any() else 1
            watch.history.add(today.hour[new], today.level[new], values[new, :quantities])
    if whole_day:
        judged_h = np.isfinite(watch.residuals) * np.maximum(np.floor(today.lasted_h), 1)
        enough = calm & (judged_h.sum(axis=0) >= _FEWEST_HOURS)
        step = np.maximum(_BIAS_GAIN * (median(watch.residuals) - standing.bias), -_BIAS_STEP)
        standing.bias = np.where(enough, np.minimum(standing.bias + step, _MOST_BIAS), standing.bias)
        watch.end_day(healthy)
        if len(watch.columns) > 1 and scene.settings.least_drift:
            snowy = scene.dark and scene.cold(moment.now_ns)
            light = today.level / (scene.peak or watch.profile.peak)
            watch.trend.add_day(
                moment.now_ns, light, healthy * np.nan if snowy else healthy, today.made.sum(axis=0)
            )
            weak = weakness and weakness()
            if weak or watch.chronic or watch.trend.has_news():
                _review_slow_losses(watch, today, moment, scene, witnessed, weak)
    return healthy


def _review_slow_losses(
    watch: Watch, today: Hours, moment: Moment, scene: Scene, witnessed: bool, weak: chronic.Weakness | None
) -> None:
    count, now_ns = len(watch.columns), moment.now_ns
    ago = np.zeros(count, np.int64)
    for name, each in watch.chronic.items():
        if each.finding.kind == chronic.DRIFT:
            ago[watch.columns.index(name)] = (now_ns - each.finding.since_ns) // (7 * DAY) + 2
    fall = watch.trend.fall((count - 1) * witnessed, ago)
    weak = weak or chronic.Weakness(np.zeros(count), np.ones(count), np.zeros(count, bool))
    least = np.where(fall.year_on_year, *(scene.settings.least_drift or (np.inf, np.inf)))
    totals = today.made.sum(axis=0), today.lasted_h.sum(axis=0)
    day = chronic.Day(now_ns, moment.first_ns, *totals, fall, weak, least)
    suspects = day.suspects() & ~watch.standing.doubted
    for column, name in enumerate(watch.columns[: 1 if witnessed else count]):
        if suspects[column] or name in watch.chronic:
            reel = Newsreel(name, scene.news)
            if found := chronic.review(watch.chronic.pop(name, None), column, day, watch.trend, reel):
                watch.chronic[name] = found
    _end_faded(watch, fall, now_ns, scene)


def _take_stock(watch: Watch, values: Floats, now_ns: int, scene: Scene) -> Bools:
    """Blanks what faults have spoilt, here and in the history. Returns the columns under no suspicion."""
    standing, hour = watch.standing, watch.today.hour
    standing.doubted, calm = standing.ahead_h != 0, np.ones(len(watch.columns), bool)
    standing.trusted_until[:], standing.handicap[:] = 0, 0
    for column, name in enumerate(watch.columns if watch.shortfalls else ()):
        if not (shortfall := watch.shortfalls.get(name)):
            continue
        if shortfall.spoilt:
            first, last = (each // HOUR for each in shortfall.spoilt)
            values[(hour >= first) & (hour <= last), :, column] = np.nan
            watch.history.erase(column, first, last)
        standing.doubted[column] |= shortfall.loss is not None
        since_ns = shortfall.suspected_ns(scene.settings)
        if since_ns is not None:
            standing.trusted_until[column] = max(since_ns, now_ns - _LONGEST_DOUBT_NS) // HOUR
        calm[column] = since_ns is None and shortfall.loss is None
        shortfall.end_stretch(now_ns, may_settle=bool(standing.days[column]))
        standing.handicap[:, column] = shortfall.handicap(False), shortfall.handicap(True)
        if shortfall.is_quiet():
            del watch.shortfalls[name]
    return calm


def _check_clocks(watch: Watch, now_ns: int, scene: Scene) -> None:
    today, was = watch.today, watch.standing.ahead_h
    if not was.any() and ((scene.dark and scene.cold(now_ns)) or not (watch.residuals > clock.ODD).any()):
        return
    typical = np.log(today.level) + median((today.output - np.log(watch.profile.usual)).T)
    now = clock.shifts_h(today.hour, typical, watch.residuals, was)
    for column in np.flatnonzero(now != was):
        name, since_ns = watch.columns[column], int(today.hour[0]) * HOUR
        reel = Newsreel(name, scene.news)
        if was[column]:
            reel.tell(now_ns, watch.clocks.pop(name), since_ns)
            continue
        way = "ahead of" if now[column] > 0 else "behind"
        detail = f"its clock is {abs(now[column])} h {way} its peers', so it is watched for outages alone"
        watch.clocks[name] = Finding("clock", "bad_clock", since_ns, detail)
        reel.tell(now_ns, watch.clocks[name])
        if shortfall := watch.shortfalls.get(name):
            shortfall.dismiss(reel, now_ns)
    watch.standing.ahead_h = now.astype(np.int32)


def _end_faded(watch: Watch, fall: Fall, now_ns: int, scene: Scene) -> None:
    """A string that does better than a year ago by most of what is allowed for has no such loss any more."""
    gain = np.where(fall.year_on_year, -fall.loss, 0)
    for name, shortfall in watch.shortfalls.items():
        if shortfall.settled and gain[watch.columns.index(name)] > _FADED * shortfall.settled[-1].size:
            shortfall.end_settled(Newsreel(name, scene.news), now_ns)
