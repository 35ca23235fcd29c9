"""A loss that comes too slowly to be a step, seen as a string's falling share of its peers' power."""

import numpy as np

from stringwatch.models.baseline.light import forgive, in_strong_light
from stringwatch.models.baseline.normal import Normal
from stringwatch.models.baseline.table import Record, Records, fields
from stringwatch.schemas.arrays import Floats

_CHECK_S = 10  # long enough to even out a cloud's edge, which reaches one string after another
_CHECKS = 24
_LEAST_CHECKS = 3
_LEAST_STRINGS = 3
_LOSS, _RECOVERED = 0.15, 0.93
_MENDED = 0.98

# `due` is the share that a string had before it fell behind, and 0 for every other string.
CREEP = fields("clock", "energy", "upset", "due", "ratio", "lasted", "lost_wh", ("history", _CHECKS))


def ticks_a_check(tick_s: float) -> int:
    return max(1, round(_CHECK_S / tick_s))


def add_tick(creep: Record, kept: Record, now: Record, tick_s: float) -> None:
    creep.clock += 1
    creep.energy += now.measured_w if now.ready and not now.paused else np.nan
    creep.upset += kept.alarm
    if creep.due > 0:
        creep.lasted += 1
        loss_w = now.measured_w * (1 / creep.ratio - 1)
        if now.ready and loss_w > 0:
            creep.lost_wh += loss_w * (tick_s / 3600)


def check(creep: Records, normal: Normal) -> None:
    """Compare the strings' energy since the last check, and begin the next."""
    if len(creep) >= _LEAST_STRINGS:
        with np.errstate(all="ignore"):
            _compare(creep, normal)
    creep["clock"] = creep["energy"] = creep["upset"] = 0


def _compare(creep: Records, normal: Normal) -> None:
    energy, history, due, ratio = creep["energy"], creep["history"].T, creep["due"], creep["ratio"]
    usable = (energy > 0) & in_strong_light(normal.kept, normal.pace)
    sound = usable & (creep["upset"] == 0) & (due == 0)
    if sound.sum() < _LEAST_STRINGS - 1:
        return
    share = energy / np.median(energy[sound])
    earlier = np.where((history > 0).sum(axis=0) >= _LEAST_CHECKS, _oldest(history), np.nan)
    # A step whose end was too slow to be seen is over when the string has its share again.
    for at in np.flatnonzero(usable & (creep["upset"] == creep["clock"]) & (share > _MENDED * earlier)):
        forgive(normal.kept[at])
    # A string that was ahead, say while its peers were in shade, may fall back to them.
    earlier = np.minimum(earlier, 1)
    history[:, sound] = np.vstack([history[1:], share])[:, sound]
    for at in np.flatnonzero(sound & (share < (1 - _LOSS) * earlier)):
        series = history[:, at][history[:, at] > 0] / earlier[at]
        if _has_fallen(series):
            checks = len(series) - 1 - np.flatnonzero(series > _RECOVERED)[-1]
            due[at], history[:, at] = earlier[at], 0
            creep["lasted"][at], creep["lost_wh"][at] = checks * ticks_a_check(normal.pace.tick_s), 0
    ratio[:] = np.where(usable & (due > 0), share / due, ratio)
    due[ratio > _RECOVERED] = 0


def _oldest(history: Floats) -> Floats:
    """For each string, the median of its first checks that are still on record."""
    first = np.minimum((history > 0).argmax(axis=0), _CHECKS - _LEAST_CHECKS)
    oldest: Floats = np.median(
        np.take_along_axis(history, first + np.arange(_LEAST_CHECKS)[:, None], 0), axis=0
    )
    return oldest


def _has_fallen(series: Floats) -> bool:
    """Page and Hinkley's test, which one or two low checks do not pass unless they are very low."""
    from river.drift import PageHinkley  # a second to import, so not before a string has fallen behind

    test = PageHinkley(min_instances=_LEAST_CHECKS, delta=0.02, threshold=0.3, mode="down")
    for value in series.tolist():
        test.update(value)
        if test.drift_detected:
            return True
    return False
