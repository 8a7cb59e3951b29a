"""A user's own Ultralytics model, as `rsrt import` wraps it."""

from dataclasses import dataclass

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import turned
from rsrt.runtime.boxes import nms
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import EVERYWHERE, Detections, EngineSource, pad_tile
from rsrt.runtime.detectors.network import INPUT, ROLE

OUTPUT = "predictions"
PADDING = 114  # the grey that these models are trained to find at their edges
MIN_SCORE = 0.02
NMS_IOU = 0.5
MOST_TURNED = 10_000  # candidates in a tile, which bounds the pairs that NMS looks at


@dataclass(frozen=True)
class YoloHead:
    """How the output is laid out. By default it is [4 + C, N]: centre, size and class scores."""

    end_to_end: bool  # rows of a box, a score and a class; an upright box by its edges
    turned: bool = False  # the last value is an angle in radians
    objectness: bool = False  # YOLOv5: rows, with a factor of all scores after the size
    fractions_of: tuple[int, int] | None = None  # RT-DETR: rows, in fractions of this size


class YoloDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._engine = bundle.spec.tile, engines(ROLE)
        self._head, self._classes = bundle.parameters_as(YoloHead), len(bundle.spec.classes)

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        outputs = self._engine.run({INPUT: pad_tile(pixels, self._tile, PADDING)[None]}, alone)
        found = _decode(outputs[OUTPUT][0].astype(np.float32), self._head, self._classes)
        # Even an end-to-end head gives the odd duplicate.
        if found.corners is not None:
            return _turned_nms(found)
        apart = found.boxes + 2.0 * self._tile * found.labels[:, None]  # each class on its own
        return found.take(nms(apart, found.scores, NMS_IOU))


def _decode(output: Array, head: YoloHead, classes: int) -> Detections:
    rows = output if head.end_to_end or head.objectness or head.fractions_of else output.T
    if head.end_to_end:
        overflow = float(rows[:, 4].min())  # if even the worst is confident, some were cut off
        rows = rows[rows[:, 4] > MIN_SCORE]
        scores, labels = rows[:, 4], rows[:, 5].astype(int)
    else:
        table = rows[:, 4 + head.objectness :][:, :classes]
        best = table.max(axis=1) * (rows[:, 4] if head.objectness else 1)
        kept, overflow = best > MIN_SCORE, 0.0
        rows, scores, labels = rows[kept], best[kept], table[kept].argmax(axis=1)

    centres, sizes = rows[:, :2], rows[:, 2:4]
    if head.turned:
        corners = turned.rectangles(centres, sizes, rows[:, -1])
        return Detections.of_turned(corners, scores, labels, overflow)
    if head.fractions_of:
        centres, sizes = centres * head.fractions_of, sizes * head.fractions_of
    elif head.end_to_end:
        return Detections(rows[:, :4], scores, labels, overflow)
    boxes = np.hstack([centres - sizes / 2, centres + sizes / 2])
    return Detections(boxes, scores, labels, overflow)


def _turned_nms(found: Detections) -> Detections:
    best, rest = np.split(np.argsort(-found.scores, kind="stable"), [MOST_TURNED])
    kept = [best[:0]]
    for label in np.unique(found.labels):
        own = best[found.labels[best] == label]
        kept.append(own[turned.nms(found.shapes()[own], found.scores[own], NMS_IOU)])
    overflow = float(found.scores[rest].max(initial=found.overflow))
    return found.take(np.concatenate(kept))._replace(overflow=overflow)
