"""The I-V curves that converters work on, a second at a time."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from stringwatch.models.physics.array import Array, Circuit
from stringwatch.models.physics.injection import Fault, spells
from stringwatch.models.physics.weather import PassingClouds
from stringwatch.schemas.arrays import Floats, Ints

_KNOTS = 10  # solved curves a second
_POINTS = 64
# Of the table that a long run looks a healthy string's curves up in.
_LIGHT_WM2, _TEMP_C = np.linspace(10, 1400, 140), np.linspace(-20, 90, 56)


def _grid(array: Array) -> Floats:
    """Even steps in voltage squared put most points at the knee."""
    return np.asarray(1.25 * array.series * array.module.v_oc * np.sqrt(np.linspace(0, 1, _POINTS)))


@cache
def _table(array: Array) -> Floats:
    """(light, temperature, point): the current at each voltage of the grid, and then `v_oc`."""
    circuit = array.under(_LIGHT_WM2[:, None], _TEMP_C)
    return np.dstack([circuit.current(_grid(array)), circuit.v_oc]).astype(np.float32)


def _looked_up(array: Array, light: Floats, temp: Floats) -> tuple[Floats, Floats]:
    table, sides = _table(array), []
    for values, grid in ((light, _LIGHT_WM2), (temp, _TEMP_C)):
        place = np.interp(values, grid, np.arange(len(grid)))
        below = np.minimum(place.astype(int), len(grid) - 2)
        late = (place - below).astype(np.float32)[..., None]
        sides.append(((below, 1 - late), (below + 1, late)))
    mixed = np.sum([table[row, column] * (a * b) for row, a in sides[0] for column, b in sides[1]], axis=0)
    return mixed[..., :-1], mixed[..., -1]


class Curves:
    """A second of every string's I-V curves, for each set of array faults that it has in that second."""

    def __init__(
        self,
        array: Array,
        sky: PassingClouds,
        faults: Mapping[int, Sequence[Fault]],
        time_s: Floats,
        tabulated: bool,
    ) -> None:
        self._steps, self._knot = np.arange(len(time_s)), (len(time_s) - 1) // _KNOTS
        self._knots = self._steps[:: self._knot]
        light, temp = sky.at(time_s[self._knots])
        self.grid = _grid(array)
        self.top = self.grid[-1]
        self.layer = np.repeat(np.arange(len(sky))[:, None], len(time_s), 1)

        def solved(circuit: Circuit) -> tuple[Floats, Floats]:
            return circuit.current(self.grid), circuit.v_oc

        layers = [_looked_up(array, light, temp) if tabulated else solved(array.under(light, temp))]
        for string, own in faults.items():
            for when, present in spells(own, array, time_s):
                self.layer[string, when] = len(sky) + len(layers) - 1
                layers.append(solved(array.under(light[[string]], temp[[string]], present)))
        self.amps, self._v_oc = (np.concatenate(each) for each in zip(*layers, strict=True))

    def _between(self, steps: Ints) -> tuple[Ints, Floats]:
        knot = np.minimum(steps // self._knot, _KNOTS - 1)
        return self.layer[:, steps] * self.amps.shape[1] + knot, steps / self._knot - knot

    def v_oc(self, steps: Ints) -> Floats:
        row, late = self._between(steps)
        return np.asarray(self._v_oc.take(row) * (1 - late) + self._v_oc.take(row + 1) * late)

    def current(self, voltage: Floats, steps: Ints) -> Floats:
        row, late = self._between(steps)
        point = np.minimum(((voltage / self.top) ** 2 * (_POINTS - 1)).astype(int), _POINTS - 2)
        share = (voltage - self.grid[point]) / np.diff(self.grid)[point]
        index = row * _POINTS + point
        before, after = (
            self.amps.take(at) * (1 - share) + self.amps.take(at + 1) * share
            for at in (index, index + _POINTS)
        )
        return np.asarray(np.maximum(before + (after - before) * late, 0))

    def curtailed(self, string: int, limit_w: float | Floats) -> Floats:
        """At each step, the voltage above the peak that gives `limit_w`; NaN if the peak is below it."""
        power, limits = self._power(string), np.broadcast_to(limit_w, len(self._steps))[self._knots]
        volts = [
            np.interp(-limit, -p[p.argmax() :], self.grid[p.argmax() :])
            for p, limit in zip(power, limits, strict=True)
        ]
        binds = self.peak_w(string) > limit_w
        return np.where(binds, np.interp(self._steps, self._knots, volts), np.nan)

    def peak_w(self, string: int) -> Floats:
        return np.asarray(np.interp(self._steps, self._knots, self._power(string).max(1)))

    def _power(self, string: int) -> Floats:
        return np.asarray(self.grid * self.amps[self.layer[string, self._knots], np.arange(_KNOTS + 1)])
