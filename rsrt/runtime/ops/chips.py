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
    steps, values = np.arange(size) - (size - 1) / 2, image.reshape(-1)
    firsts, shares = np.empty((2, size), np.uint32), np.empty((2, 2, size), np.float32)
    right, down = np.uint32(bands), np.uint32(bands * width)
    for k in range(len(frames)):
        x, y, along, across, angle = frames[k]
        cos, sin = math.cos(angle), math.sin(angle)
        for row in range(size):
            v = across * steps[row]
            _neighbours(x - 0.5 - v * sin, along * cos, steps, width, firsts[0], shares[0])
            _neighbours(y - 0.5 + v * cos, along * sin, steps, height, firsts[1], shares[1])
            for band in range(bands):
                for n in range(size):
                    at = firsts[0, n] * right + firsts[1, n] * down + np.uint32(band)
                    near, far = shares[0, 0, n], shares[0, 1, n]
                    above = near * values[at] + far * values[at + right]
                    below = near * values[at + down] + far * values[at + down + right]
                    blended = shares[1, 0, n] * above + shares[1, 1, n] * below
                    out[k, row, n, band] = np.rint(blended)


@kernel
def _neighbours(
    middle: float, stride: float, steps: Array, length: int, firsts: Array, shares: Array
) -> None:
    """For each of `steps` along one axis, the first of the two nearest pixels and their shares."""
    for n in range(len(steps)):
        place = middle + stride * steps[n]
        first = np.floor(min(max(place, 0.0), length - 2.0))
        firsts[n], gap = np.int32(first), place - first
        shares[0, n], shares[1, n] = max(1 - abs(gap), 0.0), max(1 - abs(gap - 1), 0.0)
