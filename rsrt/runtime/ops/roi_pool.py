"""ROI max pooling (Girshick, "Fast R-CNN"), with the rounding of ONNX's MaxRoiPool."""

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


def _bin_edges(boxes: Array, size: int, scale: float, height: int, width: int) -> Array:
    """The cells in each bin of `boxes` [K, 4], as [2 (start, stop), K, 2 (x, y), size] int64."""
    scaled = (boxes * np.float32(scale)).astype(np.float64)
    cells = np.trunc(scaled + np.copysign(0.5, scaled)).astype(np.float32)
    first, last = cells[:, :2, None], cells[:, 2:, None]
    step = np.maximum(last - first + 1, 1) / np.float32(size)
    steps = step * np.arange(size + 1, dtype=np.float32)
    edges = np.stack([np.floor(steps[..., :-1]), np.ceil(steps[..., 1:])]) + first
    return np.clip(edges, 0, [[width], [height]]).astype(np.int64)


def roi_pool(features: Array, boxes: Array, *, size: int, scale: float) -> Array:
    """Pool `features` [1, C, H, W] in `boxes` [K, 4] to [K, C, size, size]. Empty bins give 0."""
    maxima, _ = bin_maxima(features[0].transpose(1, 2, 0), boxes, size, scale)
    return np.ascontiguousarray(maxima.transpose(0, 3, 1, 2))


def bin_maxima(cells: Array, boxes: Array, size: int, scale: float) -> tuple[Array, Array]:
    """Each bin's maximum over `cells` [H, W, C], and where it lies: y * W + x, or -1 if empty.

    Both are [K, size, size, C]. Channels come last so that the inner loop vectorises.
    """
    starts, stops = _bin_edges(boxes, size, scale, *cells.shape[:2])
    return _scan_bins(np.ascontiguousarray(cells), starts, stops)


@kernel
def _scan_bins(cells: Array, starts: Array, stops: Array) -> tuple[Array, Array]:
    count, _, size = starts.shape
    _, width, channels = cells.shape
    maxima = np.zeros((count, size, size, channels), cells.dtype)
    places = np.full(maxima.shape, -1, np.int32)
    for k, row, column in np.ndindex(count, size, size):
        best, where = maxima[k, row, column], places[k, row, column]
        for y in range(starts[k, 1, row], stops[k, 1, row]):
            for x in range(starts[k, 0, column], stops[k, 0, column]):
                cell, place = cells[y, x], np.int32(y * width + x)
                for c in range(channels):
                    better = (where[c] < 0) | (cell[c] > best[c])
                    best[c] = cell[c] if better else best[c]
                    where[c] = place if better else where[c]
    return maxima, places
