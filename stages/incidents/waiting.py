"""Which methods a stream's verdicts wait for.

The methods that are behind still wait for each other. After an outage of their worker each would else run
through the backlog alone, and open and close a fault before the next had seen it. Throughout, `methods`
are those in service on the stream's input.
"""

from collections.abc import Sequence

from stringwatch.stages.incidents.state import Stream


def awaited(stream: Stream, methods: Sequence[str]) -> list[str]:
    return [method for method in methods if method not in stream.behind]


def lagging(stream: Stream, methods: Sequence[str], time_ns: int, late_ns: int) -> list[str]:
    targets = dict.fromkeys(awaited(stream, methods), time_ns) | dict.fromkeys(_late(stream), late_ns)
    return [method for method, target_ns in targets.items() if stream.through_ns.get(method, 0) < target_ns]


def give_up(stream: Stream, methods: Sequence[str], slow: Sequence[str]) -> None:
    newly_behind = awaited(stream, slow)
    if again := [method for method in slow if method in stream.behind]:
        stream.adrift += again
        take_back(stream, methods)
    stream.behind += newly_behind


def late_target_ns(stream: Stream) -> int:
    """How far the methods that are behind must come so as not to hold up one of them. 0 if none waits."""
    if not (late := _late(stream)):
        return 0
    leader_ns = max(stream.through_ns.get(method, 0) for method in late)
    held = any(event.order[0] <= leader_ns and event.order[3] in late for event in stream.events)
    return leader_ns if (held or leader_ns >= stream.clock_ns) and leader_ns > _late_clock_ns(stream) else 0


def take_back(stream: Stream, methods: Sequence[str]) -> None:
    """Wait again for those that have caught up. The late ones return together, or one would run ahead."""
    stream.behind = [method for method in stream.behind if method in methods]
    reached_ns = _late_clock_ns(stream)
    stream.adrift = [m for m in stream.adrift if m in methods and stream.through_ns.get(m, 0) < reached_ns]
    if reached_ns >= stream.clock_ns:
        stream.behind, stream.adrift = stream.adrift, []


def late_limits_ns(stream: Stream) -> dict[str, int]:
    """For each method that is behind, the time up to which its events may be applied."""
    reached_ns = _late_clock_ns(stream)
    return {method: min(stream.through_ns.get(method, 0), reached_ns) for method in stream.behind}


def _late(stream: Stream) -> list[str]:
    return [method for method in stream.behind if method not in stream.adrift]


def _late_clock_ns(stream: Stream) -> int:
    return min((stream.through_ns.get(method, 0) for method in _late(stream)), default=0)
