"""Halving a picture, which is the fastest way to average it."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native


def halved(image: Array, times: int, natively: bool = False) -> Array:
    """`image` [H, W, C] averaged over squares of four, `times` over. An odd edge is repeated."""
    bands = image.shape[2]
    if natively and times >= 2 and (quarter := _quartered(image)) is not None:
        image, times = quarter, times - 2
    for _ in range(times):
        below, beside = image.shape[0] % 2, image.shape[1] % 2
        if below or beside:
            image = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return image.reshape(*image.shape[:2], bands)


def _quartered(image: Array) -> Array | None:
    """Halved twice, if it is 8-bit colour in whole squares, where OpenCV takes twice as long."""
    height, width, bands = image.shape
    if bands != 3 or image.dtype != np.uint8 or height % 4 or width % 4:
        return None
    out, room = np.empty((height // 4, width // 4, 3), np.uint8), np.empty(3 * width, np.uint16)
    rows = np.ascontiguousarray(image).reshape(height, -1)
    return out if _quarter_loop(rows, room, out.reshape(len(out), -1)) else None


@native.instead_of(lambda *_: False)
def _quarter_loop(rows: Array, sums: Array, out: Array) -> int:
    """The first means are taken at every pixel, and not every second one, so as to be SIMD."""
    for y in range(len(out)):
        a, b, c, d, into = rows[4 * y], rows[4 * y + 1], rows[4 * y + 2], rows[4 * y + 3], out[y]
        for x in range(len(sums) - 3):
            upper = (a[x] + a[x + 3] + b[x] + b[x + 3] + 2) >> 2
            sums[x] = upper + ((c[x] + c[x + 3] + d[x] + d[x + 3] + 2) >> 2)
        for x in range(len(into) // 3):
            for band in range(3):
                into[3 * x + band] = (sums[12 * x + band] + sums[12 * x + band + 6] + 2) >> 2
    return True
