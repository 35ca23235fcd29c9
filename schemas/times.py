"""Event time is integer nanoseconds since 1970 UTC; people read it as ISO 8601."""

from datetime import UTC, datetime, timedelta

from stringwatch.schemas.errors import BadInput

MILLISECOND = 1_000_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# Readings further apart are a gap, over which no energy is counted. It allows an hourly logger some jitter.
LONGEST_STEP_NS = 65 * MINUTE
DAY_LEEWAY_NS = 2 * HOUR  # between daily rows: the clocks change, and the stamps may wander
WHOLE_DAY_NS = DAY - DAY_LEEWAY_NS  # rows so far apart stand for a day each
# A row further than this from the one before waits for the next row to bear it out.
JUMP_NS = 2 * HOUR
# 2200-01-01. Leaves room to add any period without overflowing int64.
LATEST_NS = 7_258_118_400 * SECOND

# Loggers that lose their clock restart in 1970, 1980 or 2000.
YEAR_2001_NS = 11_323 * DAY
FAR_NS = 31 * DAY  # from the rows around it, for a date to be doubted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def to_ns(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    time_ns = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
    return check_time(time_ns // _MICROSECOND * 1000)


def check_time(time_ns: int) -> int:
    if not 0 <= time_ns <= LATEST_NS:
        raise BadInput(f"the time {time_ns} ns is not between the years 1970 and 2200")
    return time_ns
