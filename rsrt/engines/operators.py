"""The contract of rsrt's own ONNX operators: their fields, and the tensors that they give.

Export, the CPU operators and the TensorRT plugins all answer to this. Shapes are static, so
outputs are padded with zeros, and come with a count or with scores. An `overflow` output is the
best score that a cap cut off, or 0. Ties go to the lower index.

In standard operators, those that give indices give only the real rows, or else one of padding.
So on a CPU the work after them follows the data.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

DOMAIN = "rsrt"
VERSION = "1"
MAX_LOG_GROWTH = math.log(64)  # of a decoded box; keeps exp() finite for an untrained network
MIN_SIDE = 2.0  # pixels, of a proposal
LEAST_STEP = 1e-6  # pixels; an edge that spans less is taken to span this, to divide by


class TensorSpec(NamedTuple):
    dtype: str  # NumPy's name for it
    shape: Sequence[Any]  # ints, or TensorRT's expressions for them


class Operator(NamedTuple):
    fields: Mapping[str, type]
    outputs: Callable[[Sequence[TensorSpec], Mapping[str, Any]], list[TensorSpec]]


_COUNT, _OVERFLOW = TensorSpec("int32", [1]), TensorSpec("float32", [1])


def _proposals(inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> list[TensorSpec]:
    """scores [A], deltas [A, 4], anchors [A, 4] -> boxes [limit, 4], count, overflow."""
    return [TensorSpec("float32", [fields["limit"], 4]), _COUNT, _OVERFLOW]


def _pooled(inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> list[TensorSpec]:
    """One or more maps [1, C, H, W], boxes [K, 4] -> [K, C, size, size]."""
    features, boxes, size = inputs[0], inputs[-1], fields["size"]
    return [TensorSpec(features.dtype, [boxes.shape[0], features.shape[1], size, size])]


def _detections(inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> list[TensorSpec]:
    """boxes [K, 4], scores [K, C], count -> `limit` boxes, scores and labels, count, overflow."""
    limit = fields["limit"]
    rows = [("float32", [limit, 4]), ("float32", [limit]), ("int32", [limit])]
    return [*(TensorSpec(*row) for row in rows), _COUNT, _OVERFLOW]


def _chosen(inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> list[TensorSpec]:
    """Any boxes [K, 4] or oriented ones [K, 5], scores [K] -> `limit` indices and their scores,
    best first, and overflow. An oriented box is x, y, length, breadth and its angle from x to y."""
    limit = fields["limit"]
    return [TensorSpec("int32", [limit]), TensorSpec("float32", [limit]), _OVERFLOW]


def _chips(inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> list[TensorSpec]:
    """image [1, H, W, C], frames [K, 4 or 5] -> [K, size, size, C], bilinear, in whole values.

    A frame is the x and y of a chip's middle, the pixels in a step along its rows and in one down
    its columns, and any angle. Beyond the image is zero.
    """
    (image, frames), size = inputs, fields["size"]
    return [TensorSpec(image.dtype, [frames.shape[0], size, size, image.shape[-1]])]


_NMS_FIELDS = {"limit": int, "iou": float, "min_score": float}

OPERATORS = {
    "RsrtProposals": Operator(
        {"width": int, "height": int, "candidates": int, **_NMS_FIELDS}, _proposals
    ),
    "RsrtRoiPool": Operator({"size": int, "scale": float}, _pooled),
    "RsrtRoiAlign": Operator(
        {"size": int, "scale": float, "samples": int, "split": float}, _pooled
    ),
    "RsrtClassNms": Operator(_NMS_FIELDS, _detections),
    "RsrtTopK": Operator({"limit": int, "min_score": float}, _chosen),
    "RsrtNms": Operator(_NMS_FIELDS, _chosen),
    "RsrtRotatedNms": Operator(_NMS_FIELDS, _chosen),
    "RsrtChips": Operator({"size": int}, _chips),
}
POOLING = ("RsrtRoiPool", "RsrtRoiAlign")  # their feature maps may be FP16; all else is 32 bits


def level_areas(levels: int, split: float) -> list[float]:
    """The areas that bound each pyramid level's boxes: the first level takes those below `split`
    pixels square, and each later one, at half the resolution, takes boxes twice as wide."""
    return [-3e38, *((split * 2**level) ** 2 for level in range(levels - 1)), 3e38]  # float32s
