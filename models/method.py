"""What every method is: blocks of one input in, verdicts out, with explicit state for each group."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

from stringwatch.models.store import ModelFile, ModelStore
from stringwatch.schemas import BadInput, Image, Readings, Sweep, Verdict, Windows
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Plant

Input = Literal["windows", "clean", "sweeps", "images"]
Block = TypeVar("Block", Windows, Readings, Sweep, Image)
# Numbers, text, lists, dicts and numpy arrays. Empty the first time a group is seen.
State = dict[str, Any]


@dataclass(slots=True)
class Judgement:
    """A method's answer to one block.

    Verdicts are in time order and say what changed. A string that stays abnormal is repeated once a block,
    with its latest figures. How a stream is cut into blocks changes nothing but those repeats.
    """

    verdicts: list[Verdict] = field(default_factory=list)
    expected_w: Floats | None = None  # (time, string), for charts and metrics
    model: str = ""  # the version of the model file that answered
    gauges: dict[str, float] = field(default_factory=dict)  # running scores of the group, for /metrics


class Method(ABC, Generic[Block]):
    """A method answers "unknown", or nothing, for a string that it does not fit."""

    name: ClassVar[str]
    input: ClassVar[Input]
    options: ClassVar[tuple[str, ...]] = ()  # the keys it takes under [methods.NAME] in the plant file

    def __init__(self, plant: Plant, store: ModelStore) -> None:
        self.plant = plant
        self.store = store
        self.settings = plant.methods.get(self.name, {})

    @abstractmethod
    def predict(self, blocks: Sequence[Block], states: Sequence[State]) -> list[Judgement]:
        """Judge one block each of several different groups, updating each group's state in place."""

    def prepare(self) -> None:
        """Load or train models before data flows. Raises BadInput for a model file it cannot use."""

    def preload(self) -> None:
        """As `prepare`, and also what that leaves until it is needed: a worker cannot stop for it later."""
        self.prepare()

    def train(self, seed: int) -> ModelFile:
        """Fit to a simulation of the plant."""
        raise BadInput(f"{self.name} learns from the stream itself and has nothing to train")

    def retire(self, state: State, strings: Collection[str]) -> None:
        """Drop what the state holds of strings that are gone. Their incidents need no verdict to close."""

    def freeze(self, state: State) -> State:
        """The state as plain data. Needed only by a method that keeps live objects in it."""
        return state

    def thaw(self, state: State) -> State:
        return state
