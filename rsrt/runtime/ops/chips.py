"""Square chips of a picture, upright or rotated, by bilinear interpolation."""

import math

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


def chips(image: Array, frames: Array, *, size: int) -> Array:
    """[K, size, size, C] of `image` [1, H, W, C], rounded to whole values, and zero beyond it.

    `frames` [K, 4 or 5] are the middle's x and y, the pixels in a step along a row and in one down
    a column, and any angle of the rows from x toward y.
    """
    full = np.zeros((len(frames), 5), np.float32)
    full[:, : frames.shape[1]] = frames
    out = np.empty((len(frames), size, size, image.shape[3]), image.dtype)
    _sample(np.ascontiguousarray(image[0]), full, out)
    return out


@kernel
def _sample(image: Array, frames: Array, out: Array) -> None:
    (height, width, bands), size = image.shape, out.shape[1]
    for k in range(len(frames)):
        x, y, along, across, angle = frames[k]
        cos, sin = math.cos(angle), math.sin(angle)
        for row in range(size):
            for column in range(size):
                u, v = along * (column - (size - 1) / 2), across * (row - (size - 1) / 2)
                i, left, right = _neighbours(x - 0.5 + u * cos - v * sin, width)
                j, upper, lower = _neighbours(y - 0.5 + u * sin + v * cos, height)
                for band in range(bands):
                    above = left * image[j, i, band] + right * image[j, i + 1, band]
                    below = left * image[j + 1, i, band] + right * image[j + 1, i + 1, band]
                    out[k, row, column, band] = np.rint(upper * above + lower * below)


@kernel
def _neighbours(place: float, length: int) -> tuple[np.uint32, float, float]:
    """The first of the two pixels nearest to `place`, and the shares of both."""
    first = np.uint32(min(max(place, 0.0), length - 2.0))
    gap = place - float(first)
    return first, max(1 - abs(gap), 0.0), max(1 - abs(gap - 1), 0.0)
