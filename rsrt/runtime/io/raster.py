"""What a source of pixels offers, and the source that is an array in memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from rsrt.runtime.io.bands import Band, choose_bands
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError


class Level(NamedTuple):
    """The full resolution of a raster, or one of its overviews."""

    number: int  # 0 is full resolution
    width: int
    height: int
    block: tuple[int, int]  # width and height of the units it is stored in

    @property
    def striped(self) -> bool:
        """Stored in whole rows, so best read from top to bottom and only once."""
        return self.block[0] >= self.width


class Raster(Protocol):
    reductions: Sequence[int]  # of each level: 1, then those of the overviews
    bands: int  # grey, two polarisations, or RGB
    nodata: float | None
    display_ready: bool  # 8 bits, and so fit to show if well exposed
    compressed: bool  # decoding it costs more than copying it
    sequential: bool  # a row is reached only by decoding those above it
    averaged: bool  # its overviews are known to be made by averaging
    extent: Array | None  # boxes [N, 4] outside which it is known to hold no data

    def level(self, index: int) -> Level: ...

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        """Pixels [H, W, bands] and, if there is a mask or alpha band, which are valid [H, W]."""

    def close(self) -> None: ...


class ArrayRaster:
    """A frame [H, W], [H, W, C] or [C, H, W]; colour is RGB. A masked array's mask is obeyed."""

    nodata: float | None = None
    reductions: Sequence[int] = (1,)
    compressed = sequential = averaged = False
    extent: Array | None = None

    def __init__(self, frame: Array, bands: Sequence[int] | None) -> None:
        if frame.ndim not in (2, 3) or frame.size == 0 or frame.dtype.kind not in "uifc":
            raise SceneError(f"a {frame.dtype} array of shape {frame.shape} is not an image")
        if frame.ndim == 2:
            frame = frame[..., None]
        elif frame.shape[2] > 4 and frame.shape[0] < min(frame.shape[1:]) and len(frame) <= 16:
            frame = frame.transpose(1, 2, 0)
        count = frame.shape[2]
        rgba = count == 4 and frame.dtype == np.uint8 and bands is None
        colours = ["red", "green", "blue", "alpha"] if rgba else [""] * count
        self._chosen, self._alpha, self.doubt = choose_bands([Band("", c) for c in colours], bands)
        self._frame = frame
        self.bands = len(self._chosen)
        self.display_ready = frame.dtype == np.uint8

    def level(self, index: int) -> Level:
        return Level(index, self._frame.shape[1], self._frame.shape[0], (1, 1))

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        window = self._frame[rows, columns]
        valid: Any = None if self._alpha is None else np.asarray(window[..., self._alpha]) > 0
        if np.ma.is_masked(window):
            hidden = planes(np.ma.getmaskarray(window), self._chosen).all(axis=2)
            valid = ~hidden & (True if valid is None else valid)
        if self._chosen != list(range(window.shape[2])):
            window = planes(np.asarray(window), self._chosen)
        return np.ascontiguousarray(window, window.dtype.newbyteorder("=")), valid

    def close(self) -> None:
        pass


def planes(pixels: Array, chosen: Sequence[int]) -> Array:
    """Some bands of `pixels` [H, W, C]."""
    return np.stack([pixels[..., band] for band in chosen], axis=2)


def interleaved(bands: Array) -> Array:
    """[H, W, C] from `bands` [C, H, W]."""
    if bands.dtype not in (np.uint8, np.uint16):  # OpenCV lacks several of the others
        return np.dstack(list(bands))
    return cv2.merge(list(bands)).reshape(*bands.shape[1:], -1)
