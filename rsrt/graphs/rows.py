"""Steps on tensors that have a row for each box, as nodes of a graph."""

from typing import NamedTuple

import numpy as np

from rsrt.engines.operators import MAX_LOG_GROWTH
from rsrt.graphs.builder import Tensor


def decode(deltas: Tensor, references: Tensor) -> Tensor:
    """`references` [K, 4] moved and resized by `deltas` [K, 4]: dx, dy, log dw, log dh."""
    graph, sizes = deltas.graph, references[:, 2:] - references[:, :2]
    centres = references[:, :2] + sizes * (deltas[:, :2] + 0.5)
    return boxes_about(centres, sizes * graph.Exp(deltas[:, 2:].minimum(MAX_LOG_GROWTH)))


def box_centres(boxes: Tensor) -> Tensor:
    return (boxes[:, :2] + boxes[:, 2:]) / 2


def boxes_about(centres: Tensor, sizes: Tensor | float) -> Tensor:
    halves = sizes * 0.5
    return centres.graph.concat(centres - halves, centres + halves, axis=1)


def rotate(x: Tensor, y: Tensor, angles: Tensor) -> tuple[Tensor, Tensor]:
    """The points `x`, `y` turned about the origin, from x toward y."""
    cos, sin = angles.graph.Cos(angles), angles.graph.Sin(angles)
    return x * cos - y * sin, x * sin + y * cos


def half_tangents(cos: Tensor, sin: Tensor) -> Tensor:
    """Of half the angles of those vectors, in the form that stays exact on each side."""
    norm = cos.graph.Sqrt(cos * cos + sin * sin) + 1e-12
    beyond = (norm - cos) / sin.where(abs(sin) > 1e-12, 1e-12)
    return (sin / (norm + cos)).where(cos >= 0, beyond)


def corners(oriented: Tensor) -> tuple[Tensor, Tensor]:
    """The x [K, 4] and the y, in order around each of the `oriented` boxes [K, 5]."""
    x, y, length, breadth, angle = oriented.columns()
    along, across = length * [-0.5, 0.5, 0.5, -0.5], breadth * [-0.5, -0.5, 0.5, 0.5]
    right, down = rotate(along, across, angle)
    return x + right, y + down


def bounds(oriented: Tensor) -> Tensor:
    """The upright boxes [K, 4] around `oriented` ones [K, 5]."""
    x, y = corners(oriented)
    edges = x.min(1, True), y.min(1, True), x.max(1, True), y.max(1, True)
    return oriented.graph.concat(*edges, axis=1)


def ious(boxes: Tensor) -> Tensor:
    """[K, K], of each pair of upright `boxes` [K, 4]."""
    width, height = (
        (high[:, None].minimum(high) - low[:, None].maximum(low)).maximum(0)
        for low, high in ((boxes[:, n], boxes[:, n + 2]) for n in (0, 1))
    )
    shared, areas = width * height, (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])
    return shared / (areas[:, None] + areas.maximum(1e-9) - shared)


class Choice(NamedTuple):
    """The rows that an operator chose, best first."""

    indices: Tensor  # [L]
    scores: Tensor  # [L], which are zero for padding
    overflow: Tensor  # [1]

    def put(self, rows: Tensor, new: Tensor) -> Tensor:
        """`rows` [K, N] with `new` [L, N] in place of the chosen. Padding goes to a spare row."""
        places = ((self.indices + 1) * (self.scores > 0).astype("int32")).astype("int64")
        spare = np.zeros((1, rows.shape[1]), rows.dtype)
        return rows.graph.ScatterND(rows.graph.concat(spare, rows), places[:, None], new)[1:]


def padded(rows: Tensor, scores: Tensor, length: int) -> Tensor:
    """`length` rows, with zeros in place of those whose `scores` are zero, and after them."""
    graph, others = rows.graph, rows.shape[1:]
    rows = rows.where((scores > 0).reshape(-1, *(1 for _ in others)), 0)
    if rows.shape[0] == length:
        return rows
    filled = graph.concat(rows, graph.Expand(np.zeros((), rows.dtype), [length, *others]))
    return filled[:length].reshape(length, *others)


def logit(chances: Tensor) -> Tensor:
    chances = chances.clip(1e-7, 1 - 1e-7)
    return chances.graph.Log(chances / (1 - chances))


def count(scores: Tensor) -> Tensor:
    """int32 [1]: how many rows are no padding."""
    return (scores > 0).astype("int32").sum(0, keepdims=True)
