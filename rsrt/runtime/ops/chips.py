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
        for row, column in np.ndindex(size, size):
            u, v = along * (column - (size - 1) / 2), across * (row - (size - 1) / 2)
            own_x, own_y = x - 0.5 + u * cos - v * sin, y - 0.5 + u * sin + v * cos
            left = int(min(max(own_x, 0.0), width - 2.0))
            top = int(min(max(own_y, 0.0), height - 2.0))
            for band in range(bands):
                total = 0.0
                for j in range(top, top + 2):
                    for i in range(left, left + 2):
                        share = max(1 - abs(own_x - i), 0.0) * max(1 - abs(own_y - j), 0.0)
                        total += share * image[j, i, band]
                out[k, row, column, band] = np.rint(total)
