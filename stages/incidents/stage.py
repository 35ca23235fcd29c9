"""Puts the methods' verdicts into event-time order, whatever order they arrive in.

A verdict is applied once every method on the same stream has reported up to its time. That makes
incidents and their ids the same in a live run, a replay and a run that crashed halfway.
"""

import heapq
from collections.abc import Iterable, Iterator, Mapping

from msgspec.structs import replace

from stringwatch.schemas import Incident, Verdict
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR, to_datetime
from stringwatch.schemas.verdicts import WHOLE_GROUP, Verdicts
from stringwatch.stages.incidents import describe, retiring, silence, waiting
from stringwatch.stages.incidents.cases import Casebook
from stringwatch.stages.incidents.state import Event, GroupState, Stream, slot_of
from stringwatch.stages.incidents.status import energy_lost_wh
from stringwatch.stages.levels import QUALITY
from stringwatch.stages.streams import BACKFILL_KEPT_NS, stream_key

# Inspections come in any order, and straight from their source, so an old one is no repeat.
_ORDERED_INPUTS = ("windows", "clean")
_MOST_BACKFILLS = 100  # that a slow method may be behind


class IncidentStage:
    def __init__(self, plant: Plant, inputs: Mapping[str, str]) -> None:
        """`inputs` gives the input of each method in service."""
        self._plant, self._maintenance = plant, plant.maintenance
        self._methods: dict[str, list[str]] = {"clean": [QUALITY]}
        for method, source in inputs.items():
            self._methods.setdefault(source, []).append(method)

    def step(self, messages: Iterable[Verdicts], state: GroupState) -> list[Incident]:
        """Take messages of one group. Returns the incidents that opened, changed or closed."""
        by_track: dict[int, list[Verdicts]] = {}
        for message in messages:
            by_track.setdefault(message.backfill, []).append(message)
            if message.intake:
                state.intake = message.intake
        told = []
        for number, own in by_track.items():
            if (track := _track(state, number)) is not None:
                streams = [stream for each in own if (stream := self._receive(each, track))]
                told += self._advance(
                    {id(stream): stream for stream in streams}.values(), track, bool(number)
                )
        self._let_go_of_backfills(state)
        self._note_declared(state)
        return told

    def status(self, state: GroupState, is_station: bool = False) -> GroupStatus:
        """What the plant file lists of a weather station are no strings."""
        declared = () if is_station else self._plant.group(state.group).strings
        return describe.status(state, declared, self._plant.retired.get(state.group, ()))

    def is_given_up(self, state: GroupState) -> bool:
        """Whether the group was taken out of the plant file, and stopped sending about then."""
        if state.declared_ns is None or state.group in self._plant.groups:
            return False
        if not state.streams:
            return True
        return bool(self._plant.groups) and state.stale and state.seen_ns() - state.declared_ns < HOUR

    def adopt(self, state: GroupState, now_ns: int) -> list[Incident]:
        """Bring a group's open incidents in line with the plant file and the methods in service."""
        self._note_declared(state)
        told, book = self.retire(state), Casebook(state, self._maintenance)
        plant, time_ns = self._plant, state.seen_ns() or now_ns
        wanted = {*state.strings(), *state.retiring, *plant.group(state.group).strings}
        wanted -= plant.retired.get(state.group, frozenset())
        for name in sorted({name for case in state.cases.values() for name in case.strings} - wanted):
            book.retire(name, time_ns)
        return told + book.changes() + self.follow_maintenance(state, now_ns)

    def follow_maintenance(self, state: GroupState, now_ns: int) -> list[Incident]:
        """For when no rows come to move the group's time on."""
        book = Casebook(state, self._maintenance)
        book.follow_maintenance(
            now_ns if (state.live and state.stale) or not state.seen_ns() else _clock(state)
        )
        return book.changes()

    def close_all(self, state: GroupState, now_ns: int) -> list[Incident]:
        """Of a group that is retired."""
        book = Casebook(state, self._maintenance)
        book.retire_all(state.seen_ns() or now_ns)
        return book.changes()

    def lagging(self, stream: Stream, time_ns: int, late_ns: int = 0) -> list[str]:
        """The methods waited for that have not yet reported up to `time_ns`, or if behind, `late_ns`."""
        return waiting.lagging(stream, self._judges(stream), time_ns, late_ns)

    def go_on_without(
        self, methods: list[str], stream: Stream, state: GroupState, backfill: bool = False
    ) -> list[Incident]:
        """Stop waiting for slow methods until they catch up. Their verdicts still count when they come."""
        waiting.give_up(stream, self._judges(stream), methods)
        return self._advance([stream], state, backfill)

    def declare(self, method: str, verdict: Verdict, state: GroupState) -> list[Incident]:
        """Apply at once a verdict that belongs to no stream."""
        book = Casebook(state, self._maintenance)
        if (due_ns := book.hear(method, "", verdict)) is not None:
            book.end_hold(method, verdict, due_ns)
        return book.changes()

    def retire(self, state: GroupState) -> list[Incident]:
        """Let go of the opinions of methods no longer in service, which would else stand for ever."""
        serving = {silence.METHOD, *(method for own in self._methods.values() for method in own)}
        time_ns, told = state.seen_ns(), []
        for stream in state.streams.values():
            stream.events = sorted(event for event in stream.events if event.order[3] in serving)
        for method, opinion in [each for slot in state.opinions.values() for each in slot.items()]:
            if method not in serving:
                opinion.state = "abnormal"  # so that a hold in progress is cut short too
                ending = replace(
                    opinion.claim, state="normal", time_ns=time_ns, since_ns=None, hold_ns=0, lost_wh=None
                )
                told += self.declare(method, ending, state)
        return told

    def _note_declared(self, state: GroupState) -> None:
        if state.group in self._plant.groups:
            state.declared_ns = state.seen_ns()

    def _judges(self, stream: Stream) -> list[str]:
        return self._methods.get(stream.input, [])

    def _receive(self, message: Verdicts, state: GroupState) -> Stream | None:
        key = f"{message.input}:{stream_key(message.strings)}"
        if message.intake:
            retiring.announce(message.intake.retired, state)
        if message.input == "clean" and key not in state.streams:
            repeated = 0 < message.through_ns <= state.dropped_ns
            if repeated or not (
                message.through_ns or message.verdicts or (message.strings and not state.streams)
            ):
                return None
        stream = state.streams.get(key) or state.streams.setdefault(
            key, Stream(message.input, message.strings)
        )
        method, through_ns = message.method, message.through_ns
        if len(state.streams) > 1 and state.latest.get(message.input) != key:
            _take_over_holds(stream, state)
        state.latest[message.input] = key
        for verdict in message.verdicts:
            if message.input in _ORDERED_INPUTS:
                heard = f"{method}:{slot_of(verdict)}"
                if verdict.time_ns < state.heard_ns.get(heard, 0):
                    continue
                state.heard_ns[heard] = verdict.time_ns
            _schedule(stream, min(verdict.time_ns, through_ns), False, method, message.model, verdict)
        if through_ns <= stream.through_ns.get(method, 0):
            return stream
        stream.through_ns[method] = through_ns
        if method in stream.behind:
            waiting.take_back(stream, self._judges(stream))
        if through_ns > stream.seen_ns:
            stream.step_ns, stream.seen_ns = through_ns - stream.seen_ns if stream.seen_ns else 0, through_ns
        if message.power_w:
            stream.power_w = _with_held(message, stream)
        if message.expected_w:
            stream.expected_w[method] = message.expected_w
        return stream

    def _advance(self, streams: Iterable[Stream], state: GroupState, backfill: bool) -> list[Incident]:
        book, retired = Casebook(state, self._maintenance), self._plant.retired.get(state.group, ())
        for stream in streams:
            awaited = waiting.awaited(stream, self._judges(stream))
            stream.unjudged = bool(stream.behind) and not set(awaited) - {QUALITY}
            clocks = [stream.through_ns.get(method, 0) for method in awaited]
            stream.clock_ns = max(stream.clock_ns, min(clocks, default=stream.seen_ns))
            for event in _due(stream):
                time_ns, ends_hold, _, method, _ = event.order
                if (string := event.verdict.string) in retired or time_ns <= state.gone.get(string, -1):
                    continue
                if self._maintenance:
                    book.follow_maintenance(time_ns - 1)
                if ends_hold:
                    book.end_hold(method, event.verdict, time_ns)
                elif (due_ns := book.hear(method, event.model, event.verdict)) is not None:
                    _schedule(stream, due_ns, True, method, event.model, event.verdict)
            if self._maintenance:
                book.follow_maintenance(_clock(state))
        retiring.settle(book, self._methods["clean"])
        if not backfill:
            return book.changes()
        # Nothing says that a fault of the past still stands. It is told as far as it was seen, and may grow.
        book.touched |= dict.fromkeys(state.cases)
        seen = to_datetime(_clock(state))
        return [replace(each, state="closed", ended_at=each.ended_at or seen) for each in book.changes()]

    def _let_go_of_backfills(self, state: GroupState) -> None:
        """The latest may go on. Each before it is over once every method has begun a later one."""
        for number in sorted(state.backfills):
            later = [each for other, each in state.backfills.items() if other > number]
            begun = {method for each in later for own in each.streams.values() for method in own.through_ns}
            old = number < state.seen_ns() - BACKFILL_KEPT_NS
            if old or len(later) >= _MOST_BACKFILLS or begun.issuperset(self._methods["clean"]):
                state.backfills_over = max(state.backfills_over, number)
                for string, lost_wh in energy_lost_wh(state.backfills.pop(number)).items():
                    state.lost_wh[string] = state.lost_wh.get(string, 0.0) + lost_wh


