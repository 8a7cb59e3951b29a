"""The runtime's local contrast normalisation as nodes of a graph, for 8-bit pictures [N, C, H, W].

`rsrt.runtime.preprocess.contrast` explains each step. A mask stands here for its NaNs.
"""

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.runtime.preprocess import contrast
from rsrt.runtime.preprocess.contrast import BLOCK, REACH, WINDOW
from rsrt.utils.arrays import Array

_NOTHING = -1e6  # below any measure


def normalised(planes: Tensor, radar: bool) -> Tensor:
    graph, (height, width) = planes.graph, planes.shape[2:]
    black, white = (_radar_ranges if radar else _optical_ranges)(planes)
    known = white > black
    own = (255 / (white - black).maximum(1e-6)).where(known, 0)
    gains, blacks, weights = (
        _pool("AveragePool", field, 3, 1) for field in (own, own * black, known.astype("float32"))
    )
    gain = (gains / weights.maximum(0.01)).minimum(own.where(known, 1e9)[:, :, 1:-1, 1:-1])
    gain, offset = (
        graph.Resize(field, None, [1.0, 1, BLOCK, BLOCK], mode="linear")[
            :, :, BLOCK : BLOCK + height, BLOCK : BLOCK + width
        ]
        for field in (gain, gain * blacks / gains.maximum(1e-9))
    )
    shown = graph.Round(planes * gain - offset).clip(0, 255)
    return shown.where(planes.max(1, keepdims=True) > 0, 0)


def _optical_ranges(planes: Tensor) -> tuple[Tensor, Tensor]:
    """Black and white [N, 1, rows, columns], for each block and two more all round."""
    graph = planes.graph
    quarter = planes = _taken(planes, *(_in_whole_blocks(side) for side in planes.shape[2:]))
    for _ in range(2):
        quarter = graph.Floor(_pool("AveragePool", quarter, 2) + 0.5)
    blank = (quarter.max(1, keepdims=True) <= 0).astype("float32")
    present = 1 - graph.MaxPool(blank, kernel_shape=[3, 3], pads=[1] * 4)

    def highest(plane: Tensor) -> Tensor:
        return _extended(_pool("MaxPool", plane.where(present > 0, _NOTHING), BLOCK // 4))

    grey = quarter.sum(1, keepdims=True) / quarter.shape[1]
    detail = _diagonal_detail(graph.Pad(grey, [0] * 6 + [1, 1], mode="edge"), 1)
    detail = 0 - graph.MaxPool(0 - detail, kernel_shape=[2, 2], pads=[1, 1, 0, 0])
    noise = _diagonal_detail(planes[:, planes.shape[1] // 2, None], 8)
    noise = noise * _taken(present, *(np.arange(0, side, 2) for side in present.shape[2:]))
    leasts = _pool("AveragePool", noise, BLOCK // 8) * contrast.LEAST_NOISES
    leasts = _extended(leasts.maximum(contrast.LEAST_STEPS))
    lows = 0 - highest(0 - quarter.min(1, keepdims=True))
    highs = highest(quarter.max(1, keepdims=True))
    measured = highs >= 0

    def around(measures: Tensor, operator: str = "MaxPool", other: float = _NOTHING) -> Tensor:
        return _pool(operator, measures.where(measured, other), WINDOW, 1)

    low, high, calmest = 0 - around(0 - lows), around(highs), 0 - around(lows - highs)
    most = (around(highest(detail)) * contrast.MOST_DETAILS).maximum(calmest * contrast.MOST_CALMS)
    span = (high - low).minimum(most) * (1 + contrast.HEADROOM)
    shares = _pool("AveragePool", measured.astype("float32"), WINDOW, 1).maximum(1e-3)
    shortfall = (around(leasts, "AveragePool", 0) / shares - span).maximum(0)
    black, white = low - shortfall / 2, low + span + shortfall / 2
    return black.where(high >= 0, 0), white.where(high >= 0, 0)


def _radar_ranges(planes: Tensor) -> tuple[Tensor, Tensor]:
    graph, (count, _, *sides), side = planes.graph, planes.shape, BLOCK // 4
    rows, columns = (-(-own // BLOCK) for own in sides)
    samples = _taken(planes, *(np.arange(1, own, 4) for own in sides))
    room = np.multiply((rows, columns), side) - samples.shape[2:]
    samples = graph.Pad(samples, [0] * 6 + room.tolist(), _NOTHING)
    blocks = samples.reshape(count, rows, side, columns, side).transpose(0, 2, 4, 1, 3)
    blocks = blocks.reshape(count, -1, rows, columns)

    def around(own_share: float, share: float) -> Tensor:
        measures, (height, width) = _extended(_quantile(blocks, own_share)), (rows + 4, columns + 4)
        near = [
            measures[:, :, y : y + height, x : x + width] for y, x in np.ndindex(WINDOW, WINDOW)
        ]
        return _quantile(graph.concat(*near, axis=1), share)

    median, bright, brightest = around(0.5, 0.5), around(0.98, 0.85), around(1, 1)
    white = brightest.clip(4 * median, (20 * median).maximum(bright))
    white = white.maximum(contrast.LEAST_RADAR_STEPS).where(brightest >= 0, 0)
    return white * 0, white


def _quantile(values: Tensor, share: float) -> Tensor:
    """Over the channels, passing over `_NOTHING`."""
    graph, last = values.graph, (values >= 0).astype("float32").sum(1, keepdims=True) - 1
    descending = graph.TopK(values, [values.shape[1]], axis=1, outputs=2)[0]
    ranks = (last - graph.Round(last * share)).maximum(0).astype("int32")
    return graph.GatherElements(descending, ranks, axis=1)


def _diagonal_detail(plane: Tensor, stride: int) -> Tensor:
    wavelet = np.array([[[[0.5, -0.5], [-0.5, 0.5]]]])
    return abs(plane.graph.Conv(plane, wavelet, strides=[stride] * 2))


def _pool(operator: str, planes: Tensor, side: int, stride: int | None = None) -> Tensor:
    return planes.graph.node(
        operator, planes, kernel_shape=[side] * 2, strides=[stride or side] * 2
    )


def _extended(measures: Tensor) -> Tensor:
    return measures.graph.Pad(measures, [0, 0, REACH, REACH] * 2, _NOTHING)


def _in_whole_blocks(length: int) -> Array:
    return np.pad(np.arange(length), (0, -length % BLOCK), "symmetric")


def _taken(planes: Tensor, rows: Array, columns: Array) -> Tensor:
    return planes[:, :, planes.graph.constant(rows)][:, :, :, planes.graph.constant(columns)]
