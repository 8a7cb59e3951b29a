"""NMS of oriented boxes, for which ONNX has no operator."""

import numpy as np

from rsrt.engines.operators import LEAST_STEP
from rsrt.graphs.builder import Tensor
from rsrt.graphs.lowering.selection import limited, top_k
from rsrt.graphs.rows import Choice, corners, rotate


def rotated_nms(
    boxes: Tensor, scores: Tensor, *, limit: int, iou: float, min_score: float
) -> Choice:
    """A box stands unless a better one that stands overlaps it. Starting from all of them, that
    rule settles on the greedy choice within as many turns as the longest chain of overlaps."""
    graph = boxes.graph
    order, scores, _ = top_k(scores, limit=2**31, min_score=min_score)
    boxes = boxes[order]
    better, worse = _near_pairs(boxes)
    overlaps = (rotated_iou(boxes[better], boxes[worse]) > iou).astype("float32")
    real = (scores > 0).astype("float32")

    def settle(turn: Tensor, standing: Tensor) -> tuple[Tensor, Tensor]:
        blows = graph.ScatterElements(real * 0, worse, standing[better] * overlaps, reduction="add")
        now = real.where(blows < 0.5, 0)
        return abs(now - standing).sum(0) > 0, now

    (standing,) = graph.loop(settle, graph.constant(True), real)
    kept = graph.NonZero(standing > 0)[0]
    return limited(order[kept].astype("int64"), scores[kept], kept.length(), limit)


def rotated_iou(a: Tensor, b: Tensor) -> Tensor:
    """[P], of each pair of oriented boxes [P, 5].

    In `b`'s frame, the area that they share is the integral of y dx around `a`, with x and y each
    held within `b`. An edge is integrated in three parts: before, between and after its crossings.
    """
    graph, (_, _, length, breadth, angle) = a.graph, b.columns()
    centre = rotate(a[:, :1] - b[:, :1], a[:, 1:2] - b[:, 1:2], 0 - angle)
    x, y = corners(graph.concat(*centre, a[:, 2:4], a[:, 4:] - angle, axis=1))
    dx, dy = (own[:, graph.constant([1, 2, 3, 0])] - own for own in (x, y))
    start, stop = _within(x, dx, length / 2, 0, 1)
    enter, leave = _within(y, dy, half := breadth / 2, start, stop)
    first, second, third, last = (
        (y + t * dy).clip(0 - half, half) for t in (start, enter, leave, stop)
    )
    mean = (enter - start) * first + (leave - enter) * (second + third) / 2 + (stop - leave) * last
    shared = abs((mean * dx).sum(1))
    return shared / (a[:, 2] * a[:, 3] + b[:, 2] * b[:, 3] - shared)


def _within(
    start: Tensor, step: Tensor, half: Tensor, low: Tensor | int, high: Tensor | int
) -> tuple[Tensor, Tensor]:
    """The span of t, from `low` to `high`, in which start + t * step is within `half` of zero."""
    step = step.where(abs(step) > LEAST_STEP, LEAST_STEP)
    one, other = (0 - half - start) / step, (half - start) / step
    return one.minimum(other).clip(low, high), one.maximum(other).clip(low, high)


def _near_pairs(boxes: Tensor) -> tuple[Tensor, Tensor]:
    """The indices i < j of those whose upright bounds meet."""
    graph = boxes.graph
    numbers = graph.CumSum(graph.Expand(np.float32(1), boxes.length()), 0)
    meet = numbers[:, None] < numbers
    for own in corners(boxes):
        low, high = own.min(1), own.max(1)
        meet = meet & (low[:, None] < high) & (high[:, None] > low)
    pairs = graph.NonZero(meet)
    return pairs[0], pairs[1]
