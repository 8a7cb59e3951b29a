"""From scored anchors to region proposals: top-k, decode, clip, NMS."""

from typing import NamedTuple

import numpy as np

from rsrt.engines.operators import MIN_SIDE
from rsrt.runtime.ops.boxes import decode
from rsrt.runtime.ops.nms import best_first, padded, suppress
from rsrt.utils.arrays import Array


class Proposals(NamedTuple):
    """Proposals padded to a fixed length K."""

    boxes: Array  # [K, 4] float32
    found: Array  # [1] int32, how many rows are real
    overflow: Array  # [1] float32, the best score that either limit cut off, or 0


def propose(
    scores: Array,
    deltas: Array,
    anchors: Array,
    *,
    width: int,
    height: int,
    candidates: int,
    limit: int,
    iou: float,
    min_score: float,
) -> Proposals:
    """Up to `limit` boxes from the best `candidates` of `anchors` [A, 4].

    `scores` [A] are probabilities; `deltas` [A, 4] are (dx, dy, log dw, log dh). All float32.
    """
    ranked = best_first(scores, min_score)
    order = ranked[:candidates]
    corner = np.array([width, height] * 2, np.float32)
    boxes = np.clip(decode(deltas[order], anchors[order]), 0, corner)

    large = (boxes[:, 2:] - boxes[:, :2] >= MIN_SIDE).all(axis=1)
    boxes, order = boxes[large], order[large]
    kept = suppress(boxes, iou, limit + 1)
    cut_off = np.concatenate([ranked[candidates : candidates + 1], order[kept[limit:]]])
    return Proposals(
        padded(boxes[kept], limit),
        np.array([min(len(kept), limit)], np.int32),
        np.array([scores[cut_off].max(initial=0)], np.float32),
    )
