"""A stream is the blocks of one group that carry the same strings. Its time only moves forward."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from stringwatch.schemas import Readings, Windows
from stringwatch.schemas.times import DAY

# Every stage lets go of a back-fill once the live rows are this far past its number, which is a time.
BACKFILL_KEPT_NS = DAY
# Keeps a message far below the size limit.
_MOST_VALUES = 2**18


@lru_cache(maxsize=2**16)
def stream_key(strings: tuple[str, ...]) -> str:
    return blake2b("\0".join(strings).encode(), digest_size=8).hexdigest()


def after(block: Windows | Readings, time_ns: int) -> Windows | Readings | None:
    """What is new in a block to a reader that has seen everything up to `time_ns`."""
    if block.end_ns <= time_ns:
        return None
    if isinstance(block, Readings):
        return block if block.time_ns[0] > time_ns else block.rows(block.time_ns > time_ns)
    seen = (time_ns - block.start_ns) // block.period_ns
    return block if seen <= 0 else block.part(slice(seen, None))


def in_messages(blocks: Iterable[Windows]) -> Iterator[Windows]:
    """The same windows in as few blocks as fit a message, since each costs every method a fixed price."""
    runs: list[list[Windows]] = []
    latest: dict[tuple[str, tuple[str, ...]], list[Windows]] = {}
    for block in blocks:
        run = latest.get((block.group, block.strings))
        if run and _continues(run[-1], block) and (len(run) + 1) * block.mean.size <= _MOST_VALUES:
            run.append(block)
        else:
            runs.append([block])
            latest[block.group, block.strings] = runs[-1]
    for run in runs:
        yield from _split(run[0]) if len(run) == 1 else [_concatenate(run)]


def _split(block: Windows) -> Iterator[Windows]:
    count = block.mean.shape[2]
    most = max(1, _MOST_VALUES * count // block.mean.size)
    if count <= most:
        yield block
    else:
        yield from (block.part(slice(first, first + most)) for first in range(0, count, most))


def _continues(last: Windows, block: Windows) -> bool:
    return (last.end_ns, last.period_ns, last.channels) == (block.start_ns, block.period_ns, block.channels)


def _concatenate(run: list[Windows]) -> Windows:
    mean = np.concatenate([block.mean for block in run], axis=2)
    return replace(run[0], mean=mean, ripple=np.concatenate([block.ripple for block in run], axis=2))
