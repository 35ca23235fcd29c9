"""ANFIS, tree and KNN as live methods. They differ only in how they are fitted."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np

from stringwatch.models.baseline.ticks import Layout
from stringwatch.models.baseline.watch import Panel, Watch
from stringwatch.models.method import Judgement, State
from stringwatch.models.presets import NEIGHBOURS, TREES
from stringwatch.models.store import ModelFile, ModelStore
from stringwatch.models.waveform import fitting
from stringwatch.models.waveform.examples import WATCHED, Examples, Span, gather, same_period, training_runs
from stringwatch.models.waveform.inputs import FORMS
from stringwatch.models.waveform.model import Model, build_of, model_file
from stringwatch.models.waveform.vote import Vote
from stringwatch.schemas import Verdict, Windows
from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.frames import Names
from stringwatch.schemas.plant import Design, Plant
from stringwatch.schemas.times import MILLISECOND

_REVISION = 6  # of the default models' recipe


@lru_cache(maxsize=2)
def _simulated(designs: tuple[Design, ...], seed: int, form: str) -> Examples:
    """The three methods learn from the same runs."""
    return gather(*training_runs(designs, seed), form)


class Classifier(Watch):
    """Looks each window up in a table of the fitted model's answers."""

    options: ClassVar[tuple[str, ...]] = ("form",)

    def __init__(self, plant: Plant, store: ModelStore) -> None:
        super().__init__(plant, store)
        self.form = str(self.settings.get("form", "relative"))
        check_choice(f"[methods.{self.name}] form", self.form, FORMS)
        self._learner = self._choose_learner()
        self._designs = {build: design for design in plant.designs() if (build := build_of(design))}
        self._model: Model | None = None
        self._strangers: dict[str, set[str]] = {}  # by group: declared with a design that the model lacks

    @abstractmethod
    def _choose_learner(self) -> fitting.Learner: ...

    def prepare(self) -> None:
        # Without a design there may never be a waveform, so the default model waits for the first one.
        if self._designs or self._model or self.store.own(self.name):
            self._load()

    def preload(self) -> None:
        self._load()

    def train(self, seed: int) -> ModelFile:
        from stringwatch.models.physics import DEFAULT_DESIGN

        designs = tuple(design for _, design in sorted(self._designs.items())) or (DEFAULT_DESIGN,)
        return self._fit(_simulated(designs, seed, self.form), designs, seed)

    def fit(self, blocks: Sequence[Windows], spans: Sequence[Span], seed: int = 0) -> ModelFile:
        """Fit to recordings, in time order for each string, whose faults are `spans`."""
        designs = {self.plant.design(block.group, string) for block in blocks for string in block.strings}
        return self._fit(gather(blocks, spans, self.form), tuple(designs), seed)

    def _judge(self, block: Windows, state: State) -> Judgement:
        period_ns = self._model.period_ns if self._model else MILLISECOND
        if not same_period(block.period_ns, period_ns) or not _has_signals(block.channels):
            return _decline(block, state)
        version = (self._model or self._load()).version
        judgement = super()._judge(block, state)
        judgement.model = version
        return judgement

    def _fit(self, examples: Examples, designs: Sequence[Design], seed: int) -> ModelFile:
        grid = FORMS[self.form]
        answers = fitting.tabulate(examples, grid, fitting.fit(examples, grid, self._learner, seed))
        return model_file(self.name, examples, grid, answers, designs)

    def _load(self) -> Model:
        from stringwatch.models.physics import PHYSICS_REVISION

        recipe = repr(
            (_REVISION, PHYSICS_REVISION, self.form, self.settings.get("preset"), sorted(self._designs))
        )
        model = Model.load(self.store.get(self.name, recipe, lambda: self.train(0)))
        lacking = {design for design in self.plant.designs() if build_of(design) not in {None, *model.builds}}
        self._strangers = {
            name: strings
            for name, group in (self.plant.groups if lacking else {}).items()
            if (strings := {string for string, design in group.strings.items() if design in lacking})
        }
        self._model = model
        self._panels.cache_clear()
        self._warm_up()
        return model

    def _watched(self, channels: Names) -> Names:
        return WATCHED

    def _strangers_in(self, block: Windows) -> tuple[int, ...]:
        strangers = self._strangers.get(block.group)
        return (
            tuple(at for at, string in enumerate(block.strings) if string in strangers) if strangers else ()
        )

    def _new_panel(self, layout: Layout, strings: int, strangers: tuple[int, ...]) -> Panel:
        return Vote(layout, self._model or self._load(), ~np.isin(np.arange(strings), strangers))


def _has_signals(channels: Names) -> bool:
    return WATCHED[0] in channels and WATCHED[1] in channels


def _decline(block: Windows, state: State) -> Judgement:
    """Says "unknown" once for each string."""
    told = state.setdefault("declined", {})
    news = [string for string in block.strings if string not in told]
    told.update(dict.fromkeys(news))
    return Judgement([Verdict(string=string, time_ns=block.start_ns, state="unknown") for string in news])


class Anfis(Classifier):
    name = "anfis"

    def _choose_learner(self) -> fitting.Learner:
        return fitting.rounding_anfis if self.form == "paper" else fitting.anfis_for_each_class


class _Preset(Classifier):
    options = ("form", "preset")
    _presets: tuple[str, ...]  # the default first

    def _choose_learner(self) -> fitting.Learner:
        name = str(self.settings.get("preset", self._presets[0]))
        check_choice(f"[methods.{self.name}] preset", name, self._presets)
        return fitting.preset(name)


class Tree(_Preset):
    name = "tree"
    _presets = tuple(TREES)


class Knn(_Preset):
    name = "knn"
    _presets = tuple(dict.fromkeys(("medium_knn", *NEIGHBOURS)))
