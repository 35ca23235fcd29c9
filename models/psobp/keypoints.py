"""Open-circuit voltage, short-circuit current and the maximum power point of a raw I-V sweep."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats

MIN_POINTS = 10
_END = 0.2  # a sweep must come this near to each axis, as a share of its range
_SCAN_START, _SCAN_END = 0.65, 0.5  # an inverter's scan stops sooner: these leave both sides of the knee
_WIDEST_GAP = 0.15  # beside the maximum power point, as a share of the voltage range
_STEP = 0.03  # the least dent, as a share of Isc, that counts as a step
_NOISIEST = 0.04  # of Isc, from point to point
_MARKER = 1e6  # no tracer reads so many volts or amperes


class KeyPoints(NamedTuple):
    v_oc: float
    i_sc: float
    p_mp: float
    v_mp: float
    stepped: bool = False  # a bypass diode conducts over part of the curve


def key_points(voltage_v: ArrayLike, current_a: ArrayLike, scanned: bool = False) -> KeyPoints:
    """The points may be noisy, repeated and in any order, and the curve stepped.

    Raises BadInput for what is not a whole I-V curve. A `scanned` one is carried on to the axes.
    """
    volts, amps = _tidy(np.asarray(voltage_v, float), np.asarray(current_a, float))
    top_v, top_a = volts[-1], float(np.median(amps[:5]))
    if top_v <= 0 or top_a <= 0:
        raise BadInput("the sweep carries no power: trace the string in sunlight")
    if volts[0] > (_SCAN_START if scanned else _END) * top_v:
        raise BadInput(f"the sweep starts at {volts[0]:.4g} V: trace it from short circuit")
    if amps[volts >= 0.9 * top_v].min() > (_SCAN_END if scanned else _END) * top_a:
        raise BadInput(f"the sweep ends at {amps[-1]:.4g} A: trace it to open circuit")
    # Before the knee, where noise in the voltage cannot disorder the current.
    level = amps[: max(3, int(np.searchsorted(volts, 0.65 * top_v)))] / top_a
    if (noise := float(np.median(np.abs(np.diff(level))))) > _NOISIEST:
        raise BadInput(f"the current jumps by {noise:.0%} from point to point: trace it in steady light")
    if (level - np.minimum.accumulate(level)).max() > 0.25:
        raise BadInput("the current rises with the voltage: trace the string again in steady light")
    flat = slice(max(3, int(np.searchsorted(volts, _END * top_v))))
    # Far from the axis a line would magnify noise, and the curve is flat anyway.
    i_sc = _at_zero(volts[flat], amps[flat]) if not scanned else top_a
    p_mp, v_mp = _peak(volts, amps)
    v_oc = _open_circuit(volts, amps, v_mp, p_mp / v_mp)
    if not (v_mp < v_oc < 1.2 * top_v and p_mp < v_oc * i_sc):
        raise BadInput("the sweep is not shaped like an I-V curve: check the tracer's leads and range")
    return KeyPoints(v_oc, i_sc, p_mp, v_mp, _stepped(volts / v_oc, amps / i_sc, noise))


def _tidy(volts: Floats, amps: Floats) -> tuple[Floats, Floats]:
    """Sorted by voltage, with generated current positive, and without lone spikes."""
    known = (np.abs(volts) < _MARKER) & (np.abs(amps) < _MARKER)
    volts, amps = volts[known], amps[known]
    if len(volts) < MIN_POINTS:
        raise BadInput(f"the sweep has {len(volts)} usable points: trace at least {MIN_POINTS}")
    if np.median(amps[volts <= np.median(volts)]) < 0:
        amps = -amps
    near = np.abs(volts) <= 2 * np.quantile(np.abs(volts), 0.9)
    order = np.lexsort((-amps[near], volts[near]))
    volts, amps = volts[near][order], amps[near][order]
    # A running median leaves a falling curve as it is, steps included.
    padded = np.r_[amps[2], amps[1], amps, amps[-1], amps[-1]]
    smooth = np.median(sliding_window_view(padded, 5), axis=1)
    return volts, np.where(np.abs(amps - smooth) > 0.1 * np.abs(smooth).max(), smooth, amps)


def _at_zero(x: Floats, y: Floats) -> float:
    """Where the least-squares line meets x = 0."""
    offsets = x - x.mean()
    slope = offsets @ y / (offsets @ offsets) if np.ptp(x) > 0 else 0.0
    return float(y.mean() - slope * x.mean())


def _open_circuit(volts: Floats, amps: Floats, v_mp: float, i_mp: float) -> float:
    # A tracer may run on past open circuit, reading nothing.
    spent = np.flatnonzero((amps <= 0.005 * i_mp) & (volts > v_mp))
    if len(spent) and volts[spent[0]] < 0.98 * volts[-1] and amps[spent[0] :].max() < 0.05 * i_mp:
        volts, amps = volts[: spent[0] + 1], amps[: spent[0] + 1]
    # Under deep shade the last step is low and long: only its falling edge leads to the axis.
    edge = (volts >= 0.95 * volts[-1]) & (amps < 0.4 * i_mp)
    edge[-2:] = True
    return max(_at_zero(amps[edge], volts[edge]), 0.97 * float(volts[amps > 0][-1]))


def _peak(volts: Floats, amps: Floats) -> tuple[float, float]:
    """Power and voltage at the highest peak. The highest single point would be biased up by noise."""
    watts = volts * amps.clip(0)
    best = int(watts.argmax())
    if watts[best] <= 0 or np.diff(volts[max(best - 1, 0) : best + 2]).max() > _WIDEST_GAP * volts[-1]:
        raise BadInput("the sweep has too few points near maximum power: trace it in finer steps")
    offsets = volts / volts[best] - 1
    near = (np.abs(offsets) < 0.1) & (watts > 0.85 * watts[best])
    if len(np.unique(offsets[near].round(2))) < 6:
        return float(watts[best]), float(volts[best])
    grid = np.linspace(offsets[near][0], offsets[near][-1], 201)
    curve = np.polyval(np.polyfit(offsets[near], watts[near], 3), grid)
    return float(curve.max()), float(volts[best] * (1 + grid[curve.argmax()]))


def _stepped(volts: Floats, amps: Floats, noise: float) -> bool:
    """An evenly lit string's curve bulges outwards all along, so none of it lies under one of its chords."""
    grid, reach = np.linspace(0, 0.985, 100), np.arange(1, 50)[:, None]
    curve = np.convolve(np.interp(grid, volts, amps), np.ones(3) / 3, "valid")
    padded, middle = np.pad(curve, 50, constant_values=-np.inf), np.arange(len(curve)) + 50
    dent = (padded[middle - reach] + padded[middle + reach]) / 2 - curve
    return bool(dent.max() > max(_STEP, 5 * noise))
