"""Telling how an export lays out its boxes."""

from collections.abc import Mapping

import numpy as np
import onnx

from rsrt.graphs.detectors.yolo import YoloHead
from rsrt.utils.arrays import Array

TASKS = ("detect", "obb", "segment")


def recognise_head(
    graph: onnx.GraphProto,
    notes: Mapping[str, str],
    outputs: list[Array],
    classes: int,
    size: tuple[int, int],
) -> YoloHead:
    """From the export's `notes`, and its `outputs` for one image of `size` (width, height)."""
    first, oriented = outputs[0], notes.get("task") == "obb"
    # After the class scores come the angle, or a weight for each of the second output's masks.
    extras = oriented + sum(masks.shape[1] for masks in outputs[1:] if masks.ndim == 4)
    if first.ndim == 3:
        _, rows, columns = first.shape
        # Two classes' scores fill as many columns as a score and a class number do.
        numbered = columns == 6 + extras and np.isin(first[0, :, 5], np.arange(classes)).all()
        if _is_detr(graph, notes):
            if numbered or columns == 4 + classes:
                return YoloHead(classes, bool(numbered), fractions_of=size)
        elif rows == 4 + classes + extras and (columns > rows or not numbered):
            return YoloHead(classes, False, oriented)
        elif numbered:
            return YoloHead(classes, True, oriented)
        elif columns == 5 + classes + extras and "task" not in notes:  # classic YOLOv5 names none
            return YoloHead(classes, False, objectness=True)
    raise ValueError(
        f"its output {list(first.shape)} is neither [1, {4 + classes + extras}, N] nor "
        f"[1, N, {6 + extras}] with class numbers"
    )


def _is_detr(graph: onnx.GraphProto, notes: Mapping[str, str]) -> bool:
    """Older exports do not name their head, but only RT-DETR's attention samples a grid."""
    if "head" in notes:
        return notes["head"].startswith("RTDETR")
    return any(node.op_type == "GridSample" for node in graph.node)
