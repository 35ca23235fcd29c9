"""A window's inputs, in the two forms, and the grid of cells that they are rounded to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stringwatch.models.baseline.normal import Normal
from stringwatch.models.baseline.ticks import AMPS
from stringwatch.schemas.arrays import Floats, Ints

# An input is a signal over its unit, counted in whole steps of 1 / STEPS.
STEPS = 256


def _edges(*ratios: float) -> tuple[int, ...]:
    return tuple(round(ratio * STEPS) for ratio in ratios)


@dataclass(frozen=True)
class Grid:
    """The steps at which a bin begins, for voltage, current and, if it takes them, their ripples."""

    edges: tuple[tuple[int, ...], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own) + 1 for own in self.edges)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def bins(self, cells: Ints) -> Floats:
        """The rows that a classifier is given: each input as the number of its bin."""
        return np.column_stack(np.unravel_index(cells, self.shape)).astype(float)

    @cached_property
    def places(self) -> Ints:
        """What each (input, step) adds to the number of the cell. Further steps count as the last."""
        steps = np.arange(max(own[-1] for own in self.edges) + 1)
        sizes = [np.prod(self.shape[at + 1 :], dtype=int) for at in range(len(self.edges))]
        return np.array([np.digitize(steps, own) * size for own, size in zip(self.edges, sizes, strict=True)])

    def cells(self, tick: Floats, units: Floats) -> Ints:
        """The cell of each (window, string). `units` is (input, string). NaN gives some valid cell."""
        count = len(self.edges)
        scale = (STEPS / np.maximum(units[:count], 1e-9)).astype(np.float32)
        steps = np.fmin(np.fmax(tick[:, :count] * scale, 0), self.places.shape[1] - 1).astype(np.intp)
        cells: Ints = self.places[np.arange(count)[:, None], steps].sum(axis=1)
        return cells


_RIPPLE = _edges(0.35, 0.55, 0.75, 1.3, 2)
# fmt: off
FORMS = {
    # Relative to the string's own normal, with fine bins near 1.
    "relative": Grid((
        _edges(0.02, 0.04, 0.08, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.85, 0.89, 0.92, 0.94, 0.96, 0.98, 1, 1.02,
               1.04, 1.06, 1.08, 1.11, 1.14, 1.18, 1.25),
        _edges(0.05, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.74, 0.79, 0.83, 0.86, 0.89, 0.91, 0.93, 0.95,
               0.97, 0.99, 1.01, 1.03, 1.06, 1.1, 1.2),
        _RIPPLE,
        _RIPPLE,
    )),
    # Mean voltage and current, as shares of the largest in training.
    "paper": Grid((tuple(range(2, STEPS + 1, 2)),) * 2),
}
# fmt: on


def units(normal: Normal, full_scale: Floats | None) -> Floats:
    """What the signals are divided by: the full scale of the paper's form, or else each string's normal."""
    if full_scale is not None:
        return full_scale[:, None]
    own: Floats = normal.signals["usual"].T.copy()
    own[AMPS] = normal.kept["amps"]
    return own
