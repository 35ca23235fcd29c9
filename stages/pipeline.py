"""Drives every stage in one process, without a broker. The agents drive the same stages from Kafka."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import Self

from stringwatch.models.method import Judgement, State
from stringwatch.models.registry import build_method, methods_in_service
from stringwatch.models.store import ModelStore
from stringwatch.schemas import Frame, Image, Incident, Readings, Sweep, Windows
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import LATEST_NS
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.hold import Hold
from stringwatch.stages.incidents import GroupState, IncidentStage, silence
from stringwatch.stages.intake import IntakeStage, Passed, waiting_since
from stringwatch.stages.judge import AnyBlock, as_message, judge
from stringwatch.stages.judged.account import Judged
from stringwatch.stages.levels import window_levels
from stringwatch.stages.scans import scans_in
from stringwatch.stages.sites import Sites
from stringwatch.stages.window import Window

# Is shown each block that the methods saw, with the power that each expected, shaped (time, string).
Observer = Callable[[AnyBlock, dict[str, Floats]], None]
_INPUTS = {Windows: "windows", Readings: "clean", Sweep: "sweeps", Image: "images"}


class Pipeline:
    def __init__(
        self,
        plant: Plant,
        store: ModelStore | None = None,
        methods: Sequence[str] | None = None,
        *,
        window: Window | None = None,
        observer: Observer | None = None,
        judged: Judged | None = None,
    ) -> None:
        names = methods_in_service(plant) if methods is None else methods
        self.window = window or Window()
        self._methods = [build_method(name, plant, store or ModelStore()) for name in names]
        self._plant, self._sites = plant, Sites()
        self._intake = IntakeStage(plant, self._sites, self._sites.hear)
        self._hold = Hold(plant.grace_ns)
        self._only: str | None = None  # the one group whose readings a fork judges
        self._stage = IncidentStage(plant, {method.name: method.input for method in self._methods})
        self._observer, self._judged = observer, judged
        self._prepared: set[str] = set()
        self._window_states: dict[str, State] = defaultdict(dict)
        self._quality_states: dict[str, State] = defaultdict(dict)
        self._method_states: dict[str, dict[str, State]] = defaultdict(dict)
        self._groups: dict[str, GroupState] = {}
        self._incidents: dict[str, Incident] = {}

    def feed(self, block: Frame | AnyBlock) -> None:
        """Give readings in order of their first time. They are judged once their neighbours' have come."""
        if block.group in self._plant.retired_groups:
            return
        if self._judged:
            self._judged.expect(block)
        if not isinstance(block, Readings) and block.group in self._quality_states:
            # A photo may join an incident of the readings before it.
            self._pass_on(self._hold.take(lambda group: group == block.group))
        if isinstance(block, Frame):
            for windows in self.window.step(block, self._window_states[block.group]):
                self._tell([window_levels(windows), *self._judge(windows)])
                for sweep in scans_in(windows, self._window_states[block.group]):
                    self.feed(sweep)
        elif isinstance(block, Readings):
            if len(block.time_ns):
                self._keep(block.group, self._intake.step(block, self._quality_states[block.group]))
                self._pass_on(self._hold.due(int(block.time_ns.min())))
        else:
            self._tell(self._judge(block))

    def incidents(self) -> list[Incident]:
        """Each incident in its last state, earliest first. It ends the recording: no row waits any more."""
        self._finish()
        return sorted(self._incidents.values(), key=lambda incident: (incident.started_at, incident.id))

    def so_far(self) -> list[Incident]:
        """The incidents as they stand, in no order. The last blocks fed are not yet judged."""
        return list(self._incidents.values())

    def fork(self, only: str | None = None) -> Self:
        """A copy to feed differently from here on. It tells only of the incidents that then change.

        With `only`, the readings of other groups serve as that one's neighbours, and are not judged.
        """
        fork = deepcopy(self, {id(self._plant): self._plant, id(self._incidents): {}})
        if only is not None:
            fork._only = only
            fork._hold.take(lambda group: group != only)
        return fork

    def quality(self) -> dict[str, dict[str, dict[str, int]]]:
        """Readings set aside, by group, string and reason."""
        self._finish()
        return {group: self._intake.summary(state) for group, state in self._quality_states.items()}

    def _finish(self) -> None:
        for group, state in self._quality_states.items():
            self._keep(group, self._intake.release(state, final_ns=LATEST_NS))
        self._pass_on(self._hold.everything())
        for group, told in self._groups.items():
            if verdict := silence.ended(
                told, LATEST_NS, silence.Outlook.of(self._plant, self._sites, group, None)
            ):
                self._record(self._stage.declare(silence.METHOD, verdict, told))

    def _keep(self, group: str, passed: Iterable[Passed]) -> None:
        wanted = [each for each in passed if self._only in (None, group)]
        self._hold.add(group, wanted, waiting_since(self._quality_states[group]))

    def _pass_on(self, passed: Iterable[Passed]) -> None:
        for clean, verdicts in passed:
            blocks = self._sites.neighbours.attach(self._plant, clean) if clean else []
            self._tell([verdicts, *(message for block in blocks for message in self._judge(block))])

    def _record(self, incidents: Iterable[Incident]) -> None:
        self._incidents.update((incident.id, incident) for incident in incidents)

    def _judge(self, block: AnyBlock) -> list[Verdicts]:
        messages, expected_w = [], {}
        judgements: dict[str, Judgement] = {}
        for method in self._methods:
            if method.input != _INPUTS[type(block)]:
                continue
            if method.name not in self._prepared:
                method.prepare()
                self._prepared.add(method.name)
            for fresh, judgement in judge(method, [block], self._method_states[method.name]):
                if judgement.expected_w is not None and fresh is block:
                    expected_w[method.name] = judgement.expected_w
                judgements[method.name] = judgement
                messages.append(as_message(method, fresh, judgement))
        if self._judged:
            self._judged.add(block, judgements)
        if self._observer:
            self._observer(block, expected_w)
        return messages

    def _tell(self, messages: list[Verdicts]) -> None:
        if messages:
            group = messages[0].group
            state = self._groups.get(group) or self._groups.setdefault(group, GroupState(group))
            self._record(self._stage.step(messages, state))
            if ended := silence.resumed(state):
                self._record(self._stage.declare(silence.METHOD, ended, state))
