"""Decoding a raster once, for all who will look at it.

Each unit of the file that is decoded is reduced at once to every layer that is wanted, and those
are spooled. A layer's pixels are the same whether they were kept or are made again.
"""

import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene.cells import Size, assemble, cells_under
from rsrt.runtime.scene.radiometry import read_values
from rsrt.runtime.scene.raster import Raster
from rsrt.runtime.scene.spool import Spool

MEMORY = 32 * 2**20  # bytes
MOST_HALVINGS = 5
CELL_SIDE = 1024  # pixels of the raster, roughly
STRIP_PIXELS = 2**21


class Layer(NamedTuple):
    """One of a raster's levels, halved some times over, in grey or in all its bands."""

    level: int
    halvings: int
    bands: int


_Key: TypeAlias = tuple[Layer, int, int]  # with the cell's row and column


class Pyramid:
    """A raster's values, as `read_values` gives them, in any layer. Safe to share among threads."""

    def __init__(self, raster: Raster, sar_scale: str | None) -> None:
        self._raster, self._sar_scale, self.level = raster, sar_scale, cache(raster.level)
        self.bands = 1 if sar_scale else raster.bands
        self._wanted: frozenset[Layer] = frozenset()
        self._spool: Spool[_Key] = Spool(MEMORY, raster.compressed or self.level(0).striped)
        self._next_row: dict[int, int] = {}  # by level, of a file that is read in order
        self._in_order = threading.Lock()

    def want(self, layer: Layer) -> None:
        """Keep `layer` of all that is decoded from now on."""
        self._wanted |= {layer}

    def size(self, layer: Layer) -> Size:
        level, step = self.level(layer.level), 2**layer.halvings
        return math.ceil(level.width / step), math.ceil(level.height / step)

    def read(self, layer: Layer, window: Sequence[int]) -> Array:
        """The values [H, W, bands] in `window` of `layer`. They must not be changed."""
        width, height = (side >> layer.halvings for side in self._cell(layer.level))
        striped = self.level(layer.level).striped
        pieces = self._spool.gather(
            [(layer, *cell) for cell in cells_under(window, (width, height))],
            self._make,
            job=lambda key: (layer.level, key[1], 0 if striped else key[2]),
        )
        return assemble(window, (width, height), ((key[1:], piece) for key, piece in pieces))

    def close(self) -> None:
        self._spool.close()

    def _cell(self, number: int) -> Size:
        """In whole blocks where that is practical, since a block that is cut is decoded twice."""
        level, step = self.level(number), 2**MOST_HALVINGS

        def fitted(side: int, block: int) -> int:
            unit = math.lcm(block, step) if math.lcm(block, step) <= 4 * CELL_SIDE else step
            return math.ceil(side / unit) * unit

        if level.striped:
            rows = min(STRIP_PIXELS // level.width + 1, CELL_SIDE)
            block = level.block[1] if math.lcm(level.block[1], step) <= 4 * rows else 1
            return fitted(CELL_SIDE, 1), fitted(rows, block)
        return fitted(CELL_SIDE, level.block[0]), fitted(CELL_SIDE, level.block[1])

    def _make(self, key: _Key) -> Array:
        layer, row, column = key
        if not self._raster.sequential:
            return self._decode(*key)
        with self._in_order:  # the rows on the way are decoded anyway, so they are kept
            if key not in self._spool:
                first = self._next_row.get(layer.level, 0)
                for earlier in range(first if first <= row else 0, row):
                    self._spool.put((layer, earlier, column), self._decode(layer, earlier, column))
                self._next_row[layer.level] = row + 1
            if (piece := self._spool.get(key)) is None:
                self._spool.put(key, piece := self._decode(*key))
            return piece

    def _decode(self, asked: Layer, row: int, column: int) -> Array:
        """One cell of the layer `asked`. All else that its unit yields goes to the spool."""
        level, (width, height) = self.level(asked.level), self._cell(asked.level)
        columns = range(math.ceil(level.width / width)) if level.striped else [column]
        values = read_values(
            self._raster,
            self._sar_scale,
            level,
            slice(row * height, min((row + 1) * height, level.height)),
            slice(columns[0] * width, min((columns[-1] + 1) * width, level.width)),
        )
        # What costs only a copy to read again is not worth holding at full size.
        cheap = not (self._raster.compressed or level.striped)
        others = {own for own in self._wanted if own.level == asked.level}
        layers = sorted({own for own in others if own.halvings or not cheap} | {asked})
        pieces, reduced = {}, {values.shape[2]: (0, values)}
        for layer in layers:
            done, image = reduced.get(layer.bands) or (0, _grey(values))
            reduced[layer.bands] = layer.halvings, (image := halved(image, layer.halvings - done))
            step = width >> layer.halvings
            for n, own in enumerate(columns):
                pieces[layer, row, own] = np.ascontiguousarray(image[:, n * step : (n + 1) * step])
        wanted = pieces.pop((asked, row, column))
        for key, piece in pieces.items():
            self._spool.put(key, piece)
        return wanted


def halved(image: Array, times: int) -> Array:
    """`image` [H, W, C] averaged over squares of four, `times` over. An odd edge is repeated."""
    bands = image.shape[2]
    for _ in range(times):
        below, beside = image.shape[0] % 2, image.shape[1] % 2
        if below or beside:
            image = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return image.reshape(*image.shape[:2], bands)


def _grey(colour: Array) -> Array:
    return cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY)[..., None]
