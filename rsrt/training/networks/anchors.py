"""Anchor boxes on a feature map."""

from collections.abc import Sequence

import numpy as np

from rsrt.utils.arrays import Array


def anchor_grid(
    height: int, width: int, stride: int, sizes: Sequence[float], ratios: Sequence[float]
) -> Array:
    """Anchors [height * width * len(sizes) * len(ratios), 4] in pixels, in that order.

    A size is the square root of an area; a ratio is height over width.
    """
    halves = np.array([(s / r**0.5, s * r**0.5) for s in sizes for r in ratios]) / 2
    cells = np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1)
    centres = cells.reshape(-1, 1, 2) * stride + 0.5
    boxes = np.concatenate([centres - halves, centres + halves], axis=-1)
    return boxes.reshape(-1, 4).astype(np.float32)
