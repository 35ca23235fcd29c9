"""Cuts a message into several that mean the same, for a topic that takes only small ones."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from stringwatch.schemas.errors import BadInput
from stringwatch.schemas.frames import Frame, Windows
from stringwatch.schemas.readings import Readings
from stringwatch.schemas.verdicts import Verdicts


def pieces(message: Any, room: int) -> Iterator[bytes]:
    """The message encoded, in pieces of at most `room` bytes. Raises BadInput for one that cannot be cut."""
    if len(raw := message.encode()) <= room:
        yield raw
    elif halves := _halves(message):
        for half in halves:
            yield from pieces(half, room)
    else:
        raise BadInput(
            f"{type(message).__name__} of {len(raw)} bytes cannot be split, and its topic takes {room}: "
            "raise the topic's max.message.bytes"
        )


def _halves(message: Any) -> list[Any]:
    match message:
        case Frame():
            return [message.part(part) for part in _slices(message.samples.shape[2])]
        case Windows():
            return [message.part(part) for part in _slices(message.mean.shape[2])]
        case Readings():
            in_order = message.time_ns.argsort(kind="stable")
            return [message.rows(in_order[part]) for part in _slices(len(in_order))]
        case Verdicts() if len(message.verdicts) > 1:
            ordered = sorted(message.verdicts, key=lambda verdict: verdict.time_ns)
            early, late = (ordered[part] for part in _slices(len(ordered)))
            through_ns = min(early[-1].time_ns, message.through_ns)
            return [
                replace(message, verdicts=early, through_ns=through_ns),
                replace(message, verdicts=late),
            ]
    return []


def _slices(count: int) -> list[slice]:
    return [slice(0, count // 2), slice(count // 2, count)] if count > 1 else []
