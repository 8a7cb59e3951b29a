"""Undoing the commonest predictor of TIFF and PNG, which stores each pixel less its left one."""

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native


def running_sums(steps: Array, out: Array, natively: bool) -> None:
    """Along each row of `steps` [H, W, C], wrapping around."""
    (_sums_natively if natively else _sums)(steps, out)


def _sums(steps: Array, out: Array) -> int:
    np.cumsum(steps, axis=1, dtype=steps.dtype, out=out)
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
