"""The operators that choose rows by their scores. They give at most `MOST_ROWS`, and no overflow.

NMS follows Zheng et al., "Enhancing Geometric Factors in Model Learning and Inference for Object
Detection and Instance Segmentation": a box stands unless a better one that stands overlaps it.
"""

from collections.abc import Callable

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.lowering.rotated import rotated_iou
from rsrt.graphs.rows import Choice, bounds, count, ious, padded

MOST_ROWS = 3840  # that TensorRT's TopK gives
# Of that rule. It is exact for chains of overlaps this long; an even number errs toward keeping.
TURNS = 12
RIVALS = 64  # the better boxes that an oriented one is compared with, by the IoU of their bounds


def top_k(scores: Tensor, *, limit: int, min_score: float) -> Choice:
    graph, rows = scores.graph, min(limit, scores.shape[0], MOST_ROWS)
    best, order = graph.TopK(scores, [rows], outputs=2)
    real, nothing = best > min_score, graph.constant(np.zeros(1))
    return Choice(order.astype("int32").where(real, 0), best.where(real, 0), nothing)


def nms(boxes: Tensor, scores: Tensor, *, limit: int, iou: float, min_score: float) -> Choice:
    ranked = top_k(scores, limit=MOST_ROWS, min_score=min_score)
    beats = boxes.graph.Trilu((ious(boxes[ranked.indices]) > iou).astype("float32"), 1)
    return survivors(ranked, beats, limit)


def rotated_nms(
    boxes: Tensor, scores: Tensor, *, limit: int, iou: float, min_score: float
) -> Choice:
    graph, ranked = boxes.graph, top_k(scores, limit=MOST_ROWS, min_score=min_score)
    boxes, rows = boxes[ranked.indices], ranked.indices.shape[0]
    near = graph.Trilu(ious(bounds(boxes)), -1, upper=0)
    nearness, rivals = graph.TopK(near, [min(RIVALS, rows)], outputs=2)
    own = graph.Expand(boxes[:, None], [*rivals.shape, 5])
    overlaps = rotated_iou(boxes[rivals].reshape(-1, 5), own.reshape(-1, 5)).reshape(rows, -1)
    beaten = ((overlaps > iou) & (nearness > 0)).astype("float32")
    return _settled(ranked, lambda standing: (standing[rivals] * beaten).sum(1), limit)


def survivors(ranked: Choice, beats: Tensor, limit: int) -> Choice:
    """Of the `ranked` rows, where `beats` [K, K] is one if the row suppresses the column."""
    return _settled(ranked, lambda standing: (standing[None] @ beats)[0], limit)


def _settled(ranked: Choice, blows: Callable[[Tensor], Tensor], limit: int) -> Choice:
    """`blows` takes ones [K] for the rows that stand, and counts those that beat each row."""
    standing = real = (ranked.scores > 0).astype("float32")
    for _ in range(TURNS):
        standing = real.where(blows(standing) < 0.5, 0)
    kept = top_k(ranked.scores * standing, limit=limit, min_score=0.0)
    return kept._replace(indices=ranked.indices[kept.indices].where(kept.scores > 0, 0))


def class_nms(
    boxes: Tensor, scores: Tensor, real: Tensor, *, limit: int, iou: float, min_score: float
) -> tuple[Tensor, ...]:
    rows = boxes.shape[0]
    by_class = scores.transpose(1, 0).where(real > np.arange(rows), 0).reshape(-1)
    ranked = top_k(by_class, limit=MOST_ROWS, min_score=min_score)
    labels = ranked.indices / rows
    alike = (ious(boxes[ranked.indices % rows]) > iou) & labels[:, None].equals(labels)
    beats = boxes.graph.Trilu(alike.astype("float32"), 1)
    order, best, overflow = survivors(ranked, beats, limit)
    columns = boxes[order % rows], best, order / rows
    return *(padded(own, best, limit) for own in columns), count(best), overflow
