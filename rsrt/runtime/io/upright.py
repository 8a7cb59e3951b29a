"""A raster turned as its orientation tag asks."""

import math
import tempfile
import threading

import numpy as np

from rsrt.runtime.io.raster import Level, Raster
from rsrt.runtime.io.sampling import small_windows
from rsrt.utils.arrays import Array

IN_MEMORY = 2**28  # bytes; a larger picture is held in a temporary file

# By orientation: whether to reverse the stored rows, the stored columns, and then to transpose.
_TURNS = {2: (False, True, False), 3: (True, True, False), 4: (True, False, False),
          5: (False, False, True), 6: (True, False, True), 7: (True, True, True),
          8: (False, True, True)}  # fmt: skip


class UprightRaster:
    """One that is stored in rows is decoded once and held, since it is asked for across them."""

    sequential = False
    extent: Array | None = None

    def __init__(self, stored: Raster, orientation: int) -> None:
        self._stored = stored
        *self._reversed, self._transposed = _TURNS[orientation]
        self._in_rows = stored.level(0).striped
        self._held: tuple[Array, Array | None] | None = None
        self._lock = threading.Lock()
        self.bands, self.nodata = stored.bands, stored.nodata
        self.display_ready, self.averaged = stored.display_ready, stored.averaged
        self.compressed = stored.compressed and not self._in_rows
        self.reductions = (1,) if self._in_rows else stored.reductions

    def level(self, index: int) -> Level:
        _, width, height, block = self._stored.level(index)
        block = (1, 1) if self._in_rows else block
        if self._transposed:
            return Level(index, height, width, block[::-1])
        return Level(index, width, height, block)

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        stored = self._stored.level(level.number)
        spans = (columns, rows) if self._transposed else (rows, columns)
        rows, columns = (
            slice(length - span.stop, length - span.start) if backward else span
            for span, length, backward in zip(
                spans, (stored.height, stored.width), self._reversed, strict=True
            )
        )
        if self._in_rows:
            pixels, valid = self._whole(stored)
            pixels, valid = pixels[rows, columns], None if valid is None else valid[rows, columns]
        else:
            pixels, valid = self._stored.read(stored, rows, columns)
        return self._turn(pixels), None if valid is None else self._turn(valid)

    def close(self) -> None:
        self._held = None
        self._stored.close()

    def _turn(self, window: Array) -> Array:
        window = np.flip(window, tuple(np.flatnonzero(self._reversed)))
        return np.array(window.swapaxes(0, 1) if self._transposed else window, order="C")

    def _whole(self, level: Level) -> tuple[Array, Array | None]:
        with self._lock:
            if self._held is None:
                for window in small_windows(level):
                    part, shown = self._stored.read(level, *window)
                    if not window[0].start:
                        pixels = _room(level, part)
                        valid = None if shown is None else _room(level, shown)
                    pixels[window] = part
                    if valid is not None:
                        valid[window] = shown
                self._held = pixels, valid
            return self._held


def _room(level: Level, like: Array) -> Array:
    shape = (level.height, level.width, *like.shape[2:])
    if math.prod(shape) * like.itemsize <= IN_MEMORY:
        return np.empty(shape, like.dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, like.dtype, "w+", shape=shape)
