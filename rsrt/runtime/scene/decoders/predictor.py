"""Undoing the commonest predictor of TIFF and PNG, which stores each pixel less its left one."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided

from rsrt.arrays import Array
from rsrt.runtime import native

_AT_ONCE = 3 * 2**17  # bytes whose sums stay in the cache
_LAG = 96  # values: 32 pixels of three bands


def running_sums(steps: Array, out: Array, natively: bool) -> None:
    """Along each row of `steps` [H, W, C], wrapping around."""
    if not (natively and steps.shape[2] == 3 and _colour_sums(steps, out)):
        (_sums_natively if natively else _sums)(steps, out)


def _sums(steps: Array, out: Array) -> int:
    """NumPy goes a value at a time. The rows of an integral image differ by just these sums."""
    height, width, bands = steps.shape
    if steps.itemsize > 1:
        np.cumsum(steps, axis=1, dtype=steps.dtype, out=out)
        return 0
    rows = _AT_ONCE // (width * bands) + 1
    for top in range(0, height, rows):
        table = cv2.integral(steps[top : top + rows]).astype(np.uint8)
        out[top : top + rows] = (table[1:] - table[:-1]).reshape(-1, width + 1, bands)[:, 1:]
    return 0


@native.instead_of(_sums)
def _sums_natively(steps: Array, out: Array) -> int:
    height, width, bands = steps.shape
    for y in range(height):
        for band in range(bands):
            total = 0
            for x in range(width):
                total += steps[y, x, band]
                out[y, x, band] = total
    return 0


def _colour_sums(steps: Array, out: Array) -> bool:
    """Whether it could do them: for three bands, in rows that are each of a piece."""
    size = steps.itemsize
    if any(own.strides[1:] != (3 * size, size) or own.strides[0] < 0 for own in (steps, out)):
        return False
    (height, width, _), pitches = steps.shape, [own.strides[0] // size for own in (steps, out)]
    runs = [
        as_strided(own, [(height - 1) * pitch + 3 * width], [size])
        for own, pitch in zip((steps, out), pitches, strict=True)
    ]
    return bool(_colour_loop(*runs, *pitches, height, np.zeros((2, _LAG + 3 * width), out.dtype)))


@native.instead_of(lambda *_: False)
def _colour_loop(
    steps: Array, out: Array, steps_pitch: int, out_pitch: int, height: int, room: Array
) -> int:
    """A sum is the one 32 pixels back, plus eight sums of four. Nothing then waits for the pixel
    before it, so it can all be SIMD, which is twice as fast."""
    sums, fours = room[0], room[1]
    length = len(sums) - _LAG
    for y in range(height):
        row, into, near = steps[y * steps_pitch :], out[y * out_pitch :], sums[_LAG - 9 :]
        for x in range(length):
            near[x + 9] = row[x]
        for x in range(length):
            fours[x + _LAG] = near[x] + near[x + 3] + near[x + 6] + near[x + 9]
        for x in range(length):
            total = sums[x]
            for n in range(1, 9):
                total += fours[x + 12 * n]
            sums[x + _LAG] = total
        for x in range(length):
            into[x] = sums[x + _LAG]
    return True
