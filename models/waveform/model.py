"""A trained waveform model, as it serves and as it is stored."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from stringwatch.models.baseline.ticks import AMPS
from stringwatch.models.store import ModelFile
from stringwatch.models.waveform.examples import MAX_KINDS, Examples
from stringwatch.models.waveform.inputs import FORMS, Grid
from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.plant import Design

# How far a string's normal may lie beyond those of training: voltage, current and their ripples.
_MARGIN = np.array([1.05, 1.15, 3, 3])


def build_of(design: Design) -> str | None:
    """What decides a design's waveforms, or None if the plant file does not say."""
    if design.module is None or design.modules is None:
        return None
    return f"{design.parallel} x {design.modules} x {astuple(design.module)}"


class Lookup(NamedTuple):
    places: Ints  # the grid's
    answers: Ints  # a cell: 0 is healthy, then the kinds, then unfamiliar
    low: Floats  # (range, signal): the normals that it was trained on
    high: Floats
    full_scale: Floats  # of each input in the paper's form, and else empty


@dataclass(frozen=True, eq=False)
class Model:
    version: str
    kinds: list[str]
    period_ns: int
    builds: frozenset[str]
    lookup: Lookup

    @classmethod
    def load(cls, file: ModelFile) -> Self:
        try:
            grid = Grid(tuple(tuple(map(int, own)) for own in file.meta["edges"]))
            kinds, answers, ranges = file.meta["kinds"], file.arrays["answers"], file.arrays["ranges"]
            full_scale = file.arrays.get("full_scale")
            if not (
                grid in FORMS.values()
                and (full_scale is None or full_scale.shape == (len(grid.edges),))
                and 0 < len(kinds) <= MAX_KINDS
                and (answers.shape, ranges.shape[1:]) == ((grid.size,), (4, 2))
                and answers.dtype == np.uint8
                and answers.max() <= len(kinds) + 1
            ):
                raise ValueError("its parts do not agree")
            low, high = ranges[:, :, 0] / _MARGIN, ranges[:, :, 1] * _MARGIN
            low[:, AMPS] = 0  # less current is less light
            figures = (
                np.array(each, float, order="C")
                for each in (low, high, () if full_scale is None else full_scale)
            )
            lookup = Lookup(grid.places, answers.copy(), *figures)
            period_ns, builds = int(file.meta["period_ns"]), frozenset(file.meta["builds"])
        except (KeyError, TypeError, ValueError) as error:
            raise BadInput(
                f"The model file of {file.method} is not usable ({error}). Train it again."
            ) from None
        return cls(file.version, kinds, period_ns, builds, lookup)


def model_file(
    method: str, examples: Examples, grid: Grid, answers: Ints, designs: Iterable[Design]
) -> ModelFile:
    meta = {
        "edges": [list(own) for own in grid.edges],
        "kinds": examples.kinds,
        "period_ns": examples.period_ns,
        "builds": sorted({build for design in designs if (build := build_of(design))}),
    }
    arrays = {"answers": answers, "ranges": np.array(list(examples.ranges.values()))}
    if examples.full_scale is not None:
        arrays["full_scale"] = examples.full_scale
    return ModelFile(method, meta, arrays)
