"""Undoing the commonest predictor of TIFF and PNG, which stores each pixel less its left one."""

import cv2
import numpy as np

from rsrt.arrays import Array

RUN = 16  # pixels; the width must be a multiple of this, unless the values are bytes
_AT_ONCE = 3 * 2**17  # bytes whose sums stay in the cache


def running_sums(steps: Array, out: Array) -> None:
    """Along each row of `steps` [H, W, C], wrapping around.

    NumPy's own goes a value at a time. For bytes, the rows of an integral image differ by just
    these sums. Wider values are transposed, so that whole rows are added at once, in runs.
    """
    height, width, bands = steps.shape
    if steps.itemsize == 1:
        rows = _AT_ONCE // (width * bands) + 1
        for top in range(0, height, rows):
            table = cv2.integral(steps[top : top + rows]).astype(np.uint8)
            out[top : top + rows] = (table[1:] - table[:-1]).reshape(-1, width + 1, bands)[:, 1:]
        return
    runs: Array = cv2.transpose(steps).reshape(width // RUN, RUN, -1)
    for n in range(1, RUN):
        runs[:, n] += runs[:, n - 1]
    for n in range(1, len(runs)):
        runs[n] += runs[n - 1, -1]
    out[:] = cv2.transpose(runs.reshape(width, height, bands)).reshape(steps.shape)
