"""What one message may hold. Each limit is well above real use."""

from collections.abc import Sequence

from stringwatch.schemas.errors import BadInput

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_NAME_CHARS = 200
MAX_GROUP_STRINGS = 2_000
MAX_GROUP_NAMES = 20_000  # summed over the different sets of strings in a group's frames or windows
MAX_GROUP_COLUMNS = 200_000  # values in one row of readings
MAX_GROUP_SERIES = 1_000  # its weather and extra quantities
MAX_WINDOW_VALUES = 2**21  # in one window of all a frame's strings and channels
MAX_CHANNELS = 64
MAX_WORKER_STRINGS = 500_000


def check_names(group: str, strings: Sequence[str]) -> None:
    if not 0 < len(strings) <= MAX_GROUP_STRINGS:
        raise BadInput(f"a group has 1 to {MAX_GROUP_STRINGS} strings, not {len(strings)}")
    for name in (group, *strings):
        if not 0 < len(name) <= MAX_NAME_CHARS or "\0" in name:
            raise BadInput(f"a name has 1 to {MAX_NAME_CHARS} characters and no NUL, unlike {name[:40]!r}")
    if len(set(strings)) < len(strings):
        raise BadInput(f"group {group!r} names a string twice")


def check_size(size: int, limit: int = MAX_MESSAGE_BYTES) -> None:
    if size > limit:
        raise BadInput(f"a message of {size} bytes is over the limit of {limit}: send less in each")
