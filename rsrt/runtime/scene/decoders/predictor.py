"""Undoing the commonest predictor of TIFF and PNG, which stores each pixel less its left one."""

import cv2
import numpy as np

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
    firsts, pitches = (steps[0].ravel(), out[0].ravel()), (steps.strides[0], out.strides[0])
    room = np.zeros((2, _LAG + out[0].size), out.dtype)
    return bool(_colour_loop(*firsts, pitches[0] // size, pitches[1] // size, len(out), room))


@native.instead_of(lambda *_: False)
def _colour_loop(
    steps: Array, out: Array, steps_pitch: int, out_pitch: int, height: int, room: Array
) -> int:
    """`steps` and `out` are first rows, and the others are reached by indexing past their ends.

    A sum is the one 32 pixels back, plus eight sums of four. Nothing then waits for the pixel
    before it, so it can all be SIMD, which is twice as fast.
    """
    sums, fours, u = room[0], room[1], np.uint64  # Numba tests a signed index for being negative
    for y in range(height):
        start, into = y * steps_pitch, y * out_pitch
        for x in range(min(9, len(steps))):
            fours[x + _LAG] = fours[x + _LAG - 3] + steps[start + x]
        for x in range(9, len(steps)):
            at = start + x
            four = steps[u(at - 9)] + steps[u(at - 6)] + steps[u(at - 3)] + steps[u(at)]
            fours[u(x + _LAG)] = four
        for x in range(len(steps)):
            total = sums[x]
            for n in range(1, 9):
                total += fours[x + 12 * n]
            sums[x + _LAG] = out[u(into + x)] = total
    return True
