"""The incident agent's watch on the wall clock: who has not been heard, and whose figures are out of date."""

import time
from collections.abc import Iterable, Iterator

from stringwatch.agents.app import App
from stringwatch.agents.upstream import Upstream
from stringwatch.schemas import Verdict
from stringwatch.schemas.times import SECOND
from stringwatch.stages.incidents import GroupState, silence
from stringwatch.stages.levels import INCIDENTS

# At night most groups are quiet, and none is urgent.
_SLEEPERS_EVERY_S = 5


class Listening:
    def __init__(self, app: App, inputs: Iterable[str]) -> None:
        """`inputs` are the topics that the methods in service read."""
        self._app = app
        self._upstream = Upstream(app.settings.cluster, inputs)
        self.heard_s: dict[str, float] = {}  # by group, on the clock of `Agent.tick`
        self._daylight_then_ns: dict[str, int] = {}  # by group never heard: its site's, when the wait began

    def expect(self, state: GroupState, now_s: float) -> None:
        self.heard_s[state.group] = now_s
        if not state.streams:
            self._daylight_then_ns[state.group] = self.outlook(state.group, None).daylight.reported_ns

    def outlook(self, group: str, now_ns: int | None) -> silence.Outlook:
        return silence.Outlook.of(self._app.settings.plant, self._app.exchange.sites, group, now_ns)

    def quiet(self, now_s: float) -> Iterator[tuple[str, GroupState]]:
        """The groups that may be silent."""
        for group, heard_s in list(self.heard_s.items()):
            if (now_s - heard_s) * SECOND >= silence.LEAST_SILENCE_NS:
                state = self._app.table[INCIDENTS, group].state
                if not state.stale or not int(now_s) % _SLEEPERS_EVERY_S:
                    yield group, state

    def is_out_of_date(self, state: GroupState, now_s: float) -> bool:
        return silence.out_of_date(state, self._quiet_ns(state, now_s), time.time_ns())

    def verdict(self, state: GroupState, now_s: float) -> Verdict | None:
        """A source is blamed only once the stages before this one are known to hold nothing back."""
        if not self._verdict_at(state, now_s):
            return None
        if verdict := self._verdict_at(state, self._upstream.cleared_s):
            return verdict
        self._upstream.ask(now_s)
        return None

    def _verdict_at(self, state: GroupState, now_s: float) -> Verdict | None:
        quiet_ns, outlook = self._quiet_ns(state, now_s), self.outlook(state.group, time.time_ns())
        if state.streams:
            return silence.unheard(state, outlook) if silence.overdue(state, quiet_ns) else None
        declared = tuple(self._app.settings.plant.group(state.group).strings)
        is_station = state.group in self._app.exchange.sites.stations
        if not declared or is_station:
            return None
        bright_ns = outlook.daylight.reported_ns - self._daylight_then_ns.get(state.group, 0)
        return silence.absent(state, declared, quiet_ns, bright_ns, outlook)

    def _quiet_ns(self, state: GroupState, now_s: float) -> int:
        return int((now_s - self.heard_s[state.group]) * SECOND)
