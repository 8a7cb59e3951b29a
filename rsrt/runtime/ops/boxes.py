"""Arithmetic on boxes [..., 4] given as left, top, right, bottom. Shapes broadcast."""

import cv2
import numpy as np

from rsrt.engines.operators import MAX_LOG_GROWTH
from rsrt.utils.arrays import Array

_BATCH = 2048  # boxes whose neighbours are sought at once, which bounds memory


def areas(boxes: Array) -> Array:
    """Zero for an inside-out box."""
    left, top, right, bottom = np.moveaxis(boxes, -1, 0)
    return np.maximum(right - left, 0) * np.maximum(bottom - top, 0)


def centres(boxes: Array) -> Array:
    return (boxes[..., :2] + boxes[..., 2:]) / 2


def corners(boxes: Array) -> Array:
    """[..., 4, 2], from the top left going down."""
    return boxes[..., [0, 1, 0, 3, 2, 3, 2, 1]].reshape(*boxes.shape[:-1], 4, 2)


def grown(boxes: Array, margin: float) -> Array:
    return boxes + margin * np.array([-1, -1, 1, 1])


def holds(boxes: Array, points: Array) -> Array:
    """Whether `points` [..., 2] lie in `boxes`."""
    return np.asarray(((points >= boxes[..., :2]) & (points < boxes[..., 2:])).all(axis=-1))


def intersect(a: Array, b: Array) -> Array:
    """Inside out where they do not meet."""
    return np.concatenate(
        [np.maximum(a[..., :2], b[..., :2]), np.minimum(a[..., 2:], b[..., 2:])], axis=-1
    )


def iou(a: Array, b: Array) -> Array:
    shared = areas(intersect(a, b))
    return shared / np.maximum(areas(a) + areas(b) - shared, 1e-12)


def share_inside(a: Array, b: Array) -> Array:
    """The share of `a` that lies in `b`."""
    return areas(intersect(a, b)) / np.maximum(areas(a), 1e-12)


def covered_area(boxes: Array) -> float:
    """The area of the union of `boxes` [N, 4]."""
    xs, columns = np.unique(boxes[:, 0::2].ravel(), return_inverse=True)
    ys, rows = np.unique(boxes[:, 1::2].ravel(), return_inverse=True)
    covered = np.zeros((len(ys), len(xs)), bool)
    for (left, right), (top, bottom) in zip(
        columns.reshape(-1, 2), rows.reshape(-1, 2), strict=True
    ):
        covered[top:bottom, left:right] = True
    return float((covered[:-1, :-1] * np.diff(ys)[:, None] * np.diff(xs)).sum())


def overlapping_pairs(a: Array, b: Array) -> tuple[Array, Array]:
    """Indices (i, j) of each a[i] and b[j] that overlap, without comparing every pair."""
    if not len(a) or not len(b):
        return np.zeros(0, int), np.zeros(0, int)
    # Sort `b` by horizontal band, then by left edge: each search is then a few short runs.
    widest = (b[:, 2] - b[:, 0]).max()
    band = max((b[:, 3] - b[:, 1]).max(), (a[:, 3] - a[:, 1]).max(), 1.0)
    pitch = 4.0 * (max(np.abs(a).max(), np.abs(b).max()) + 1)
    keys = (b[:, 1] // band).astype(float) * pitch + b[:, 0]
    order = np.argsort(keys)
    keys, pairs = keys[order], []
    for first in range(0, len(a), _BATCH):
        own = a[first : first + _BATCH]
        origins = (own[:, 1:2] // band + (-1, 0, 1)) * pitch
        starts = np.searchsorted(keys, origins + own[:, 0:1] - widest).ravel()
        counts = np.searchsorted(keys, origins + own[:, 2:3], "right").ravel() - starts
        i = np.repeat(np.arange(len(starts)) // 3, counts)
        j = order[np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())]
        meet = areas(intersect(own.take(i, axis=0), b.take(j, axis=0))) > 0
        pairs.append((first + i[meet], j[meet]))
    i, j = map(np.concatenate, zip(*pairs, strict=True))
    return i, j


def decode(deltas: Array, references: Array) -> Array:
    """`references` [N, 4] moved and resized by `deltas` [N, 4]: dx, dy, log dw, log dh."""
    sizes = references[:, 2:] - references[:, :2]
    middles = references[:, :2] + sizes * (deltas[:, :2] + 0.5)
    halves = sizes * np.exp(np.minimum(deltas[:, 2:], MAX_LOG_GROWTH)) * 0.5
    return np.hstack([middles - halves, middles + halves])


def nms(boxes: Array, scores: Array, threshold: float) -> Array:
    """Indices, best first, of the boxes that no better one that is kept overlaps by `threshold`.

    For the few and scattered boxes that leave a detector, this spares a process importing Numba.
    """
    sized = np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2]]).astype(float)
    return np.array(
        cv2.dnn.NMSBoxes(sized.tolist(), scores.tolist(), 0.0, threshold), np.intp
    ).ravel()
