"""Keeping training pictures on disk, where a crop reads only the rows that it needs."""

import logging
import math
import mmap
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO

import numpy as np

from rsrt.utils.arrays import Array

SPARE = 2**30  # bytes of the disk that are left free, for checkpoints among other things


class PixelStore:
    """A temporary file with no name, so nothing is left of it however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock, self._full = threading.Lock(), False

    def keep(self, pixels: Array, remake: Callable[[], Array]) -> Callable[[], Array]:
        """A function that gives uint8 `pixels` again. If the disk is full, that is `remake`."""
        with self._lock:
            if not self._full:
                with suppress(OSError):
                    if shutil.disk_usage(tempfile.gettempdir()).free > SPARE + pixels.nbytes:
                        return partial(self._mapped, self._write(pixels), pixels.shape)
                self._full = True
                logging.getLogger("rsrt").warning(
                    "the temporary folder is too full to keep the scenes, so training will be "
                    "slow; set TMPDIR to one with more room"
                )
        return remake

    def _write(self, pixels: Array) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, _close, self._file)
        end = self._file.seek(0, 2)
        offset = self._file.seek(end + -end % mmap.ALLOCATIONGRANULARITY)
        self._file.write(np.ascontiguousarray(pixels).data)
        self._file.flush()
        return offset

    def _mapped(self, offset: int, shape: tuple[int, ...]) -> Array:
        """Mapped afresh each time, so that pages leave the process with the array."""
        assert self._file
        pages = mmap.mmap(
            self._file.fileno(), math.prod(shape), access=mmap.ACCESS_COPY, offset=offset
        )
        return np.frombuffer(pages, np.uint8).reshape(shape)


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # a write that failed is tried again on closing
        file.close()
