"""Polls that read 0 on every input while the inverter's AC output goes on: the logger got no answer."""

from dataclasses import dataclass
from math import nan

import numpy as np

from stringwatch.models.tracking.scans import NO_PEAK, previous, running_peak
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from stringwatch.stages.quality.sheet import NIGHT, Sheet
from stringwatch.stages.quality.spells import latest, latest_ns

# Standby, or a meter's offset: in watts, and as a share of the peak.
_STANDBY_W, _STANDBY = 50.0, 0.03
# Under this share of the peak, so much more AC than DC is a battery that takes over.
_DUSK, _MORE = 0.25, 1.1
_FROZEN_NS = HOUR
# The two sides are sampled at different moments, so they must be this far apart for this long.
_APART, _APART_NS = 1.5, 30 * MINUTE
# The sun has not come back so soon after the strings faded, and does not shine for so long.
_AFTER_DUSK_NS, _LONGEST_DAY_NS = 2 * HOUR, 20 * HOUR
# For so long, AC output that had another source is no witness. A battery may be idle for a day or two.
_DOUBTED_NS = 3 * DAY


@dataclass
class _Memory:
    ac_peak: float = NO_PEAK
    dc_peak: float = NO_PEAK
    ac_w: float = nan
    changed_ns: int = 0  # the AC value
    on_ns: int = 0  # the AC output began
    was_on: bool = False
    faded: float = 0.0  # 1 if the strings' last output was that of dusk
    produced_ns: int = 0
    soc_pct: float = nan  # at that time
    apart_ns: int = 0  # the two sides parted
    was_apart: bool = False
    doubted_ns: int = 0


def refuse(sheet: Sheet) -> None:
    if (ac_w := sheet.witness(AC_POWER)) is None:
        return
    memory, time_ns = _Memory(**sheet.lane.get("ac_output", {})), sheet.time_ns
    total = np.fmax(sheet.output, 0).sum(axis=1)
    ac_peak, memory.ac_peak = running_peak(ac_w, sheet.age_h, memory.ac_peak)
    dc_peak, memory.dc_peak = running_peak(total, sheet.age_h, memory.dc_peak)
    standby_w, producing = np.maximum(_STANDBY * ac_peak, _STANDBY_W), total > 0
    fed = (ac_w > _MORE * total) & (sheet.unit == "W")
    dusk = total < np.where(fed, _DUSK, _STANDBY) * dc_peak
    faded, memory.faded = latest(dusk * 1.0, producing, memory.faded)
    produced_ns, memory.produced_ns = latest_ns(time_ns, producing, memory.produced_ns)

    before_w = memory.ac_w
    known_w, memory.ac_w = latest(ac_w, np.isfinite(ac_w), before_w)
    changed_ns, memory.changed_ns = latest_ns(
        time_ns, known_w != previous(known_w, before_w), memory.changed_ns
    )
    alive = (changed_ns > produced_ns) & (time_ns - changed_ns <= _FROZEN_NS)

    on = ac_w > standby_w
    dark = (faded > 0) & (time_ns - produced_ns <= _AFTER_DUSK_NS)
    if sheet.irradiance is not None:
        dark = np.where(np.isnan(sheet.irradiance), dark, sheet.irradiance < 1000 * NIGHT)
    apart = on & dark & ~producing
    if sheet.unit == "W":
        differ = (ac_w > _APART * total + standby_w) | (total > _APART * ac_w + standby_w)
        apart |= differ & producing & ~np.isnan(sheet.output).any(axis=1)
    witness = on & alive & ~apart & ~_has_another_source(sheet, on, apart, memory) & (dc_peak > sheet.floor)
    witness &= ~_discharged(sheet, producing, memory)
    sheet.lane["ac_output"] = vars(memory)
    sheet.refuse("zero_poll", (witness & ~producing & ~sheet.daily)[:, None] & (sheet.output <= 0))


def _has_another_source(sheet: Sheet, on: Bools, apart: Bools, memory: _Memory) -> Bools:
    """A battery, or inputs that are not in this group."""
    time_ns = sheet.time_ns
    on_ns, memory.on_ns = latest_ns(time_ns, on & ~previous(on, memory.was_on), memory.on_ns)
    apart_ns, memory.apart_ns = latest_ns(
        time_ns, apart & ~previous(apart, memory.was_apart), memory.apart_ns
    )
    memory.was_on, memory.was_apart = bool(on[-1]), bool(apart[-1])
    shown = apart & (time_ns - apart_ns >= _APART_NS) | on & (time_ns - on_ns >= _LONGEST_DAY_NS)
    doubted_ns, memory.doubted_ns = latest_ns(time_ns, shown, memory.doubted_ns)
    return np.asarray((doubted_ns > 0) & (time_ns - doubted_ns <= _DOUBTED_NS))


def _discharged(sheet: Sheet, producing: Bools, memory: _Memory) -> Bools:
    """Since the strings last produced."""
    soc_pct: Floats | None = sheet.witness(BATTERY_SOC)
    if soc_pct is None:
        return np.zeros_like(producing)
    then_pct, memory.soc_pct = latest(soc_pct, producing & np.isfinite(soc_pct), memory.soc_pct)
    return np.asarray(soc_pct < then_pct)
