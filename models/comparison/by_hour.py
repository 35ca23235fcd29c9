"""What a watch does with each hour: find its residuals, and weigh them as evidence of a loss."""

from collections.abc import Callable
from functools import cache
from math import exp, nan
from typing import NamedTuple

import numpy as np

from stringwatch.models.comparison.cusum import Cusum, evidence
from stringwatch.models.comparison.diagnosis import Hour
from stringwatch.models.comparison.findings import News, Newsreel
from stringwatch.models.comparison.history import ALIKE
from stringwatch.models.comparison.hours import Hours, joined
from stringwatch.models.comparison.losses import Context, Shortfall
from stringwatch.models.comparison.pace import worth
from stringwatch.models.comparison.residuals import Asking, Cases
from stringwatch.models.comparison.settings import Settings
from stringwatch.models.comparison.watch import Watch
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.times import HOUR

_MOST_PEERS = 8
_YEAR_DAYS = 330  # of learning, after which every season has been seen
_OF_NAMEPLATE, _NAMEPLATE_NOISE = 0.8, 0.08  # what a sound array makes at least
# What is added to the least noise: by each unit of distance to the alike hours, and by the meter's steps.
_NOISE_BY_DISTANCE, _NOISE_BY_BLUR = 0.5, 0.5
_VOLTAGE_NOISE = 0.4  # of the output's
_PARTIAL_LIGHT = 0.15  # under which no hour speaks for or against a loss in some hours


class Scene(NamedTuple):
    """What a watch is told of one stretch."""

    settings: Settings
    peak: float
    cold: Callable[[int], bool]  # at a time
    dark: bool
    modules: Callable[[str], int | None]
    news: list[News]
    # The first column's share by the plant file. It stands in for a normal until a healthy day is known.
    nameplate: float = nan


def judge(watch: Watch, hours: Hours | None, scene: Scene) -> Asking[None]:
    if hours is None:
        return
    # Output and voltage, for each column.
    residual, noise = np.full((2, len(hours.hour), 2, len(watch.columns)), np.nan)
    judged = np.flatnonzero(np.isfinite(watch.profile.usual))
    if len(judged) > 1 and watch.history.slots:
        found = yield _cases(watch, hours, judged, scene.settings)
        shape = len(hours.hour), -1, len(judged)
        quantities = found.value.reshape(shape).shape[1]
        residual[:, :quantities, judged] = found.value.reshape(shape)
        noise[:, :quantities, judged] = found.noise.reshape(shape)
    if scene.nameplate > 0 and not watch.standing.days[0]:
        residual[:], noise[:, 0, 0] = np.nan, _NAMEPLATE_NOISE
        residual[:, 0, 0] = hours.output[:, 0] - np.log(_OF_NAMEPLATE * scene.nameplate)
    _weigh(watch, hours, residual, noise, scene)
    watch.today = joined(watch.today, hours) or hours
    watch.residuals = np.concatenate((watch.residuals, residual[:, 0]))


def _cases(watch: Watch, hours: Hours, judged: Ints, settings: Settings) -> Cases:
    alike = watch.history.alike(hours.hour, hours.level, settings.other_sky)
    standing, peers = watch.standing, _peers(len(judged))
    quantities = alike.values.shape[2]
    now = np.stack((hours.output, hours.voltage), axis=1) + standing.handicap
    suspect = (standing.trusted_until > 0) & (alike.hour[:, :, None, None] >= standing.trusted_until)
    changes = np.where(suspect, np.nan, now[:, None, :quantities] - alike.values)[..., judged]
    changes = changes.transpose(0, 2, 3, 1)  # hour, quantity, column, alike hour
    beside = changes[:, :, :, None] - changes[:, :, peers]
    least = settings.least_noise * np.hypot(1, _NOISE_BY_DISTANCE * alike.distance)
    if settings.most_duller is not None:
        least = np.hypot(least, alike.duller)
        beside[alike.duller > settings.most_duller] = np.nan
    least = np.column_stack((np.hypot(least, _NOISE_BY_BLUR * hours.blur), _VOLTAGE_NOISE * least))
    return Cases(
        beside.reshape(-1, peers.shape[1], ALIKE),
        np.tile(standing.doubted[judged][peers], (len(hours.hour) * quantities, 1)),
        np.repeat(least[:, :quantities], len(judged)),
    )


@cache
def _peers(count: int) -> Ints:
    """Spread over the whole group, since neighbours in it tend to fail together."""
    steps = np.unique(np.linspace(1, count - 1, _MOST_PEERS).round().astype(int))
    return np.asarray((np.arange(count)[:, None] + steps) % count)


def _weigh(watch: Watch, hours: Hours, residual: Floats, noise: Floats, scene: Scene) -> None:
    loss, most, of_voltage, share = np.array(scene.settings.hypotheses).T[..., None]
    residual, light, quantity = residual.copy(), hours.level / scene.peak, of_voltage[:, 0].astype(int)
    residual[:, 0] -= watch.standing.bias
    residual[(watch.standing.ahead_h != 0) | (noise > scene.settings.most_noise)] = np.nan
    weights = np.nan_to_num(evidence(residual[:, quantity], noise[:, quantity], loss, most, share))
    weights *= np.array([worth(each) for each in hours.lasted_h.max(axis=1).tolist()])[:, None, None]
    cold = [scene.cold(time_ns) for time_ns in hours.known_ns.tolist()]
    weights[light < _PARTIAL_LIGHT] *= share == 1
    weights[cold] = np.where(share < 1, np.minimum(weights[cold], 0), weights[cold])
    shared = list(zip(hours.hour.tolist(), hours.known_ns.tolist(), light.tolist(), cold, strict=True))
    for column, suspect in enumerate((weights > 0).any(axis=(0, 1)).tolist()):
        name = watch.columns[column]
        if not suspect and name not in watch.shortfalls:
            continue
        shortfall = watch.shortfalls.pop(name, None) or Shortfall([Cusum() for _ in loss])
        reel, modules = Newsreel(name, scene.news), scene.modules(name)
        familiar = bool(watch.standing.days[column] >= _YEAR_DAYS)
        own = weights, residual, noise, hours.voltage, hours.made, hours.lasted_h
        for (hour, known_ns, lit, is_cold), weight, off, scatter, volts, made, lasted_h in zip(
            shared, *(each[..., column].tolist() for each in own), strict=True
        ):
            if off[0] != off[0] or (max(weight) <= 0 and shortfall.is_quiet()):
                continue
            volts = exp(volts) if volts == volts else nan
            seen = Hour(hour * HOUR, off[0], scatter[0], off[1], scatter[1], volts, made, lasted_h, lit)
            context = Context(scene.settings, reel, known_ns, is_cold, familiar, modules)
            shortfall.step(seen, weight, context)
        if not shortfall.is_quiet():
            watch.shortfalls[name] = shortfall
