"""Turns Kafka's messages into records that agents can trust, and sets the rest aside."""

import time
from dataclasses import dataclass
from typing import Any

from stringwatch.agents.transport.outlet import Origin, Outlet
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.times import DAY, MINUTE, to_datetime
from stringwatch.schemas.topics import ENTRY_TOPICS, TOPICS

STAGE = "intake"
_FROM_OUTSIDE = frozenset(ENTRY_TOPICS.values())


@dataclass(slots=True)
class Record:
    partition: int
    offset: int
    block: Any
    origin: Origin


def decode(topic: str, messages: list[Origin], outlet: Outlet) -> list[Record]:
    """Each message is decoded once, however many agents read it."""
    # A stream is blind until its clock catches up with a block from the future. Slow data has its own guards.
    latest_ns = time.time_ns() + (5 * MINUTE if topic in ("frames", "windows") else DAY)
    kind, records = TOPICS[topic].message, []
    for message in messages:
        try:
            block = kind.decode(message.value() or b"")
            if topic in _FROM_OUTSIDE:
                block = _admit(topic, message, block, latest_ns, outlet)
        except BadInput as error:
            outlet.reject(message, STAGE, str(error))
            continue
        if block is not None:
            records.append(Record(message.partition() or 0, message.offset() or 0, block, message))
    return records


def _admit(topic: str, message: Origin, block: Any, latest_ns: int, outlet: Outlet) -> Any:
    if message.key() != block.group.encode():
        # Only the key brings all of a group to one worker, so send it round again with the right one.
        outlet.send(topic, block.group, bytes(message.value() or b""))
        return None
    end_ns = int(block.time_ns.max()) if isinstance(block, Readings) else block.end_ns
    if end_ns <= latest_ns:
        return block
    reason = f"its time {to_datetime(end_ns):%Y-%m-%d %H:%M} UTC is in the future: check the sender's clock"
    if not isinstance(block, Readings) or block.time_ns.min() > latest_ns:
        raise BadInput(reason)
    outlet.reject(message, STAGE, f"{reason}. The other rows were used")
    return block.rows(block.time_ns <= latest_ns)
