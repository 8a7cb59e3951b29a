"""The proposals and the chips that a cascade's head learns from."""

import cv2
import numpy as np

from rsrt.graphs.detectors.cascade import (
    CHIP,
    CHIP_CONTEXT,
    PROPOSAL_IOU,
    SIDES,
    reference_boxes,
)
from rsrt.runtime.ops.boxes import centres, decode, nms
from rsrt.runtime.ops.chips import chips
from rsrt.utils.arrays import Array


def peaks(scores: Array, deltas: Array, threshold: float, limit: int) -> tuple[Array, Array]:
    """The boxes and scores, best first, at up to `limit` peaks of `scores` [H, W].

    `deltas` are [4, H, W].
    """
    highest = scores == cv2.dilate(scores, np.ones((3, 3), np.uint8))
    rows, columns = np.nonzero(highest & (scores > threshold))
    boxes = decode(deltas[:, rows, columns].T, reference_boxes(rows, columns))
    kept = nms(boxes, found := scores[rows, columns].astype(float), PROPOSAL_IOU)[:limit]
    return boxes[kept], found[kept]


def squared(boxes: Array) -> Array:
    """The square around each of `boxes` [N, 4], kept to a size that a chip can show."""
    sides = (boxes[:, 2:] - boxes[:, :2]).max(axis=1, keepdims=True).clip(*SIDES)
    return np.hstack([centres(boxes) - sides / 2, centres(boxes) + sides / 2])


def cut_chips(grey: Array, squares: Array) -> Array:
    """A chip [N, 1, CHIP, CHIP] of `grey` [H, W, 1] for each of `squares` [N, 4]."""
    steps = (squares[:, 2:] - squares[:, :2]) * CHIP_CONTEXT / CHIP
    return chips(grey[None], np.hstack([centres(squares), steps]), size=CHIP)[:, None, ..., 0]