def _with_held(message: Verdicts, stream: Stream) -> list[float | None]:
    """A string that reports less often than the others keeps its last watts in between."""
    intake = message.intake
    if not (intake and intake.pausing and stream.power_w) or len(intake.silent) == len(message.strings):
        return message.power_w
    held = set(intake.pausing).difference(intake.unjudged)
    levels = zip(message.strings, stream.power_w, message.power_w, strict=True)
    return [before if name in held else now for name, before, now in levels]


def _track(state: GroupState, number: int) -> GroupState | None:
    """The state that a message belongs to. None for a repeat from a back-fill that is over."""
    if number > state.backfills_over and number not in state.backfills:
        state.backfills[number] = GroupState(state.group)
    return state.backfills.get(number) if number else state


def _due(stream: Stream) -> Iterator[Event]:
    """Takes the events whose turn has come, in order, also those that are scheduled meanwhile."""
    limits_ns, held = waiting.late_limits_ns(stream) if stream.behind else {}, []
    try:
        while stream.events and stream.events[0].order[0] <= stream.clock_ns:
            event = heapq.heappop(stream.events)
            if event.order[0] <= limits_ns.get(event.order[3], stream.clock_ns):
                yield event
            else:
                held.append(event)
    finally:
        for event in held:
            heapq.heappush(stream.events, event)


def _clock(state: GroupState) -> int:
    return max((stream.clock_ns for stream in state.streams.values()), default=0)


def _take_over_holds(stream: Stream, state: GroupState) -> None:
    """A gateway may change the set of strings it sends. A hold must then run on the new set's clock."""
    for other in state.streams.values():
        if other is stream or other.input != stream.input or not other.events:
            continue
        moved = [e for e in other.events if e.order[1] and e.verdict.string in (WHOLE_GROUP, *stream.strings)]
        other.events = sorted(event for event in other.events if event not in moved)
        stream.events = sorted(stream.events + moved)


def _schedule(
    stream: Stream, time_ns: int, ends_hold: bool, method: str, model: str, verdict: Verdict
) -> None:
    stream.arrivals += 1
    order = (time_ns, ends_hold, verdict.string != WHOLE_GROUP, method, stream.arrivals)
    heapq.heappush(stream.events, Event(order, verdict, model))
