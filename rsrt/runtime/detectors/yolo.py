"""A user's own Ultralytics detection model, as `rsrt import` wraps it."""

from dataclasses import dataclass

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import nms
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource, pad_tile
from rsrt.runtime.detectors.network import INPUT, ROLE

OUTPUT = "predictions"
PADDING = 114  # the grey that these models are trained to find at their edges
MIN_SCORE = 0.02
NMS_IOU = 0.5


@dataclass(frozen=True)
class YoloHead:
    end_to_end: bool  # rows of (left, top, right, bottom, score, class), needing no NMS


class YoloDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._engine = bundle.spec.tile, engines(ROLE)
        self._decode = _decode_rows if bundle.parameters_as(YoloHead).end_to_end else _decode_grid

    def __call__(self, pixels: Array, alone: bool) -> Detections:
        outputs = self._engine.run({INPUT: pad_tile(pixels, self._tile, PADDING)[None]}, alone)
        found = self._decode(outputs[OUTPUT][0].astype(np.float32))
        # Even an end-to-end head gives the odd duplicate. Classes are shifted apart for NMS.
        apart = found.boxes + 2.0 * self._tile * found.labels[:, None]
        return found.take(nms(apart, found.scores, NMS_IOU))


def _decode_rows(rows: Array) -> Detections:
    """`rows` [N, 6]. If even the worst is confident, the model's own cap may have been reached."""
    found = Detections(rows[:, :4], rows[:, 4], rows[:, 5].astype(int), float(rows[:, 4].min()))
    return found.take(found.scores > MIN_SCORE)


def _decode_grid(grid: Array) -> Detections:
    """`grid` [4 + C, N]: centre, size, and each class's score."""
    rows = grid[:, grid[4:].max(axis=0) > MIN_SCORE].T
    centres, halves, scores = rows[:, :2], rows[:, 2:4] / 2, rows[:, 4:]
    return Detections(
        np.hstack([centres - halves, centres + halves]), scores.max(axis=1), scores.argmax(axis=1)
    )
