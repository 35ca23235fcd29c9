"""Lets go of retired strings, and of the sets of strings that a group's readings came in before."""

from collections.abc import Collection

from stringwatch.stages.incidents.cases import Casebook
from stringwatch.stages.incidents.state import GroupState, Stream


def announce(strings: Collection[str], state: GroupState) -> None:
    for name in strings:
        state.retiring[name] = max(
            (each.seen_ns for each in _clean(state) if name in each.strings), default=0
        )


def settle(book: Casebook, methods: Collection[str]) -> None:
    """A string goes once every method that is waited for has had its say of it."""
    state = book.state
    if not state.retiring and not state.gone and len(state.streams) < 2:
        return
    streams = _clean(state)
    for name, time_ns in list(state.retiring.items()):
        if all(each.clock_ns >= min(each.seen_ns, time_ns) for each in streams if name in each.strings):
            state.gone[name] = state.retiring.pop(name)
            book.retire(name, time_ns)
    newest = max(streams, key=lambda stream: stream.seen_ns, default=None)
    for key, stream in list(state.streams.items()):
        if newest is None or stream.input != "clean" or stream.seen_ns >= newest.seen_ns or stream.events:
            continue
        done = all(stream.through_ns.get(method, 0) >= stream.seen_ns for method in methods)
        if done and state.gone.keys() >= set(stream.strings).difference(newest.strings):
            state.dropped_ns = max(state.dropped_ns, stream.seen_ns)
            del state.streams[key]
    named = {name for stream in state.streams.values() for name in stream.strings}
    state.gone = {name: time_ns for name, time_ns in state.gone.items() if name in named}


def _clean(state: GroupState) -> list[Stream]:
    return [stream for stream in state.streams.values() if stream.input == "clean"]
