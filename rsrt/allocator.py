"""Tuning the allocator, for a process that is rsrt's own."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(most: int) -> None:
    """Stop glibc handing arrays of up to `most` bytes back to the kernel, to be faulted in again
    for the next tile or step."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
                ctypes.CDLL(None).mallopt(option, most)
