"""Predicts each string's power from chosen quantities with ANFIS (Pa's thesis, chapter 4).

It raises no fault. It gives the predictions, and their running error on rows that no fit has seen.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import msgspec
import numpy as np

from stringwatch.models.anfis import Network, Recipe, fit_network
from stringwatch.models.method import Judgement, Method, State
from stringwatch.models.store import ModelFile
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.arrays import Bools, Floats, Ints
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import PER_GROUP, PER_STRING

FEWEST_ROWS = 50
MOST_ROWS = 100_000
MOST_HELD_VALUES = 1_000_000  # of a group, while it gathers rows: they are stored at every commit
_MARGIN = 0.25  # of the training range, beyond which an input gets no prediction
_PLACE = "[methods.regression] in the plant file"


class _Options(msgspec.Struct, forbid_unknown_fields=True):
    inputs: Annotated[list[str], msgspec.Meta(min_length=1)]
    train_rows: Annotated[int, msgspec.Meta(ge=FEWEST_ROWS, le=MOST_ROWS)] = 2_000
    memberships: int | list[int] | None = None
    shape: str = Recipe.shape
    order: int = Recipe.order

    def recipe(self, seed: int = 0) -> Recipe:
        return Recipe(self.memberships, self.shape, self.order, seed=seed)


class _Trained(msgspec.Struct, array_like=True):
    """A string in a model file, and when its training rows were taken."""

    group: str
    string: str
    first_ns: int
    last_ns: int


class Regression(Method[Readings]):
    name = "regression"
    input = "clean"
    options = _Options.__struct_fields__

    def prepare(self) -> None:
        if self.settings:
            _ = self._own

    def predict(self, blocks: Sequence[Readings], states: Sequence[State]) -> list[Judgement]:
        if not self.settings:
            return [Judgement() for _ in blocks]
        return [self._judge(block, state) for block, state in zip(blocks, states, strict=True)]

    @cached_property
    def _options(self) -> _Options:
        return _read_options(self.settings)

    @cached_property
    def _own(self) -> tuple[str, dict[tuple[str, str], tuple[_Trained, Network]]]:
        """The version of the user's model file, and its networks."""
        inputs = self._options.inputs
        if (file := self.store.own(self.name)) is None:
            return "", {}
        try:
            if file.meta["inputs"] != inputs:
                raise ValueError(f"it takes {file.meta['inputs']}, and the plant file names {inputs}")
            return file.version, {
                (each.group, each.string): (each, Network.from_arrays(file.arrays, f"{number}."))
                for number, each in enumerate(msgspec.convert(file.meta["strings"], list[_Trained]))
            }
        except (KeyError, ValueError, msgspec.ValidationError) as error:
            path = self.store.path(self.name)
            if isinstance(error, BadInput):
                raise BadInput(f"{path} does not fit. {error}") from None
            raise BadInput(f"{path} does not fit ({error}). Train it again.") from None

    def retire(self, state: State, strings: Collection[str]) -> None:
        for part in ("gathered", "networks", "scores"):
            for string in strings:
                state.get(part, {}).pop(string, None)

    def _judge(self, block: Readings, state: State) -> Judgement:
        if absent := _absent(block, self._options.inputs):
            return Judgement(gauges={"missing_inputs": len(absent)})
        version, own = self._own
        self._admit([name for name in block.strings if (block.group, name) not in own], block.group, state)
        expected = np.full((len(block.time_ns), len(block.strings)), np.nan)
        for index, name in enumerate(block.strings):
            rows, usable = _rows(block, index, self._options.inputs)
            if (block.group, name) in own:
                trained, network = own[block.group, name]
                start = 0
                usable &= (block.time_ns < trained.first_ns) | (block.time_ns > trained.last_ns)
            elif learnt := self._learn(name, rows, usable, state):
                network, start = learnt
            else:
                continue
            x, power, usable = rows[start:, :-1], rows[start:, -1], usable[start:]
            known = network.covers(x, _MARGIN)
            expected[start:, index] = predicted = np.where(known, network.predict(x), np.nan)
            state["out_of_range"] = state.get("out_of_range", 0) + int(np.count_nonzero(usable & ~known))
            if (scored := usable & known).any():
                _score(state.setdefault("scores", {}).setdefault(name, {}), power[scored], predicted[scored])
        return Judgement(expected_w=expected, model=version, gauges=_gauges(state))

    def _admit(self, strings: list[str], group: str, state: State) -> None:
        """Start gathering rows for strings that have no network."""
        gathered, networks = state.setdefault("gathered", {}), state.setdefault("networks", {})
        new = [name for name in strings if name not in gathered and name not in networks]
        width = len(self._options.inputs) + 1
        if (len(gathered) + len(new)) * self._options.train_rows * width > MOST_HELD_VALUES:
            raise BadInput(
                f"{_PLACE}: group {group!r} would hold over {MOST_HELD_VALUES:,} values while it learns. "
                "Lower train_rows, or train a model file."
            )
        gathered.update((name, np.empty((0, width))) for name in new)

    def _learn(self, name: str, rows: Floats, usable: Bools, state: State) -> tuple[Network, int] | None:
        """The string's network once it has one, and the first row that comes after its training rows."""
        start = 0
        if name in state["gathered"]:
            taken = np.flatnonzero(usable)[: max(self._options.train_rows - len(state["gathered"][name]), 0)]
            state["gathered"][name] = gathered = np.vstack([state["gathered"][name], rows[taken]])
            if len(gathered) < self._options.train_rows:
                return None
            fit = fit_network(gathered[:, :-1], gathered[:, -1], self._options.recipe())
            state["networks"][name] = fit.network.to_arrays()
            del state["gathered"][name]
            start = int(taken.max(initial=-1)) + 1
        return Network.from_arrays(state["networks"][name]), start


