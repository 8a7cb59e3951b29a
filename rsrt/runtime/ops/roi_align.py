"""ROI align (He et al., "Mask R-CNN") over a pyramid, with each box on the level for its size."""

import numpy as np

from rsrt.engines.operators import level_areas
from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array


def box_levels(boxes: Array, levels: int, split: float) -> Array:
    """The pyramid level [K] of each of `boxes` [K, 4]."""
    areas = (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])
    return np.searchsorted(np.array(level_areas(levels, split)[1:-1], np.float32), areas, "right")


def roi_align(*inputs: Array, size: int, scale: float, samples: int, split: float) -> Array:
    """Maps [1, C, H, W], finest first at `scale`, then boxes [K, 4], give [K, C, size, size].

    A bin is the mean of `samples` x `samples` bilinear samples, with cell centres at half pixels.
    """
    *maps, boxes = inputs
    levels = box_levels(boxes, len(maps), split)
    pooled = np.zeros((len(boxes), size, size, maps[0].shape[1]), np.float32)
    for level, features in enumerate(maps):
        cells = np.ascontiguousarray(features[0].transpose(1, 2, 0))
        own = levels == level
        pooled[own] = _sample_bins(cells, boxes[own] * (scale / 2**level) - 0.5, size, samples)
    return np.ascontiguousarray(pooled.transpose(0, 3, 1, 2))


@kernel
def _sample_bins(cells: Array, boxes: Array, size: int, samples: int) -> Array:
    height, width, channels = cells.shape
    points = size * samples
    pooled = np.zeros((len(boxes), size, size, channels), np.float32)
    for k, row, column in np.ndindex(len(boxes), points, points):
        x = boxes[k, 0] + (column + 0.5) * (boxes[k, 2] - boxes[k, 0]) / points
        y = boxes[k, 1] + (row + 0.5) * (boxes[k, 3] - boxes[k, 1]) / points
        if not (-1 <= x <= width and -1 <= y <= height):
            continue
        x, y = min(max(x, 0), width - 1), min(max(y, 0), height - 1)
        total = pooled[k, row // samples, column // samples]
        for v, u in np.ndindex(2, 2):
            share = np.float32(abs(1 - u - x % 1) * abs(1 - v - y % 1) / samples**2)
            cell = cells[min(int(y) + v, height - 1), min(int(x) + u, width - 1)]
            for c in range(channels):
                total[c] += share * cell[c]
    return pooled
