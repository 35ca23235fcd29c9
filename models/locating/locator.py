"""The base of a method that marks places in a string, reading by reading, with a model for each design."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import msgspec
import numpy as np

from stringwatch.models.locating.watch import Findings, Watch
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.physics import PHYSICS_REVISION
from stringwatch.models.shelf import shelve, unshelve
from stringwatch.models.store import ModelFile
from stringwatch.schemas import BadInput, Location, Readings
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Design, Module

# What the models are fitted over. Outside it the answer is "unknown".
LIGHT_WM2 = (100.0, 1500.0)
TEMP_C = (-30.0, 90.0)
_USUAL_TEMP_C = 45.0

Arrays = dict[str, Floats]


class Sky(NamedTuple):
    irradiance_wm2: Floats  # NaN where not measured
    temp_c: Floats


class Locator(Method[Readings]):
    input = "clean"
    quantity: ClassVar[str]  # the field of Readings that has a column for each place
    needs: ClassVar[str]  # what a string must have in the plant file, for messages
    parts: ClassVar[tuple[str, ...]]  # the arrays that `fit` gives
    revision: ClassVar[int]  # of the training, so that a cached default is not used after it changes

    @abstractmethod
    def layout(self, design: Design) -> str | None:
        """What a model depends on besides the module, in words. None for a string that it does not fit."""

    @abstractmethod
    def fit(self, design: Design, rng: np.random.Generator) -> Arrays: ...

    @abstractmethod
    def places(self, design: Design) -> int: ...

    @abstractmethod
    def examine(self, block: Readings, column: int, sky: Sky, design: Design, model: Arrays) -> Findings: ...

    @abstractmethod
    def word(self, faults: dict[int, int]) -> tuple[str, Location, str]:
        """The kind, location and detail of a verdict, from the mark of each faulty place."""

    def prepare(self) -> None:
        if self._keys:
            _ = self._models

    def train(self, seed: int) -> ModelFile:
        if not self._keys:
            raise BadInput(f"{self.name} has no string to train for: the plant file must give {self.needs}")
        models: dict[Module, Arrays] = {}
        for (module, layout), design in {key: design for design, key in self._keys.items()}.items():
            arrays = self.fit(design, np.random.default_rng(seed))
            models.setdefault(module, {}).update({f"{layout}.{name}": each for name, each in arrays.items()})
        return shelve(self.name, models)

    def predict(self, blocks: Sequence[Readings], states: Sequence[State]) -> list[Judgement]:
        return [self._judge(block, state) for block, state in zip(blocks, states, strict=True)]

    def retire(self, state: State, strings: Collection[str]) -> None:
        for string in strings:
            state.pop(string, None)

    def freeze(self, state: State) -> State:
        return {string: msgspec.to_builtins(watch) for string, watch in state.items()}

    def thaw(self, state: State) -> State:
        return msgspec.convert(state, dict[str, Watch])

    @cached_property
    def _keys(self) -> dict[Design, tuple[Module, str]]:
        return {
            d: (d.module, layout) for d in self.plant.designs() if d.module and (layout := self.layout(d))
        }

    @cached_property
    def _file(self) -> ModelFile:
        recipe = repr((PHYSICS_REVISION, self.revision, list(dict.fromkeys(self._keys.values()))))
        return self.store.get(self.name, recipe, lambda: self.train(0))

    @cached_property
    def _models(self) -> dict[Design, Arrays]:
        shelf = unshelve(self._file, (module for module, _ in self._keys.values()), lambda arrays: arrays)
        models = {}
        for design, (module, layout) in self._keys.items():
            try:
                models[design] = {name: shelf[module][f"{layout}.{name}"] for name in self.parts}
            except KeyError:
                raise BadInput(
                    f"The model file of {self.name} does not cover {layout} of module {module.name!r}. "
                    "Train it again with this plant file."
                ) from None
        return models

    def _judge(self, block: Readings, state: State) -> Judgement:
        measured: Arrays = getattr(block, self.quantity)
        judgement = Judgement()
        if not measured or not self._keys or not len(block.time_ns):
            return judgement
        light, temp = _or_nan(block.irradiance_wm2, block), _or_nan(block.temp_module_c, block)
        outside = (light < LIGHT_WM2[0]) | (light > LIGHT_WM2[1]) | (temp < TEMP_C[0]) | (temp > TEMP_C[1])
        sky = Sky(light, np.where(np.isnan(temp), _USUAL_TEMP_C, temp))
        for column, string in enumerate(block.strings):
            design = self.plant.design(block.group, string)
            if string not in measured or (model := self._models.get(design)) is None:
                continue
            judgement.model = self._file.version
            watch: Watch = state.get(string) or state.setdefault(string, Watch())
            if (columns := measured[string].shape[1]) != (declared := self.places(design)):
                reason = f"{self.quantity} has {columns} columns, but the plant file calls for {declared}"
                judgement.verdicts += watch.pause(string, int(block.time_ns[0]), reason)
                continue
            with np.errstate(all="ignore"):
                found = self.examine(block, column, sky, design, model)
            found.usable[outside if block.flags is None else outside | (block.flags[:, column] != 0)] = False
            judgement.verdicts += watch.follow(string, block.time_ns, found, self.word)
        judgement.verdicts.sort(key=lambda verdict: verdict.time_ns)
        return judgement


def middle_and_best(values: Floats) -> tuple[Floats, Floats]:
    """The median (the upper of two) and the maximum of each row's known values; NaN with under two."""
    known, rows = np.isfinite(values).sum(axis=1), np.arange(len(values))
    ranked = np.where(known[:, None] > 1, np.sort(values, axis=1), np.nan)
    return ranked[rows, known // 2], ranked[rows, known - 1]


def _or_nan(values: Floats | None, block: Readings) -> Floats:
    return np.full(len(block.time_ns), np.nan) if values is None else values
