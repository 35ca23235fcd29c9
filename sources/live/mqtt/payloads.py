"""Numbers and times out of a payload, whether it is a bare value or JSON."""

import json
import math
import re
from datetime import datetime
from typing import Any, NamedTuple

from stringwatch.schemas.times import LATEST_NS, SECOND, to_ns

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_TOPIC_CHARS = 1_000
ABSENT = object()  # what `pick` gives where a path leads nowhere, as None is JSON's null
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_CLOCK_SET_NS = 946_684_800 * SECOND  # the year 2000: a clock that was never set counts from 1970


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    queued: bool = False  # it waited in the kept session, so its arrival says nothing of its time


class Unusable(Exception):
    """Values that are set aside. `reason` labels the count, and `problem` is for a person."""

    def __init__(self, reason: str, problem: str) -> None:
        self.reason, self.problem = reason, problem


def records(message: Message) -> list[Any]:
    """The payload as one record, or as several if it is a list or a batch of Telegraf's."""
    if len(message.payload) > MAX_PAYLOAD_BYTES or len(message.topic) > MAX_TOPIC_CHARS:
        raise Unusable("oversized", f"the message is too large. Send under {MAX_PAYLOAD_BYTES >> 10} kB")
    text = message.payload.decode(errors="replace").strip(" \t\r\n\0")
    if not text:
        return [None]
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        if text[0] in "{[":
            raise Unusable("unparsable", "the payload is not valid JSON") from None
        return [text]
    batch = parsed.get("metrics") if isinstance(parsed, dict) else parsed
    return batch if isinstance(batch, list) and all(isinstance(each, dict) for each in batch) else [parsed]


def pick(record: Any, path: str | None) -> Any:
    """Follows keys and list positions, as in `fields.pv.0`."""
    if path is None or record is None:
        return record
    for step in path.split("."):
        if isinstance(record, dict) and step in record:
            record = record[step]
        elif isinstance(record, list) and step.isdecimal() and int(step) < len(record):
            record = record[int(step)]
        else:
            return ABSENT
    return record


def number(value: Any, scale: float = 1.0) -> float:
    """NaN for null."""
    if value is None:
        return math.nan
    if type(value) not in (int, float) and not (isinstance(value, str) and _NUMBER.fullmatch(value)):
        hint = ". Give its JSON path" if isinstance(value, dict | list) else ""
        raise Unusable("unparsable", f"the value is not a number{hint}")
    try:
        scaled = float(value) * scale
    except OverflowError:
        scaled = math.inf
    if not math.isfinite(scaled):
        raise Unusable("not_finite", "the value is NaN or infinite")
    return scaled


def instant(value: Any) -> int | None:
    """Unix time in s, ms, µs or ns, or ISO 8601 with a zone. None if the device's clock is not set."""
    try:
        if isinstance(value, str) and not _NUMBER.fullmatch(value):
            moment = datetime.fromisoformat(value)
            if moment.tzinfo is None:
                raise Unusable("bad_time", "the time has no zone. Leave out time_path to use its arrival")
            time_ns = to_ns(moment) if moment.year > 1970 else 0
        elif type(value) in (int, float, str):
            count = value if isinstance(value, int) else float(value)
            # Between 2000 and 2200 the units do not overlap.
            unit = next((each for each in (SECOND, 10**6, 10**3) if count * each < 10 * LATEST_NS), 1)
            time_ns = count * unit if isinstance(count, int) else round(count * unit / 1000) * 1000
        else:
            raise ValueError
        if time_ns > LATEST_NS:
            raise ValueError
    except (ValueError, OverflowError):
        raise Unusable("bad_time", "the time is missing, or neither Unix time nor ISO 8601") from None
    return time_ns if time_ns >= _CLOCK_SET_NS else None
