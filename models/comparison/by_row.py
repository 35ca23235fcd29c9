"""What a watch does with each row: set it against the reference, and look for outages."""

from typing import NamedTuple

import numpy as np

from stringwatch.models.comparison import outages
from stringwatch.models.comparison.findings import News, Newsreel
from stringwatch.models.comparison.hours import Hours, joined
from stringwatch.models.comparison.outages import Grade, Sight
from stringwatch.models.comparison.settings import LEAST_LIGHT, Settings
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.tracking.middle import OUT_BELOW, middle
from stringwatch.schemas.arrays import Bools, Floats, Ints

_HIGH_LIGHT = 0.6  # which is no dawn even by a clock two hours off
_ABRUPT_H = 0.2  # between longer readings, dusk too is abrupt
_TRACE_LIGHT = 0.01  # under which it is night
_LEAST_SIZE = 0.002  # of a peer's output, for an input whose size is not known yet

_YES, _NO, _NONE = np.ones(1, bool), np.zeros(1, bool), np.zeros(1)  # for every row


class Rows(NamedTuple):
    """One stretch, shaped (time,) or (time, column)."""

    time_ns: Ints
    hours: Floats  # that each stands for
    output: Floats  # NaN where it cannot be believed
    nominal: Floats  # (column,): sizes to go by until they are learnt, NaN if there is none
    limited: Bools  # clipped, curtailed or dark, so that it cannot show a loss
    snowy: Bools
    usable: Bools = _NO  # it is not dim, as far as is known from outside
    legible: Bools = _YES  # the meter can tell what it reads from nothing
    blur: Floats = _NONE  # the meter's resolution, as a share of what it reads
    voltage: Floats | None = None
    peak: float | None = None  # of the reference, if it need not be learnt


def look(watch: Watch, rows: Rows, settings: Settings, witnessed: bool) -> tuple[Sight, Floats]:
    """Also returns the reference. With `witnessed`, only the columns after the first make it."""
    share, usual = watch.profile.shares(rows.time_ns, rows.nominal)
    scaled = rows.output / share
    first = int(witnessed)
    unknown = np.isnan(usual)
    unlearnt = unknown[first:].all() or (unknown[first:].any() and not watch.profile.peak)
    references = (rows.output / np.where(unknown, 1, share) if unlearnt else scaled)[:, first:]
    if watch.clocks:  # its daylight would be the others' night
        on_time = np.where(watch.standing.ahead_h == 0, references, np.nan)
        references = np.where(np.isfinite(on_time).any(axis=1, keepdims=True), on_time, references)
    level = middle(references)
    expected = share * level[:, None]
    if unknown.any():  # it is what it reads, unless that is nothing
        least = _LEAST_SIZE / OUT_BELOW * level[:, None] * (np.nan if witnessed else 1)
        guess = np.where(rows.output < OUT_BELOW * least, level[:, None], rows.output)
        expected = np.where(unknown, guess, expected)
    light = level / np.fmax(rows.peak or watch.profile.peak_by_row(level), level)
    own_light = light[:, None] * np.fmin(share / usual, 1)
    if rows.peak or watch.standing.days.any():
        telling = own_light >= settings.faint_light
        told = np.where((light >= settings.sure_light)[:, None], Grade.SURE, Grade.FAINT + rows.usable)
    else:  # the peak so far may be no more than dawn
        telling, told = rows.usable & (light >= settings.sure_light)[:, None], np.array(Grade.SURE)
    ratio = rows.output / expected
    grade = np.where(telling & rows.legible[:, None], told, (light >= _TRACE_LIGHT)[:, None])
    grade = grade * np.isfinite(ratio)
    if watch.clocks:
        unsure = (watch.standing.ahead_h != 0) & (light < _HIGH_LIGHT)[:, None]
        abrupt = (grade >= Grade.FAINT) & (rows.hours <= _ABRUPT_H)[:, None]
        grade = np.where(unsure, abrupt * Grade.ABRUPT, grade)
    return Sight(rows.time_ns, rows.hours, light, rows.snowy, grade, ratio, rows.output, expected), level


def gather(watch: Watch, rows: Rows, sight: Sight, level: Floats, ends_ns: int | None) -> Hours | None:
    """The hours that ended. What an outage takes is not in them, so that no energy is counted twice."""
    ended = None
    if len(rows.time_ns):
        fit = (sight.ratio >= OUT_BELOW) & ~rows.limited & (sight.light >= LEAST_LIGHT)[:, None]
        if not (rows.peak or watch.standing.days.any()):
            fit &= rows.usable
        ended = watch.sums.add(rows.time_ns, rows.hours, level, rows.blur, fit, rows.output, rows.voltage)
    return joined(ended, watch.sums.close(ends_ns)) if ends_ns else ended


def follow_outages(watch: Watch, sight: Sight, settings: Settings, news: list[News]) -> None:
    """Of the columns that the sight has, which are the watch's first."""
    if not len(sight.time_ns):
        return
    count, bare_ns, dead = sight.ratio.shape[1], sight.bare_ns(settings), sight.dead()
    dead_columns = set(np.flatnonzero(dead.any(axis=0)).tolist())
    for column in sorted(dead_columns.union(map(watch.columns.index, watch.outages))):
        name = watch.columns[column]
        last_ns = np.maximum(np.maximum.accumulate(bare_ns[:, column]), watch.bare_ns[column])
        outage, reel = watch.outages.pop(name, None), Newsreel(name, news)
        if outage := outages.follow(outage, sight, column, last_ns, settings, reel):
            watch.outages[name] = outage
    watch.bare_ns[:count] = np.maximum(watch.bare_ns[:count], bare_ns.max(axis=0))
