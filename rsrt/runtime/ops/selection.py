"""Choosing rows by their scores: the best, or those that survive NMS."""

import numpy as np

from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.nms import best_first, padded, suppress
from rsrt.utils.arrays import Array

# Indices [limit] int32 and their scores, best first, and the best score [1] that was cut off.
Chosen = tuple[Array, Array, Array]


def top_k(scores: Array, *, limit: int, min_score: float) -> Chosen:
    return _chosen(best_first(scores, min_score), scores, limit)


def nms(boxes: Array, scores: Array, *, limit: int, iou: float, min_score: float) -> Chosen:
    order = best_first(scores, min_score)
    return _chosen(order[suppress(boxes[order], iou, limit + 1)], scores, limit)


def rotated_nms(boxes: Array, scores: Array, *, limit: int, iou: float, min_score: float) -> Chosen:
    """Of oriented `boxes` [K, 5]."""
    own = boxes[order := best_first(scores, min_score)].astype(float)
    corners = oriented_boxes.rectangles(own[:, :2], own[:, 2:4], own[:, 4])
    return _chosen(order[oriented_boxes.nms(corners, scores[order], iou)], scores, limit)


def _chosen(order: Array, scores: Array, limit: int) -> Chosen:
    ranked = padded(scores[order], limit + 1)
    return padded(order.astype(np.int32), limit), ranked[:limit], ranked[limit:]