def fit_regression(plant: Plant, blocks: Iterable[Readings], seed: int = 0) -> ModelFile:
    """A network for each string in `blocks`, from all its usable rows. Pass what the quality stage gives."""
    options = _read_options(plant.methods.get(Regression.name, {}))
    found: dict[tuple[str, str], list[tuple[Floats, Ints]]] = defaultdict(list)
    for block in blocks:
        if not _absent(block, options.inputs):
            for index, name in enumerate(block.strings):
                rows, usable = _rows(block, index, options.inputs)
                found[block.group, name].append((rows[usable], block.time_ns[usable]))
    strings: list[_Trained] = []
    arrays: dict[str, Any] = {}
    for key, parts in sorted(found.items()):
        rows, time_ns = map(np.concatenate, zip(*parts, strict=True))
        if len(rows) >= FEWEST_ROWS:
            network = fit_network(rows[:, :-1], rows[:, -1], options.recipe(seed)).network
            arrays |= network.to_arrays(f"{len(strings)}.")
            strings.append(_Trained(*key, int(time_ns.min()), int(time_ns.max())))
    if not strings:
        raise BadInput(
            f"No string has {FEWEST_ROWS} usable rows with power and {', '.join(options.inputs)}. "
            f"Give a longer recording, or check [columns] and {_PLACE}."
        )
    meta = {"inputs": options.inputs, "strings": [list(msgspec.structs.astuple(each)) for each in strings]}
    return ModelFile(Regression.name, meta, arrays)


def _read_options(settings: Mapping[str, Any]) -> _Options:
    try:
        options = msgspec.convert(settings, _Options)
        if "power_w" in options.inputs or len(set(options.inputs)) < len(options.inputs):
            raise BadInput("inputs must name each quantity once, and not power_w, which is predicted")
        options.recipe().check()
        options.recipe().grid(np.zeros((1, len(options.inputs))), np.zeros(1))
    except (msgspec.ValidationError, BadInput) as error:
        raise BadInput(f"{_PLACE}: {error}") from None
    return options


def _quantity(block: Readings, name: str) -> Floats | None:
    return getattr(block, name) if name in (*PER_STRING, *PER_GROUP) else block.extra.get(name)


def _absent(block: Readings, inputs: Sequence[str]) -> list[str]:
    return [name for name in inputs if _quantity(block, name) is None]


def _rows(block: Readings, index: int, inputs: Sequence[str]) -> tuple[Floats, Bools]:
    """One string's inputs and then its power, and which rows are fit to learn from or to score."""
    rows = np.full((len(block.time_ns), len(inputs) + 1), np.nan)
    for column, name in enumerate([*inputs, "power_w"]):
        if (values := _quantity(block, name)) is not None:
            rows[:, column] = values if values.ndim == 1 else values[:, index]
    usable = np.isfinite(rows).all(axis=1)
    return rows, np.asarray(usable if block.flags is None else usable & (block.flags[:, index] == 0))


def _score(score: State, power: Floats, predicted: Floats) -> None:
    """Running means, row by row, so that they come out the same however the stream is cut."""
    from river.stats import Mean

    miss = power - predicted
    rise = power - score.setdefault("origin_w", float(power[0]))  # keeps the variance from cancelling
    earlier = score.get("rows", 0)
    for name, values in {"miss": abs(miss), "miss2": miss**2, "rise": rise, "rise2": rise**2}.items():
        mean = Mean()
        if earlier:
            mean.update(score[name], earlier)
        for value in values.tolist():
            mean.update(value)
        score[name] = mean.get()
    score["rows"] = earlier + len(power)


def _gauges(state: State) -> dict[str, float]:
    """Over the group's strings. R² is against each string's own mean, so unlike sizes do not flatter it."""
    scores = [score for _, score in sorted(state.get("scores", {}).items())]
    rows = sum(score["rows"] for score in scores)
    gauges = {"missing_inputs": 0, "scored_rows": rows, "out_of_range_rows": state.get("out_of_range", 0)}
    if rows:
        squares = sum(score["rows"] * score["miss2"] for score in scores)
        gauges["rmse_w"] = (squares / rows) ** 0.5
        gauges["mae_w"] = sum(score["rows"] * score["miss"] for score in scores) / rows
        if (spread := sum(score["rows"] * (score["rise2"] - score["rise"] ** 2) for score in scores)) > 0:
            gauges["r2"] = 1 - squares / spread
    return gauges
