"""Settings for a process that handles many large messages on one core."""

import ctypes
import gc
import sys

from threadpoolctl import threadpool_limits


def tune_process() -> None:
    threadpool_limits(1)
    gc.freeze()
    gc.set_threshold(20_000)
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # glibc would map, zero and unmap fresh pages for every frame.
        trim_threshold, mmap_threshold, arena_max = -1, -3, -8
        libc.mallopt(arena_max, 1)  # a thread's own arena is unmapped whatever the thresholds
        libc.mallopt(mmap_threshold, 32 * 2**20)
        libc.mallopt(trim_threshold, 128 * 2**20)
