"""Decoding a raster once, for all who will look at it.

Each unit of the file that is decoded is reduced at once to every layer that is wanted, and those
are cached. A layer's pixels are the same whether they were kept or are made again.
"""

import math
import threading
from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from rsrt.runtime.io.cells import Size, assemble, cell_window, cells_under, shared_area
from rsrt.runtime.io.radiometry import read_values
from rsrt.runtime.io.raster import Level, Raster
from rsrt.runtime.io.sequential import SequentialReader
from rsrt.runtime.io.tile_cache import TileCache
from rsrt.runtime.ops.boxes import areas, grown, intersect
from rsrt.runtime.ops.halving import halved
from rsrt.utils.arrays import Array

MEMORY = 48 * 2**20  # bytes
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
        self._readers: Counter[Layer] = Counter()
        self._released: Counter[_Key] = Counter()  # pixels
        self._releasing = threading.Lock()
        # What costs only a copy to read again is not worth keeping at full size.
        self._costly = costly = raster.compressed or self.level(0).striped
        self._cache: TileCache[_Key] = TileCache(MEMORY, lambda key: costly or key[0].halvings > 0)
        self._sequential = SequentialReader() if raster.sequential else None

    def level_for(self, reduction: float) -> Level:
        """The coarsest level that will do for a view of that `reduction`.

        Overviews are often built without averaging, and then some is left for the view to do. A
        file that is read in order is never gone through a second time for a coarser level.
        """
        most = reduction * 1.01 if self._raster.averaged else reduction / 2
        number = int(np.argmax([own if own <= most else 0 for own in self._raster.reductions]))
        if self._raster.sequential:
            number = min([number, *(layer.level for layer in self._wanted)])
        return self.level(number)

    def want(self, layer: Layer) -> None:
        """Keep `layer` of all that is decoded from now on, for one more reader."""
        self._wanted |= {layer}
        self._readers[layer] += 1

    def release(self, layer: Layer, window: Sequence[int]) -> None:
        """A reader is done with `window`. What nobody will read need not go to the disk."""
        if self._readers[layer] > 1:
            return
        cell, size = self._piece(layer), self.size(layer)
        for row, column in cells_under(window, cell):
            own, key = cell_window((row, column), cell, size), (layer, row, column)
            with self._releasing:
                self._released[key] += shared_area(own, window)
                if self._released[key] >= shared_area(own, own):
                    del self._released[key]
                    self._cache.drop(key)

    def size(self, layer: Layer) -> Size:
        level, step = self.level(layer.level), 2**layer.halvings
        return math.ceil(level.width / step), math.ceil(level.height / step)

    def read(self, layer: Layer, window: Sequence[int]) -> Array:
        """The values [H, W, bands] in `window` of `layer`. They must not be changed."""
        size, striped = self._piece(layer), self.level(layer.level).striped
        pieces = self._cache.gather(
            [(layer, *cell) for cell in cells_under(window, size)],
            self._make,
            job=lambda key: (layer.level, key[1], 0 if striped else key[2]),
        )
        return assemble(window, size, ((key[1:], piece) for key, piece in pieces))

    def lead(self, layer: Layer, x: int, y: int) -> None:
        """Have a file that is read in order decoded as far as that pixel of `layer`.

        It never goes back, since what it has passed may have been read and let go.
        """
        assert self._sequential
        width, height = self._piece(layer)
        key = layer, y // height, x // width
        with self._sequential.lock:
            if not self._sequential.has_passed(layer.level, key[1]):
                self._make(key)

    def rest(self) -> None:
        """Stop reading ahead, so that the raster can be closed. What is cached stays."""
        if self._sequential:
            self._sequential.stop()

    def _piece(self, layer: Layer) -> Size:
        width, height = self._cell(layer.level)
        return width >> layer.halvings, height >> layer.halvings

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
        if (blank := self._blank(key)) is not None:
            return blank
        for finer in self._wanted:  # halving it further gives the very same pixels
            same = finer.bands == layer.bands or (finer.bands > layer.bands and not finer.halvings)
            usable = same and finer.level == layer.level and finer.halvings <= layer.halvings
            if usable and (piece := self._cache.get((finer, row, column))) is not None:
                piece = piece if finer.bands == layer.bands else _grey(piece)
                return halved(piece, layer.halvings - finer.halvings)
        if not self._sequential:
            return self._spread(key, self._values(layer.level, row, column))
        with self._sequential.lock:  # the rows on the way are decoded anyway, so they are kept
            if (piece := self._cache.get(key)) is None:
                count = math.ceil(self.level(layer.level).height / self._cell(layer.level)[1])
                for passed, values in self._sequential.up_to(layer.level, row, count, self._values):
                    own = layer, passed, column
                    self._cache.put(own, piece := self._spread(own, values))
            assert piece is not None
            return piece

    def _blank(self, key: _Key) -> Array | None:
        """The cell, if it lies outside the raster's extent."""
        layer, extent = key[0], self._raster.extent
        if extent is None or self._sequential:
            return None
        window = np.array(cell_window(key[1:], self._piece(layer), size := self.size(layer)))
        scale = np.tile(np.divide(self.level(0)[1:3], size), 2)
        if areas(intersect(extent, grown(window, 2) * scale)).any():
            return None
        fill = np.nan if self._dtype.kind == "f" else 0
        return np.full((*(window[2:] - window[:2])[::-1], layer.bands), fill, self._dtype)

    @cached_property
    def _dtype(self) -> np.dtype:
        return read_values(self._raster, self._sar_scale, self.level(0), *np.s_[0:1, 0:1]).dtype

    def _values(self, number: int, row: int, column: int = 0) -> Array:
        """The unit that is decoded for a cell: itself or, in a striped file, its whole row."""
        level, cell = self.level(number), self._cell(number)
        left, top, right, bottom = cell_window((row, column), cell, (level.width, level.height))
        columns = slice(0, level.width) if level.striped else slice(left, right)
        return read_values(self._raster, self._sar_scale, level, slice(top, bottom), columns)

    def _spread(self, key: _Key, values: Array) -> Array:
        """The cell `key`, from its unit's `values`. All else that they yield goes to the cache."""
        asked, row, column = key
        level, width = self.level(asked.level), self._cell(asked.level)[0]
        columns = range(math.ceil(level.width / width)) if level.striped else [column]
        others = {own for own in self._wanted if own.level == asked.level}
        layers = sorted({own for own in others if own.halvings or self._costly} | {asked})
        pieces, reduced = {}, {values.shape[2]: (0, values)}
        for layer in layers:
            done, image = reduced.get(layer.bands) or (0, _grey(values))
            image = halved(image, layer.halvings - done)
            reduced[layer.bands] = layer.halvings, image
            step = width >> layer.halvings
            for n, own in enumerate(columns):
                pieces[layer, row, own] = np.ascontiguousarray(image[:, n * step : (n + 1) * step])
        wanted = pieces.pop(key)
        for other, piece in pieces.items():
            self._cache.put(other, piece)
        return wanted


def _grey(colour: Array) -> Array:
    return cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY)[..., None]
