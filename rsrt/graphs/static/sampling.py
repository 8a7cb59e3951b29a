"""The operators that sample pixels or features in boxes."""

import math
import operator
from functools import reduce

import numpy as np

from rsrt.engines.operators import level_areas
from rsrt.graphs.builder import Tensor
from rsrt.graphs.lowering.pixels import TO_PLANES, chip_points


def chips(image: Tensor, frames: Tensor, *, size: int) -> list[Tensor]:
    values = _sampled(image.transpose(*TO_PLANES), *chip_points(frames, size), "zeros")
    return [image.graph.Round(values).transpose(1, 2, 3, 0)]


def roi_align(*inputs: Tensor, size: int, scale: float, samples: int, split: float) -> list[Tensor]:
    """Every level pools every box, and gives zeros for those of other levels.

    These are summed, since OpenVINO cannot compile a chain of selections with AVX2's registers.
    """
    *levels, boxes = inputs
    graph, shares = boxes.graph, (np.arange(size * samples) + 0.5) / (size * samples)
    left, top, right, bottom = (own[:, None] for own in boxes.columns())
    x, y = left + (right - left) * shares, top + (bottom - top) * shares[:, None]
    areas, pooled = (right - left) * (bottom - top), list[Tensor]()
    bounds = level_areas(len(levels), split)
    for n, features in enumerate(levels):
        across, down = (own * (scale / 2**n) - 0.5 for own in (x, y))
        near = (across.minimum(down) >= -1) & (across <= features.shape[3])
        near = near & (down <= features.shape[2])
        wanted = near & (areas >= bounds[n]) & (areas < bounds[n + 1])
        pooled.append(_sampled(features.astype("float32"), across, down, "border").where(wanted, 0))
    values = reduce(operator.add, pooled)
    means = graph.AveragePool(values, kernel_shape=[samples] * 2, strides=[samples] * 2)
    return [means.transpose(1, 0, 2, 3).astype(levels[0].dtype)]


def roi_pool(features: Tensor, boxes: Tensor, *, size: int, scale: float) -> list[Tensor]:
    """Maxima over each bin's rows, and then over its columns. A short bin repeats its last."""
    graph, (_, channels, height, width), count = boxes.graph, features.shape, boxes.shape[0]
    cells = graph.Sign(boxes) * graph.Floor(abs(boxes * scale) + 0.5)
    rows, tall = _bins(cells[:, 1:2], cells[:, 3:], size, height)
    columns, wide = _bins(cells[:, :1], cells[:, 2:3], size, width)
    plane = features[0].transpose(1, 2, 0)
    strips = reduce(Tensor.maximum, (plane[own] for own in rows)).reshape(-1, channels)
    firsts = width * np.arange(count * size).reshape(count, size, 1)
    maxima = reduce(Tensor.maximum, (strips[own[:, None] + firsts] for own in columns))
    return [maxima.transpose(0, 3, 1, 2).where(tall[:, None, :, None] & wide[:, None, None], 0)]


def _bins(first: Tensor, last: Tensor, size: int, length: int) -> tuple[list[Tensor], Tensor]:
    """Along one axis: each bin's first cell [K, size], its second and so on; and if it has any."""
    graph, steps = first.graph, (last - first + 1).maximum(1) / size * np.arange(size + 1)
    starts = (graph.Floor(steps[:, :-1]) + first).clip(0, length)
    stops = (graph.Ceil(steps[:, 1:]) + first).clip(0, length)
    longest = math.ceil((length + 1) / size) + 1  # of a box that lies within the map
    cells = [(starts + n).minimum(stops - 1).maximum(0).astype("int32") for n in range(longest)]
    return cells, stops > starts


def _sampled(planes: Tensor, x: Tensor, y: Tensor, beyond: str) -> Tensor:
    """Bilinear values [C, K, S, S] of `planes` [1, C, H, W], at columns `x` and rows `y`."""
    graph, (_, channels, height, width) = planes.graph, planes.shape
    shape = np.broadcast_shapes(x.shape, y.shape)
    axes = [
        graph.Expand(own * (2 / length) + (1 / length - 1), list(shape)).reshape(
            1, -1, shape[-1], 1
        )
        for own, length in ((x, width), (y, height))
    ]
    values = graph.GridSample(planes, graph.concat(*axes, axis=3), padding_mode=beyond)
    return values.reshape(channels, *shape)
