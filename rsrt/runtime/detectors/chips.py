"""Square chips of a grey picture, by linear interpolation at a thirty-second of a pixel."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native

_BITS, _PARTS = 5, 32  # as OpenCV's fixed-point maps have it


def sample_chips(image: Array, places: Array) -> Array:
    """[N, S, S] of `image` [H, W], which is black beyond its edge.

    `places` [N, 2, S] are those of each chip's columns and of its rows, in rising order.
    """
    count, _, side = places.shape
    chips = np.empty((count, side, side), np.uint8)
    if not count:
        return chips
    places = np.rint(places * _PARTS - _PARTS // 2).astype(np.int32)  # from the pixels' middles
    if native.in_use():
        line, columns = np.zeros(image.shape[1] + 4, np.uint16), np.empty((2, side), np.int64)
        if _sample_loop(np.ascontiguousarray(image), places, line, columns, chips):
            return chips
    wholes, parts = (places >> _BITS).astype(np.int16), (places & _PARTS - 1).astype(np.uint16)
    pixels = np.empty((count, side, side, 2), np.int16)
    pixels[..., 0], pixels[..., 1] = wholes[:, :1], wholes[:, 1, :, None]
    shares = parts[:, :1] + _PARTS * parts[:, 1, :, None]
    maps = pixels.reshape(count, -1, 2), shares.reshape(count, -1)
    return cv2.remap(image, *maps, cv2.INTER_LINEAR).reshape(chips.shape)


@native.instead_of(lambda *_: False)
def _sample_loop(image: Array, places: Array, line: Array, columns: Array, chips: Array) -> int:
    """As OpenCV, to the last bit. `line` is two rows blended, with two zeros before and after."""
    u, (height, width) = np.uint64, image.shape  # Numba tests a signed index for being negative
    firsts, shares = columns[0], columns[1]
    for n in range(len(chips)):
        xs, ys = places[n, 0], places[n, 1]
        for k in range(len(xs)):
            firsts[k], shares[k] = min(max(xs[k] >> _BITS, -2), width) + 2, xs[k] & _PARTS - 1
        left, right = max(xs[0] >> _BITS, 0), min((xs[-1] >> _BITS) + 2, width)
        for row in range(len(ys)):
            y, share, into = ys[row] >> _BITS, ys[row] & _PARTS - 1, chips[n, row]
            upper, lower = image[min(max(y, 0), height - 1)], image[min(max(y + 1, 0), height - 1)]
            up, down = (_PARTS - share) * (0 <= y < height), share * (0 <= y + 1 < height)
            for x in range(left, right):
                line[u(x + 2)] = upper[u(x)] * up + lower[u(x)] * down
            for k in range(len(xs)):
                a, b = np.int64(line[u(firsts[k])]), np.int64(line[u(firsts[k] + 1)])
                into[k] = (_PARTS * a + (b - a) * shares[k] + _PARTS**2 // 2) >> 2 * _BITS
    return True
