"""A scene's values at another resolution.

They are made in periods that hold a whole number of both source and target pixels, so that the
scale is exact, and no pixel is shifted by the window that asked for it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.io.pyramid import MOST_HALVINGS, Layer
from rsrt.runtime.io.scene import Scene
from rsrt.utils.arrays import Array

SCALE_TOLERANCE = 0.02  # how far the resolution may stray from the one asked for


class _Axis(NamedTuple):
    """Along one axis, every `source` pixels of a layer become `target` pixels."""

    length: int  # of the layer
    source: int
    target: int

    @classmethod
    def fit(cls, length: int, reduction: float) -> "_Axis":
        reduction = min(reduction, length)
        target = 1
        while abs(round(reduction * target) / (reduction * target) - 1) > SCALE_TOLERANCE:
            target += 1
        return cls(length, round(reduction * target), target)

    @property
    def size(self) -> int:
        return math.ceil(self.length * self.target / self.source)

    def span(self, start: int, stop: int) -> tuple[int, int, int, int, slice]:
        """Where to start and stop reading, how much to pad, the new length, and what to keep."""
        halo = math.ceil(2 / self.source) if self.target > self.source else 0  # for interpolation
        first = max(start // self.target - halo, 0)
        last = min(math.ceil(stop / self.target) + halo, math.ceil(self.length / self.source))
        end, skip = min(last * self.source, self.length), start - first * self.target
        length, keep = (last - first) * self.target, slice(skip, skip + stop - start)
        return first * self.source, end, last * self.source - end, length, keep


class Resampler:
    def __init__(self, scene: Scene, reduction: tuple[float, float], bands: int) -> None:
        """`scene` made about `reduction` times smaller, across and down, in at most `bands`."""
        self._pyramid = pyramid = scene.pyramid
        level = pyramid.level_for(min(reduction))
        self._in_rows = scene.raster.sequential or level.striped
        coarseness = np.divide(scene.size, (level.width, level.height))
        left = np.minimum(reduction / coarseness, (level.width, level.height))
        self._layer = Layer(level.number, _halvings(left), min(bands, pyramid.bands))
        pyramid.want(self._layer)

        step = 2**self._layer.halvings
        self._x, self._y = map(_Axis.fit, pyramid.size(self._layer), (left / step).tolist())
        self.size = (self._x.size, self._y.size)
        ratios = [axis.source / axis.target for axis in (self._x, self._y)]
        self.scale = coarseness * step * ratios  # scene pixels per pixel, across and down
        self.decoded = step * max(ratios)  # pixels of the file per pixel
        self.resizes = ratios != [1, 1]

    def read(self, window: Sequence[int]) -> Array:
        """The values [H, W, bands] in `window`."""
        left, right, beside, width, columns = self._x.span(window[0], window[2])
        top, bottom, below, height, rows = self._y.span(window[1], window[3])
        values = self._pyramid.read(self._layer, (left, top, right, bottom))
        if below or beside:
            values = cv2.copyMakeBorder(values, 0, below, 0, beside, cv2.BORDER_REPLICATE)
        return _resize(values, width, height).reshape(height, width, -1)[rows, columns]

    def lead(self, x: int, y: int) -> None:
        """Have a file that is read in order decoded as far as that pixel."""
        self._pyramid.lead(self._layer, self._x.span(x, x + 1)[0], self._y.span(y, y + 1)[1] - 1)

    def release(self, window: Sequence[int]) -> None:
        """`window` will not be read again."""
        if self.resizes and self._in_rows:  # a neighbour's margin would cost whole rows again
            return
        axes = self._x, self._y, self._x, self._y
        edges = [edge * own.source // own.target for edge, own in zip(window, axes, strict=True)]
        self._pyramid.release(self._layer, edges)


def _halvings(reduction: Array) -> int:
    """Halving is the fastest way to average, so it is used wherever it leaves a whole factor, or
    one large enough to hide that the pixels are coarser."""
    for times in range(MOST_HALVINGS, 0, -1):
        left = reduction / 2**times
        whole = np.abs(left.round() / left - 1).max() <= SCALE_TOLERANCE / 2
        if whole or (left.min() >= 2 and times >= 2):
            return times
    return 0


def _resize(values: Array, width: int, height: int) -> Array:
    """Area averaging along each axis that shrinks, cubic interpolation along each that grows."""
    shrunk = (min(width, values.shape[1]), min(height, values.shape[0]))
    if shrunk != values.shape[1::-1]:
        values = cv2.resize(values, shrunk, interpolation=cv2.INTER_AREA)
    if shrunk != (width, height):
        values = cv2.resize(values, (width, height), interpolation=cv2.INTER_CUBIC)
    return values
