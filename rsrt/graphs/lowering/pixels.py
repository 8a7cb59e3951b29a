"""Resampling uint8 pixels [1, H, W, C] on a CPU, without turning a whole tile into floats."""

import math

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.rows import rotate

TO_PLANES, TO_PIXELS = [0, 3, 1, 2], [0, 2, 3, 1]
LEVEL = 1 / 256  # the scale of a pixel; OpenVINO would drop one of 1, and compute in floats


def chips(image: Tensor, frames: Tensor, *, size: int) -> list[Tensor]:
    """Four gathers, which take ONNX Runtime half the time of GridSample or RoiAlign."""
    graph, (_, height, width, bands) = image.graph, image.shape
    x, y = chip_points(frames, size)
    left, columns = _neighbours(x, width)
    top, rows = _neighbours(y, height)
    first, values = (top * (width * bands) + left * bands).reshape(1, -1), image.reshape(-1)

    def tap(row: int, column: int) -> Tensor:
        places = first + ((row * width + column) * bands + np.arange(bands)[:, None])
        taken = graph.GatherElements(values, places.reshape(-1)).astype("float32")
        return taken.reshape(bands, -1) * (rows[row] * columns[column]).reshape(1, -1)

    blended = tap(0, 0) + tap(0, 1) + tap(1, 0) + tap(1, 1)
    rounded = graph.QuantizeLinear(blended, 1.0, np.uint8(0))
    return [rounded.transpose(1, 0).reshape(-1, size, size, bands)]


def chip_points(frames: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The columns and the rows that chips are taken from, which broadcast to [K, size, size]."""
    x, y, along, across, *angle = (own[:, None] for own in frames.columns())
    steps = np.arange(size) - (size - 1) / 2
    right, down = along * steps, across * steps[:, None]
    if angle:
        right, down = rotate(right, down, *angle)
    return right + (x - 0.5), down + (y - 0.5)


def _neighbours(places: Tensor, length: int) -> tuple[Tensor, list[Tensor]]:
    """The first of the two pixels nearest to each place, and the shares of both."""
    graph = places.graph
    first = graph.Clip(places, 0.0, length - 2.0).astype("int32")
    gap = places - first.astype("float32")
    return first, [graph.Relu(1 - abs(own)) for own in (gap, gap - 1)]


def halved(image: Tensor) -> Tensor:
    """The mean of each 2 x 2 pixels, with halves rounded up.

    It is an integer convolution, whose channels are a run of a row's values.
    """
    graph, (_, height, width, bands) = image.graph, image.shape
    run = math.gcd(
        width // 2, 16
    )  # pixels of the result; the fast kernel gives 16 channels at once
    sums = np.kron(np.eye(run).repeat(2, axis=1), np.eye(bands)).astype(np.int8)
    weights = graph.DequantizeLinear(sums[..., None, None].repeat(2, axis=2), 1.0, np.int8(0))
    runs = image.reshape(1, height, -1, 2 * run * bands).transpose(*TO_PLANES)
    totals = graph.Conv(graph.DequantizeLinear(runs, LEVEL, np.uint8(0)), weights, strides=[2, 1])
    means = graph.QuantizeLinear(totals, 3.999 * LEVEL, np.uint8(0))
    return means.transpose(*TO_PIXELS).reshape(1, height // 2, width // 2, bands)
