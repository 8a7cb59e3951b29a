"""How the few boxes [N, 4] of one tile lie to one another.

On so few, NumPy's time is all in its calls, so each question has a native loop too.
"""

from collections.abc import Sequence

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.boxes import centres

_PART = 0.7  # of a box's area


def distinct(boxes: Array, iou: float) -> Array:
    """Indices of the `boxes`, best first, that no better one that is kept overlaps by `iou`."""
    _distinct_loop(boxes, float(iou), kept := np.ones(len(boxes), bool))
    return kept.nonzero()[0]


def are_parts(boxes: Array, scores: Array) -> Array:
    """A tail or a wing can pass for a small aircraft, but it lies within a surer and larger one."""
    _parts_loop(boxes, scores, parts := np.zeros(len(boxes), bool))
    return parts


def near(boxes: Array, chosen: Array, terms: Sequence[Sequence[float]]) -> Array:
    """Whether each box is near one of those at the indices `chosen`, on each of the `terms` [T, N].

    Terms are what the distance lies between, and what the length does, in the chosen's lengths.
    """
    marks = np.zeros((len(terms), len(boxes)), bool)
    _near_loop(boxes, chosen, np.array(terms, float), marks)
    return marks


def extent(boxes: Array, n: int) -> tuple[float, float, float]:
    """For a loop: the centre of box `n`, and its longer side."""
    left, top, right, bottom = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
    return (left + right) / 2, (top + bottom) / 2, max(right - left, bottom - top)


def _shared_areas(boxes: Array) -> Array:
    """[N, N]; on its diagonal are their own."""
    width, height = (
        np.minimum.outer(stops, stops) - np.maximum.outer(starts, starts)
        for starts, stops in (boxes.T[::2], boxes.T[1::2])
    )
    return np.asarray(width.clip(0) * height.clip(0))


def _shared(boxes: Array, a: int, b: int) -> float:
    width = min(boxes[a, 2], boxes[b, 2]) - max(boxes[a, 0], boxes[b, 0])
    height = min(boxes[a, 3], boxes[b, 3]) - max(boxes[a, 1], boxes[b, 1])
    return float(max(width, 0.0) * max(height, 0.0))


def _distinct(boxes: Array, iou: float, kept: Array) -> int:
    own = (shared := _shared_areas(boxes)).diagonal()
    for better, n in np.argwhere(np.triu(shared > iou * (own[:, None] + own - shared), 1)).tolist():
        kept[n] &= not kept[better]
    return 0


@native.brief(_distinct)
def _distinct_loop(boxes: Array, iou: float, kept: Array) -> int:
    for better in range(len(boxes)):
        if not kept[better]:
            continue
        area = _shared(boxes, better, better)
        for n in range(better + 1, len(boxes)):
            shared = _shared(boxes, better, n)
            if shared > 0 and shared > iou * (area + _shared(boxes, n, n) - shared):
                kept[n] = False
    return 0


def _parts(boxes: Array, scores: Array, parts: Array) -> int:
    within = (shared := _shared_areas(boxes)) > _PART * shared.diagonal()
    parts[:] = (within & (scores[:, None] > scores)).any(axis=0)
    return 0


@native.brief(_parts)
def _parts_loop(boxes: Array, scores: Array, parts: Array) -> int:
    for n in range(len(boxes)):
        most = _PART * _shared(boxes, n, n)
        for other in range(len(boxes)):
            parts[n] |= scores[other] > scores[n] and _shared(boxes, other, n) > most
    return 0


def _near(boxes: Array, chosen: Array, terms: Array, marks: Array) -> int:
    middles, lengths = centres(boxes).T, (boxes[:, 2:] - boxes[:, :2]).max(axis=1)
    gaps = np.maximum(*np.abs(middles[:, None] - middles[:, chosen, None])) / lengths[chosen, None]
    ratios = lengths / lengths[chosen, None]
    for (nearest, farthest, shortest, longest), own in zip(terms, marks, strict=True):
        fits = (nearest < gaps) & (gaps < farthest) & (shortest < ratios) & (ratios < longest)
        own[:] = fits.any(axis=0)
    return 0


@native.brief(_near)
def _near_loop(boxes: Array, chosen: Array, terms: Array, marks: Array) -> int:
    for other in chosen:
        x, y, length = extent(boxes, other)
        for n in range(len(boxes)):
            own_x, own_y, own_length = extent(boxes, n)
            gap, ratio = max(abs(own_x - x), abs(own_y - y)) / length, own_length / length
            for k in range(len(terms)):
                marks[k, n] |= terms[k, 0] < gap < terms[k, 1] and terms[k, 2] < ratio < terms[k, 3]
    return 0
