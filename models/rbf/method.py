"""The live method: readings in, a count of modules out for each string."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from stringwatch.models.method import Judgement, State
from stringwatch.models.physics import DEFAULT_MODULE
from stringwatch.models.rbf.model import Counter
from stringwatch.models.rbf.reference import Reference, rating_w, reference
from stringwatch.models.rbf.watch import Reading, Watch
from stringwatch.models.shelf import PerModule
from stringwatch.schemas import Readings, Verdict
from stringwatch.schemas.plant import Design, Module


class Rbf(PerModule[Readings, Counter]):
    """Fits a string whose design gives its number of modules, and the module or the rated power."""

    name = "rbf"
    input = "clean"
    model = Counter
    memory = dict[str, Watch]
    revision = 2

    def module_of(self, design: Design) -> Module | None:
        return (design.module or DEFAULT_MODULE) if rating_w(design) else None

    def retire(self, state: State, strings: Collection[str]) -> None:
        for string in strings:
            state.pop(string, None)

    def judge(self, block: Readings, state: State) -> Judgement:
        if not self.modules or block.power_w is None or block.irradiance_wm2 is None:
            return Judgement()
        designs = [self.plant.design(block.group, string) for string in block.strings]
        if not (families := _like_facing(designs)) or not len(block.time_ns):
            return Judgement()
        verdicts: list[Verdict] = []
        modelled_w = np.full(block.power_w.shape, np.nan)
        for columns in families:
            own = [designs[column] for column in columns]
            counters = [self.models[design.module or DEFAULT_MODULE] for design in own]
            seen = reference(block, columns, own, counters)
            modelled_w[:, columns] = seen.modelled_w
            for column, design, counter, rows in zip(
                columns, own, counters, _rows(block, columns, seen), strict=True
            ):
                string = block.strings[column]
                watch = state.get(string) or state.setdefault(string, Watch(seen.witness))
                verdicts += watch.follow(string, design, counter, seen.witness, rows)
        verdicts.sort(key=lambda verdict: verdict.time_ns)
        return Judgement(verdicts, modelled_w, self.file.version)


def _like_facing(designs: list[Design]) -> list[list[int]]:
    """The columns to judge together. Among several orientations, a lone one may not be the sensor's."""
    families = defaultdict(list)
    for column, design in enumerate(designs):
        if rating_w(design):
            families[design.tilt, design.azimuth].append(column)
    return [columns for columns in families.values() if len(columns) > 1 or len(families) == 1]


def _rows(block: Readings, columns: list[int], seen: Reference) -> Iterator[Iterator[Reading]]:
    """Each string's readings in turn, as plain numbers."""
    assert block.power_w is not None and block.irradiance_wm2 is not None
    times, light = block.time_ns.tolist(), block.irradiance_wm2.tolist()
    tables = (block.power_w[:, columns], seen.expected_w, seen.current, seen.voltage, seen.usable)
    for series in zip(*(table.T.tolist() for table in tables), strict=True):
        yield map(Reading._make, zip(times, light, *series, strict=True))
