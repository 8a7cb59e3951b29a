"""Greedy non-maximum suppression."""

from typing import NamedTuple

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


@kernel
def suppress(boxes: Array, iou: float, limit: int) -> Array:
    """Indices of the first `limit` of `boxes` [N, 4], best first, that no kept box overlaps."""
    areas = (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])
    threshold = np.float32(iou)
    kept = np.empty(min(limit, len(boxes)), np.int64)
    count = 0
    for i in range(len(boxes)):
        if count == limit:
            break
        for j in kept[:count]:
            width = min(boxes[i, 2], boxes[j, 2]) - max(boxes[i, 0], boxes[j, 0])
            height = min(boxes[i, 3], boxes[j, 3]) - max(boxes[i, 1], boxes[j, 1])
            shared = width * height
            if width > 0 and height > 0 and shared / (areas[i] + areas[j] - shared) > threshold:
                break
        else:
            kept[count] = i
            count += 1
    return kept[:count]


def best_first(scores: Array, min_score: float) -> Array:
    """Indices of the `scores` [N] above `min_score`, highest first, ties by index."""
    passing = np.flatnonzero(scores > np.float32(min_score))
    return passing[np.argsort(-scores[passing], kind="stable")]


def padded(rows: Array, length: int) -> Array:
    """The first `length` of `rows`, with zeros after them if there are fewer."""
    out = np.zeros((length, *rows.shape[1:]), rows.dtype)
    out[: len(rows)] = rows[:length]
    return out


class Survivors(NamedTuple):
    """Detections padded to a fixed length D."""

    boxes: Array  # [D, 4] float32
    scores: Array  # [D] float32
    labels: Array  # [D] int32
    found: Array  # [1] int32, how many rows are real
    overflow: Array  # [1] float32, the best score that the limit cut off, or 0


def class_nms(
    boxes: Array, scores: Array, count: Array, *, iou: float, min_score: float, limit: int
) -> Survivors:
    """NMS within each class over the first `count` [1] of `boxes` [K, 4] with `scores` [K, C].

    Results are ordered by score, then class, then row.
    """
    survives = np.zeros(scores.shape[::-1], np.float32)
    for label, column in enumerate(scores[: count[0]].T):
        order = best_first(column, min_score)
        rows = order[suppress(boxes[order], iou, limit + 1)]
        survives[label, rows] = column[rows]
    order = best_first(survives.ravel(), 0.0)
    labels, rows = np.divmod(order, len(boxes))
    ranked = padded(survives.ravel()[order], limit + 1)
    return Survivors(
        padded(boxes[rows], limit),
        ranked[:limit],
        padded(labels.astype(np.int32), limit),
        np.array([min(len(order), limit)], np.int32),
        ranked[limit:],
    )
