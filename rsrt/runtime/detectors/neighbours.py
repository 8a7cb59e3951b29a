"""How the few boxes [N, 4] of one tile lie to one another. On so few, loops beat NumPy."""

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native


def distinct(boxes: Array, iou: float) -> Array:
    """Indices of those of `boxes`, best first, that no better one that is kept overlaps by `iou`."""
    kept = np.empty(len(boxes), np.int64)
    return kept[: _keep_distinct(boxes, float(iou), kept)]


def are_parts(boxes: Array, scores: Array) -> Array:
    """A tail or a wing can pass for a small aircraft, but it lies within a surer and larger one.

    `boxes` come best first.
    """
    _mark_parts(boxes, scores, parts := np.zeros(len(boxes), bool))
    return parts


def in_company(boxes: Array, sure: Array) -> Array:
    """Which of `boxes` stand near another of their size that is `sure`."""
    _mark_company(boxes, sure, marks := np.zeros(len(boxes), bool))
    return marks


def extent(boxes: Array, n: int) -> tuple[float, float, float]:
    """The centre of box `n`, and its longer side."""
    left, top, right, bottom = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
    return (left + right) / 2, (top + bottom) / 2, max(right - left, bottom - top)


def relative(boxes: Array, n: int, x: float, y: float, length: float) -> tuple[float, float]:
    """The distance and the length of box `n`, in lengths of another, given that one's `extent`."""
    own_x, own_y, own_length = extent(boxes, n)
    return max(abs(own_x - x), abs(own_y - y)) / length, own_length / length


def _area(boxes: Array, n: int) -> float:
    return float((boxes[n, 2] - boxes[n, 0]) * (boxes[n, 3] - boxes[n, 1]))


def _shared(boxes: Array, a: int, b: int) -> float:
    if boxes[a, 0] >= boxes[b, 2] or boxes[b, 0] >= boxes[a, 2]:
        return 0.0
    width = min(boxes[a, 2], boxes[b, 2]) - max(boxes[a, 0], boxes[b, 0])
    height = min(boxes[a, 3], boxes[b, 3]) - max(boxes[a, 1], boxes[b, 1])
    return float(width * max(height, 0.0))


@native.or_interpreted
def _keep_distinct(boxes: Array, iou: float, kept: Array) -> int:
    count = 0
    for n in range(len(boxes)):
        for k in range(count):
            shared = _shared(boxes, n, kept[k])
            if shared and shared > iou * (_area(boxes, n) + _area(boxes, kept[k]) - shared):
                break
        else:
            kept[count] = n
            count += 1
    return count


@native.or_interpreted
def _mark_parts(boxes: Array, scores: Array, parts: Array) -> int:
    for n in range(len(boxes)):
        most = 0.7 * _area(boxes, n)
        for better in range(n):
            if _shared(boxes, n, better) > most and scores[better] > scores[n]:
                parts[n] = True
    return 0


@native.or_interpreted
def _mark_company(boxes: Array, sure: Array, marks: Array) -> int:
    for other in range(len(boxes)):
        x, y, length = extent(boxes, other)
        for n in range(len(boxes) if sure[other] and length > 0 else 0):
            if not marks[n]:
                gap, ratio = relative(boxes, n, x, y, length)
                marks[n] = 0.5 < gap < 3 and 0.6 < ratio < 1.6
    return 0
