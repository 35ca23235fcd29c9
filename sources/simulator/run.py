"""What a simulation covers: its seed, its span of time and the faults put into it."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stringwatch.models.physics import FAULT_KINDS, HABITS, THESIS_FAULTS, Fault
from stringwatch.models.physics.injection import SCANS
from stringwatch.schemas import BadInput
from stringwatch.schemas.choices import check_choice
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import LATEST_NS, SECOND, check_time
from stringwatch.sources.simulator.fleet import every_string, modelled

_NUMBER = r"\d+(?:\.\d+)?"
_FLAG = re.compile(
    rf"(?P<place>.+/.+):(?P<kind>[\w-]+)(?:=(?P<severity>{_NUMBER}))?(?:@(?P<start>{_NUMBER})(?:-(?P<end>{_NUMBER}))?)?"
)


@dataclass(frozen=True, slots=True)
class Injected:
    group: str
    string: str
    fault: Fault


@dataclass(frozen=True, slots=True)
class Run:
    """Faults are timed in seconds from `start_ns`. The default duration has no end."""

    seed: int = 0
    start_ns: int = 0
    duration_s: float = math.inf
    faults: Sequence[Injected] = ()

    def __post_init__(self) -> None:
        check_time(self.start_ns)
        if self.seed < 0 or not self.duration_s > 0:
            raise BadInput(
                f"The seed must be 0 or more and the duration above 0, not {self.seed} and {self.duration_s}"
            )

    def ticks(self, period_ns: int) -> int:
        """How many times, `period_ns` apart, fall inside the run."""
        return -(-round(min(self.duration_s * SECOND, LATEST_NS - self.start_ns)) // period_ns)

    def faults_by_string(self, plant: Plant, kinds: Sequence[str]) -> dict[tuple[str, str], list[Fault]]:
        found = defaultdict(list)
        for injected in self.faults:
            _check(injected, plant)
            if injected.fault.kind not in kinds:
                raise BadInput(
                    f"{injected.fault.kind} shows only in frames. Readings and sweeps take {', '.join(kinds)}"
                )
            found[injected.group, injected.string].append(injected.fault)
        return dict(found)


def _check(injected: Injected, plant: Plant) -> None:
    fault = injected.fault
    check_choice("group", injected.group, plant.groups)
    check_choice("string", injected.string, plant.groups[injected.group].strings)
    check_choice("fault", fault.kind, (*FAULT_KINDS, *HABITS))
    if fault.kind in (*SCANS, "blip") and math.isinf(fault.end_s):
        raise BadInput(
            f"A {fault.kind} needs an end, as in {injected.group}/{injected.string}:{fault.kind}@5-5.4"
        )
    if not (0 <= fault.start_s < fault.end_s and 0 <= fault.severity <= 1):
        raise BadInput(
            f"{fault.kind} on {injected.group}/{injected.string} must end after it starts, "
            "and have a severity from 0 to 1"
        )
    series = modelled(plant.design(injected.group, injected.string)).modules or 1
    if not all(1 <= module <= series for module in fault.modules):
        raise BadInput(f"{injected.group}/{injected.string} has modules 1 to {series}, not {fault.modules}")


def parse_fault(text: str, plant: Plant) -> Injected:
    """GROUP/STRING:KIND[=SEVERITY][@START[-END]], with times in seconds: `g0/s3:open_circuit@5-9`."""
    parts = _FLAG.fullmatch(text.strip()) if len(text) < 1000 else None
    if parts is None:
        raise BadInput(
            f"Cannot read the fault {text!r:.100}. Write GROUP/STRING:KIND[=SEVERITY][@START[-END]] "
            "with times in seconds, such as g0/s3:open_circuit@5-9"
        )
    # Names may hold slashes themselves.
    place = parts["place"]
    cuts = [(place[:k], place[k + 1 :]) for k, char in enumerate(place) if char == "/"]
    group, string = next((cut for cut in cuts if cut[1] in plant.group(cut[0]).strings), cuts[0])
    start, end, severity = parts["start"] or 0, parts["end"] or math.inf, parts["severity"] or 0.5
    injected = Injected(group, string, Fault(parts["kind"], float(start), float(end), float(severity)))
    _check(injected, plant)
    return injected


def random_faults(
    plant: Plant,
    count: int,
    *,
    seed: int,
    between_s: tuple[float, float],
    kinds: Sequence[str] = THESIS_FAULTS,
) -> list[Injected]:
    """Lasting faults on `count` different strings. Every kind is used before any is used twice."""
    strings = every_string(plant)
    if not 0 <= count <= len(strings):
        raise BadInput(f"Cannot put {count} faults on {len(strings)} strings: each takes one at most")
    rng = np.random.default_rng([Run(seed).seed, 2])
    places = [strings[at] for at in rng.choice(len(strings), count, replace=False).tolist()]
    order = np.resize(rng.permutation(kinds), count).tolist()
    return [
        Injected(group, string, Fault(kind, round(rng.uniform(*between_s), 3), severity=rng.uniform()))
        for (group, string), kind in zip(places, order, strict=True)
    ]
