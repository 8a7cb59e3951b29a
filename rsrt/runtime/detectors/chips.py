"""Square chips of a grey picture, by linear interpolation at a thirty-second of a pixel."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.boxes import centres
from rsrt.runtime.detectors.neighbours import extent

CHIP, CHIP_CONTEXT = 48, 1.35  # a chip's side, and how much more than its square it shows

_BITS, _PARTS = 5, 32  # as OpenCV's fixed-point maps have it
_WIDEST_STEP = 1.7  # pixels between samples, beyond which they would alias
_RIM = 10  # pixels of a chip that are mostly ground
_INNER = (CHIP // 2 - _RIM) ** 2  # the count of every second pixel within that


def squared(boxes: Array) -> Array:
    """The square around each of `boxes` [N, 4], kept to a size that a chip can show."""
    _square(squares := np.array(boxes, float, order="C"))
    return squares


def cut_chips(full: Array, half: Array, squares: Array) -> Array:
    """A chip [N, CHIP, CHIP] for each of `squares` [N, 4], black beyond the edge of `full` [H, W].

    Large objects come from its `half`-size copy.
    """
    chips = np.empty((len(squares), CHIP, CHIP), np.uint8)
    line, places = np.zeros(full.shape[1] + 4, np.uint16), np.empty((3, CHIP), np.int32)
    cut = _cut_natively if native.in_use() else _cut
    full, half = np.ascontiguousarray(full), np.ascontiguousarray(half)
    cut(full, half, np.ascontiguousarray(squares, float), line, places, chips.reshape(-1, CHIP))
    return chips


def spreads(chips: Array) -> Array:
    """The standard deviation in the middle of each of `chips`."""
    _variances_loop(chips, variances := np.empty(len(chips)))
    return np.sqrt(variances)


@native.brief()
def _square(boxes: Array) -> int:
    for n in range(len(boxes)):
        x, y, length = extent(boxes, n)
        half = min(max(length, 6.0), 512.0) / 2
        boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3] = x - half, y - half, x + half, y + half
    return 0


def _variances(chips: Array, out: Array) -> int:
    inner = chips[:, _RIM:-_RIM:2, _RIM:-_RIM:2].reshape(-1, _INNER).astype(np.int64)
    out[:] = (_INNER * (inner * inner).sum(axis=1) - inner.sum(axis=1) ** 2) / _INNER**2
    return 0


@native.brief(_variances)
def _variances_loop(chips: Array, out: Array) -> int:
    for n in range(len(chips)):
        total = squares = np.int64(0)
        for y in range(_RIM, CHIP - _RIM, 2):
            for x in range(_RIM, CHIP - _RIM, 2):
                value = np.int64(chips[n, y, x])
                total, squares = total + value, squares + value * value
        out[n] = (_INNER * squares - total * total) / _INNER**2
    return 0


def _cut(full: Array, half: Array, squares: Array, line: Array, room: Array, rows: Array) -> int:
    """Fills the `rows` of all the chips."""
    steps = (squares[:, 2] - squares[:, 0]) * CHIP_CONTEXT / CHIP
    places = centres(squares)[..., None] + steps[:, None, None] * (np.arange(CHIP) - (CHIP - 1) / 2)
    chips, large = rows.reshape(-1, CHIP**2), steps > _WIDEST_STEP
    for image, own, parts in ((full, ~large, _PARTS), (half, large, _PARTS // 2)):
        if own.any():  # places count from the pixels' middles
            chips[own] = _remap(image, np.rint(places[own] * parts - _PARTS // 2).astype(np.int32))
    return 0


def _remap(image: Array, places: Array) -> Array:
    """[N, CHIP * CHIP], at the `places` [N, 2, CHIP] of each chip's columns and of its rows."""
    wholes, parts = (places >> _BITS).astype(np.int16), (places & _PARTS - 1).astype(np.uint16)
    pixels = np.empty((len(places), CHIP, CHIP, 2), np.int16)
    pixels[..., 0], pixels[..., 1] = wholes[:, :1], wholes[:, 1, :, None]
    shares = parts[:, :1] + _PARTS * parts[:, 1, :, None]
    maps = pixels.reshape(len(places), -1, 2), shares.reshape(len(places), -1)
    return cv2.remap(image, *maps, cv2.INTER_LINEAR)


@native.instead_of(_cut)
def _cut_natively(
    full: Array, half: Array, squares: Array, line: Array, room: Array, rows: Array
) -> int:
    """As `_cut`, to the last bit."""
    for n in range(len(squares)):
        step = (squares[n, 2] - squares[n, 0]) * CHIP_CONTEXT / CHIP
        image, parts = (half, _PARTS // 2) if step > _WIDEST_STEP else (full, _PARTS)
        for axis in range(2):
            middle = (squares[n, axis] + squares[n, axis + 2]) / 2
            for k in range(CHIP):
                place = middle + step * (k - (CHIP - 1) / 2)
                room[axis, k] = np.int32(np.rint(place * parts - _PARTS // 2))
        _sample(image, room[0], room[1], room[2], line, rows[n * CHIP :])
    return 0


def _sample(image: Array, xs: Array, ys: Array, shares: Array, line: Array, chip: Array) -> None:
    """As `_remap`. `line` is for two rows blended, with two zeros before and after."""
    u, (height, width) = np.uint64, image.shape  # Numba tests a signed index for being negative
    left, right = max(xs[0] >> _BITS, 0), min((xs[-1] >> _BITS) + 2, width)
    line[width + 2] = line[width + 3] = 0
    for k in range(CHIP):
        xs[k], shares[k] = min(max(xs[k] >> _BITS, -2), width) + 2, xs[k] & _PARTS - 1
    for row in range(CHIP):
        y, share, into = ys[row] >> _BITS, ys[row] & _PARTS - 1, chip[row]
        upper, lower = image[min(max(y, 0), height - 1)], image[min(max(y + 1, 0), height - 1)]
        up, down = (_PARTS - share) * (0 <= y < height), share * (0 <= y + 1 < height)
        for x in range(left, right):
            line[u(x + 2)] = upper[u(x)] * up + lower[u(x)] * down
        for k in range(CHIP):
            a, b = np.int64(line[u(xs[k])]), np.int64(line[u(xs[k] + 1)])
            into[k] = (_PARTS * a + (b - a) * shares[k] + _PARTS**2 // 2) >> 2 * _BITS
