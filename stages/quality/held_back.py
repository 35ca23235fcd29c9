"""A group that is given nowhere to send its power: its battery is full, or a limit is set."""

from dataclasses import dataclass, field
from math import nan

import numpy as np

from stringwatch.models.tracking.scans import NO_PEAK, previous, running_peak
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC, POWER_LIMIT
from stringwatch.schemas.times import DAY, HOUR, LONGEST_STEP_NS, MINUTE
from stringwatch.stages.quality.sheet import LOW_LIGHT, NIGHT, Sheet
from stringwatch.stages.quality.spells import latest, latest_ns

# Few batteries are set to stop charging under 80%.
_LOWEST_TOP_PCT = 78
# Points under its top. Charging resumes only when the charge has sunk a little.
_FULL_WITHIN, _STILL_FULL_WITHIN = 1.5, 5
# Shares of the limit. DC is a little over it, and a controller hunts a little under it.
_UNDER_LIMIT, _OVER_LIMIT = 0.9, 1.15
# Shares of what the light would give. A reason that never goes away excuses only a deep fall or a stop.
_FALLEN, _FALLEN_DEEPLY = 0.9, 0.5
_LASTING_NS = DAY + 6 * HOUR
_OBEYED_NS = 30 * MINUTE  # after a limit is set
# Shares of the peak. Nightfall does not take the first to the second in one step.
_ABRUPT, _STOPPED = 0.05, 0.005
_AFTERNOON_NS = 8 * HOUR


@dataclass
class _Memory:
    known: dict[str, tuple[float, int]] = field(default_factory=dict)  # each witness's last value and time
    soc_peak: float = NO_PEAK
    limit_w: float = nan
    light: float = 0.0  # of the last output
    # When each was last so.
    full_ns: int = 0
    drawn_ns: int = 0
    set_ns: int = 0
    ignored_ns: int = 0  # the limit
    free_ns: int = 0
    produced_ns: int = 0


def at_limit(sheet: Sheet) -> Bools:
    """The rows in which the output stands at a limit above 0."""
    if (limit_w := sheet.witness(POWER_LIMIT)) is None:
        return np.zeros(len(sheet.time_ns), bool)
    output_w = _output_w(sheet)
    return np.asarray((output_w > _UNDER_LIMIT * limit_w) & (output_w < _OVER_LIMIT * limit_w))


def check(sheet: Sheet, own_light: Floats, light: Floats) -> Floats:
    """`own_light` is the output over its peak. Returns `light`, in which a stop by day is not night."""
    if not (BATTERY_SOC in sheet.extra or POWER_LIMIT in sheet.extra or "held_back" in sheet.lane):
        return light
    time_ns = sheet.time_ns
    memory = _Memory(**sheet.lane.get("held_back", {"free_ns": sheet.lane["first_ns"]}))
    producing = own_light > _STOPPED
    produced_ns, memory.produced_ns = latest_ns(time_ns, producing, memory.produced_ns)
    last_light, memory.light = latest(own_light, producing, memory.light)

    reason = _battery_is_full(sheet, memory) | _limit_binds(sheet, own_light, producing, memory)
    free_ns, memory.free_ns = latest_ns(time_ns, ~reason, memory.free_ns)
    sun = np.full(len(light), np.nan) if sheet.irradiance is None else sheet.irradiance / 1000
    deeply = np.where(np.isnan(sun), _STOPPED, _FALLEN_DEEPLY * sun)
    fallen = np.where(time_ns - free_ns > _LASTING_NS, deeply, _FALLEN * np.fmin(sun, 1))
    held = reason & (own_light < fallen) & ~(sun < NIGHT) & (time_ns - produced_ns <= _LASTING_NS)
    held &= ~sheet.daily
    sheet.mark("curtailed", held[:, None])
    sheet.lane["held_back"] = vars(memory)

    by_day = (last_light >= _ABRUPT) & (time_ns - produced_ns <= _AFTERNOON_NS) | sheet.live().any(axis=1)
    return np.where(held & by_day & ~producing & np.isnan(sun), LOW_LIGHT, light)


def _battery_is_full(sheet: Sheet, memory: _Memory) -> Bools:
    soc_pct = _bridged(sheet, BATTERY_SOC, 100.5, memory)
    top_pct, memory.soc_peak = running_peak(soc_pct, sheet.age_h, memory.soc_peak)
    full = soc_pct >= np.maximum(top_pct - _FULL_WITHIN, _LOWEST_TOP_PCT)
    drawn = ~(soc_pct >= top_pct - _STILL_FULL_WITHIN)
    full_ns, memory.full_ns = latest_ns(sheet.time_ns, full, memory.full_ns)
    drawn_ns, memory.drawn_ns = latest_ns(sheet.time_ns, drawn, memory.drawn_ns)
    return np.asarray(full_ns > drawn_ns)


def _limit_binds(sheet: Sheet, own_light: Floats, producing: Bools, memory: _Memory) -> Bools:
    """Output may stand over a limit on exports, by what the site itself uses."""
    time_ns, limit_w = sheet.time_ns, _bridged(sheet, POWER_LIMIT, np.inf, memory)
    set_ns, memory.set_ns = latest_ns(time_ns, limit_w != previous(limit_w, memory.limit_w), memory.set_ns)
    memory.limit_w = float(limit_w[-1])
    output_w = _output_w(sheet)
    # Some devices give 0 for no limit. That shows when they go on producing.
    ignored = (limit_w == 0) & (own_light >= _FALLEN_DEEPLY) & (time_ns - set_ns >= _OBEYED_NS)
    ignored_ns, memory.ignored_ns = latest_ns(time_ns, ignored, memory.ignored_ns)
    over = producing & (output_w > _UNDER_LIMIT * limit_w)
    return np.where(limit_w == 0, ignored_ns < set_ns, over)


def _output_w(sheet: Sheet) -> Floats:
    """On the AC side where that is known, but nothing while the strings give nothing."""
    total = np.fmax(sheet.output, 0).sum(axis=1)
    output_w = total if sheet.unit == "W" else np.full(len(total), np.nan)
    if (ac_w := sheet.witness(AC_POWER)) is not None:
        output_w = np.where(np.isnan(ac_w) | (total <= 0), output_w, ac_w)
    return output_w


def _bridged(sheet: Sheet, name: str, most: float, memory: _Memory) -> Floats:
    """A witness's values, held over a poll or two that it missed."""
    values = sheet.witness(name)
    values = np.full(len(sheet.time_ns), np.nan) if values is None else values
    good, (last, last_ns) = (values >= 0) & (values <= most), memory.known.get(name, (nan, 0))
    (values, last), (known_ns, last_ns) = latest(values, good, last), latest_ns(sheet.time_ns, good, last_ns)
    memory.known[name] = last, last_ns
    return np.where(sheet.time_ns - known_ns <= LONGEST_STEP_NS, values, np.nan)
