"""Each string's own boost converter and tracker, stepped every millisecond."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stringwatch.models.physics.array import Array
from stringwatch.models.physics.curves import Curves
from stringwatch.models.physics.habits import bears_on, running_share, scan_voltage
from stringwatch.models.physics.injection import SCANS, Fault
from stringwatch.models.physics.weather import PassingClouds
from stringwatch.schemas.arrays import Bools, Floats

STEPS = 1000  # a second
COARSE_STEPS = 200  # for long runs
_MOVES = 20  # of the tracker, a second
_MOVE = 0.004  # of the rated voltage
_LOOP_RAD, _DAMPING = 0.25, 0.7  # the voltage loop: 40 Hz
_GRID_HZ = 50
# Amplitudes at twice the grid frequency, as shares of the voltage at rated power.
_GRID_RIPPLE, _RIPPLE_PER_SENSOR_ERROR = 0.0005, 0.014
_SAG_EVERY_S, _LINK_HOLDS_S = 0.6, 0.03


@dataclass(frozen=True, slots=True)
class Trace:
    """One second, each (strings, steps + 1): the last value is also the first of the next second."""

    voltage: Floats
    current: Floats
    switching: Floats  # 1 while the converter switches


class Converters:
    """Perturb-and-observe trackers, each setting the reference of a PI voltage loop."""

    def __init__(
        self,
        array: Array,
        sky: PassingClouds,
        faults: Mapping[int, Sequence[Fault]],
        rng: np.random.Generator,
        coarse: bool = False,
    ) -> None:
        self._coarse, self.steps = coarse, COARSE_STEPS if coarse else STEPS
        self._array, self._sky, self._faults, self._rng = array, sky, faults, rng
        self._rated_v = array.series * array.module.v_mp
        self._rated_w = array.series * array.parallel * array.module.p_mp
        light, temp = sky.at(np.zeros(1))
        self._reference = array.under(light[:, 0], temp[:, 0]).key_points.v_mp.copy()
        self._voltage, self._speed = self._reference.copy(), np.zeros(len(sky))
        self._move = rng.choice([-1.0, 1.0], len(sky)) * _MOVE * self._rated_v
        self._power = np.zeros(len(sky))
        self._grid_phase = rng.uniform(0, 2 * np.pi, (len(sky), 1))
        self._second = 0

    def advance(self) -> Trace:
        steps = np.arange(self.steps + 1)
        time_s = (self._second * self.steps + steps) / self.steps
        self._second += 1
        faults = {
            string: present
            for string, own in self._faults.items()
            if (present := [fault for fault in own if bears_on(fault, time_s[0], time_s[-1])])
        }
        curves = Curves(self._array, self._sky, faults, time_s, self._coarse)
        v_oc = curves.v_oc(steps)
        # With nothing connected, the converter drains its input capacitor.
        dead = v_oc < 0.01 * self._rated_v
        forced = np.where(dead, 0.007 * self._rated_v, np.nan)
        gain, slowness, switching = np.ones((3, *forced.shape))
        ripple = np.full(forced.shape, _GRID_RIPPLE)
        for string, own in faults.items():
            for fault in own:
                if not (on := fault.active(time_s)).any():
                    continue
                match fault.kind:
                    case "inverter_fault":
                        # A shorted leg collapses the DC link, which the string feeds via the boost diode.
                        forced[string, on] = fault.size(0.06, 0.01) * self._rated_v
                        switching[string, on] = 0
                    case "feedback_sensor_fault":
                        ripple[string, on] += _RIPPLE_PER_SENSOR_ERROR * fault.size(0.1, 0.3)
                    case "grid_anomaly":
                        phase = (time_s - fault.start_s) % _SAG_EVERY_S
                        on &= (phase >= _LINK_HOLDS_S) & (phase < fault.size(0.25, 0.45))
                        limit_w = self._rated_w * _ride_through(fault.size(0.6, 0.5))
                        forced[string, on] = np.fmin(forced[string], curves.curtailed(string, limit_w))[on]
                    case "mppt_controller_fault":
                        gain[string, on] *= 1 - fault.size(0.1, 0.3)
                    case "boost_controller_fault":
                        slowness[string, on] *= 1 + fault.size(0.1, 0.3)
            asked = self._habits(string, own, curves, time_s, v_oc[string])
            forced[string] = np.where(np.isnan(forced[string]), asked, forced[string])
        voltage = self._regulate(curves, forced, gain, slowness, np.where(dead, np.inf, v_oc))
        load = voltage * curves.current(voltage, steps) / self._rated_w
        voltage *= 1 + ripple * load * np.sin(4 * np.pi * _GRID_HZ * time_s + self._grid_phase)
        return Trace(voltage, curves.current(voltage, steps), switching)

    def _habits(
        self, string: int, own: Sequence[Fault], curves: Curves, time_s: Floats, v_oc: Floats
    ) -> Floats:
        """The voltage that they set in the tracker's place, or NaN. A converter that is off never scans."""
        scanned, limited, stopped = np.full((3, len(time_s)), np.nan)
        for habit in own:
            if habit.kind in ("start_up", "shutdown"):
                if (share := running_share(habit, time_s)).min() < 1:
                    ramp = curves.curtailed(string, share * curves.peak_w(string))
                    stopped = np.fmax(stopped, np.where(share > 0, ramp, v_oc))
            elif habit.kind in SCANS and (on := habit.active(time_s)).any():
                scanned[on] = scan_voltage(habit, time_s, v_oc, self._reference[string])[on]
            elif habit.kind == "export_limit" and (on := habit.active(time_s)).any():
                limited[on] = curves.curtailed(string, self._rated_w * habit.size(0.8, 0.2))[on]
        return np.where(np.isnan(scanned) | ~np.isnan(stopped), np.fmax(limited, stopped), scanned)

    def _regulate(
        self, curves: Curves, forced: Floats, gain: Floats, slowness: Floats, v_oc: Floats
    ) -> Floats:
        pull = np.ascontiguousarray((_LOOP_RAD**2 * gain / slowness).T)
        keep = np.ascontiguousarray((1 - 2 * _DAMPING * _LOOP_RAD * gain).T)
        if self._coarse:  # too long a step for the loop's ringing: only its decay is left
            pull[:], keep[:] = 1 - np.exp(-_DAMPING * _LOOP_RAD * STEPS / self.steps), 0
        trace, period = np.empty((self.steps + 1, len(forced))), self.steps // _MOVES
        trace[0] = self._voltage
        for start in range(0, self.steps, period):
            held = forced[:, start : start + period].T
            target = np.where(np.isnan(held), self._reference, held)
            for step in range(start, start + period):
                self._speed = keep[step] * self._speed + pull[step] * (target[step - start] - trace[step])
                trace[step + 1] = trace[step] + self._speed
            seen = np.array([start + period // 2, start + period])
            volts = trace[seen].T.clip(0, v_oc[:, seen])
            self._track(
                volts * curves.current(volts, seen), np.asarray(np.isnan(held).all(0)), v_oc[:, seen[1]]
            )
        self._voltage = trace[-1].copy()
        return np.ascontiguousarray(trace.T).clip(0, v_oc)

    def _track(self, power: Floats, free: Bools, v_oc: Floats) -> None:
        """The second half of a period shows what the light alone did, which is taken off the first."""
        middle, end = (power + self._rng.normal(0, 1e-4 * self._rated_w, power.shape)).T
        worse = (middle - self._power) - (end - middle) < 0
        self._move = np.where(worse, -self._move, self._move)
        self._power = end
        moved = np.where(self._reference > 0.97 * v_oc, 0.8 * v_oc, self._reference + self._move)
        self._reference = np.where(free, np.maximum(moved, 0.1 * self._rated_v), self._reference)


def _ride_through(grid_voltage: float) -> float:
    """The share of rated power left in a sag, when reactive current at twice the dip comes first."""
    return grid_voltage * float(np.sqrt(max(0.0, 1 - (2 * (1 - grid_voltage)) ** 2)))
