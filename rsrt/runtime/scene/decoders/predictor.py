"""Undoing the commonest predictor of TIFF and PNG, which stores each pixel less its left one."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native

_AT_ONCE = 3 * 2**17  # bytes whose sums stay in the cache


def running_sums(steps: Array, out: Array, natively: bool) -> None:
    """Along each row of `steps` [H, W, C], wrapping around."""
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
        if bands == 3:  # twice as fast in one pass
            red = green = blue = 0
            for x in range(width):
                red, green, blue = (
                    red + steps[y, x, 0],
                    green + steps[y, x, 1],
                    blue + steps[y, x, 2],
                )
                out[y, x, 0], out[y, x, 1], out[y, x, 2] = red, green, blue
            continue
        for band in range(bands):
            total = 0
            for x in range(width):
                total += steps[y, x, band]
                out[y, x, band] = total
    return 0
