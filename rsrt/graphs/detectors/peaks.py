"""Proposals from a map of scores."""

from collections.abc import Sequence

from rsrt.graphs.builder import Tensor
from rsrt.graphs.forms import Form

SQUARE, CROSS = [(3, 3)], [(1, 3), (3, 1)]  # the cells that a peak is highest among


def peaks(
    graph: Form, scores: Tensor, windows: Sequence[tuple[int, int]], limit: int, min_score: float
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The rows [K], columns, scores and overflow of the best peaks of `scores` [H, W]."""
    plane, width = scores[None, None], scores.shape[1]
    around = [
        graph.MaxPool(plane, kernel_shape=own, pads=[side // 2 for side in own] * 2)
        for own in windows
    ]
    highest = plane.where(plane >= graph.Max(*around), 0).reshape(-1)
    cells, best, overflow = graph.top_k(highest, limit, min_score)
    return (rows := cells / width), cells - rows * width, best, overflow


def values_at(maps: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """[K, C], from `maps` [C, H, W]."""
    channels, _, width = maps.shape
    return maps.reshape(channels, -1)[:, rows * width + columns].transpose(1, 0)


def centres(rows: Tensor, columns: Tensor, stride: int) -> Tensor:
    """The x and y [K, 2] of those cells, in pixels."""
    cells = rows.graph.concat(columns[:, None], rows[:, None], axis=1)
    return (cells.astype("float32") + 0.5) * stride
