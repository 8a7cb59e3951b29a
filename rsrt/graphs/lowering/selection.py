"""The operators that choose rows by their scores."""

from collections.abc import Callable

import numpy as np

from rsrt.engines.operators import MIN_SIDE
from rsrt.graphs.builder import Tensor
from rsrt.graphs.rows import Choice, count, decode, padded

_NOTHING = np.zeros(1, np.float32)


def top_k(scores: Tensor, *, limit: int, min_score: float) -> Choice:
    """Few scores pass, and only those are ranked; with a zero, lest there be none."""
    graph = scores.graph
    passing = graph.NonZero(scores > min_score)[0]
    few, places = graph.concat(scores[passing], _NOTHING), graph.concat(passing, [0])
    best, order = graph.TopK(few, few.length().minimum(limit + 1), outputs=2)
    return limited(places[order], best, passing.length(), limit)


def nms(boxes: Tensor, scores: Tensor, *, limit: int, iou: float, min_score: float) -> Choice:
    triples = _suppress(boxes, scores[None], limit + 1, iou, min_score)
    return limited(kept := triples[:, 2], scores[kept], kept.length(), limit)


def limited(indices: Tensor, scores: Tensor, found: Tensor, limit: int) -> Choice:
    """The first `limit` of the `found` [1] rows or, if there are none, one row of padding."""
    graph, rows = indices.graph, found.clip(1, limit)
    indices, scores = graph.concat(indices, [0]), graph.concat(scores, _NOTHING, _NOTHING)
    return Choice(indices[:rows].astype("int32"), scores[:rows], scores[rows])


def proposals(
    scores: Tensor,
    deltas: Tensor,
    anchors: Tensor,
    *,
    width: int,
    height: int,
    candidates: int,
    limit: int,
    iou: float,
    min_score: float,
    top_k: Callable[..., Choice] = top_k,
    nms: Callable[..., Choice] = nms,
) -> tuple[Tensor, ...]:
    order, scores, unranked = top_k(scores, limit=candidates, min_score=min_score)
    boxes = decode(deltas[order], anchors[order]).clip(0, [width, height] * 2)
    large = (boxes[:, 2:] - boxes[:, :2]).min(1) >= MIN_SIDE
    kept, scores, cut = nms(boxes, scores.where(large, 0), limit=limit, iou=iou, min_score=0.0)
    return padded(boxes[kept], scores, limit), count(scores), cut.maximum(unranked)


def class_nms(
    boxes: Tensor, scores: Tensor, real: Tensor, *, limit: int, iou: float, min_score: float
) -> tuple[Tensor, ...]:
    graph, rows = boxes.graph, boxes.shape[0]
    by_class = scores.transpose(1, 0).where(real > np.arange(rows), 0)
    triples = _suppress(boxes, by_class, limit + 1, iou, min_score)
    # Survivors' scores go back to their places among zeros, to be ranked there.
    places, every = triples[:, 1] * rows + triples[:, 2], by_class.reshape(-1)
    survivors = graph.ScatterElements(every * 0, places, every[places])
    order, best, overflow = top_k(survivors, limit=limit, min_score=0.0)
    columns = boxes[order % rows], best, order / rows
    return *(padded(own, best, limit) for own in columns), count(best), overflow


def _suppress(boxes: Tensor, scores: Tensor, limit: int, iou: float, min_score: float) -> Tensor:
    """[M, 3]: zero, the class and the row of each survivor, for `scores` [classes, K]."""
    return boxes.graph.NonMaxSuppression(boxes[None], scores[None], [limit], [iou], [min_score])
