"""The box decoding and the NMS that follow an Ultralytics export."""

from collections.abc import Mapping
from dataclasses import dataclass

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import boxes_about
from rsrt.graphs.stages import Stage

OUTPUT = "predictions"
PADDING = 114  # the grey that these models are trained to find at their edges
MIN_SCORE = 0.02
NMS_IOU = 0.5
CANDIDATES, DETECTIONS = 8192, 4096  # a tile's caps, before NMS and after it


@dataclass(frozen=True)
class YoloHead:
    """How the output is laid out. By default it is [4 + C, N]: centre, size and class scores."""

    classes: int
    end_to_end: bool  # rows of a box, a score and a class; an upright box by its edges
    oriented: bool = False  # the last value is an angle in radians
    objectness: bool = False  # YOLOv5: rows, with a factor of all scores after the size
    fractions_of: tuple[int, int] | None = None  # RT-DETR: rows, in fractions of this size

    @property
    def limit(self) -> int:
        return DETECTIONS

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        rows = stages["network"](image)[OUTPUT][0].astype("float32")
        if not (self.end_to_end or self.objectness or self.fractions_of):
            rows = rows.transpose(1, 0)
        scores, overflows = self._scores(rows), []
        if self.end_to_end:  # if even the worst is confident, some were cut off
            overflows.append(scores.min(0, keepdims=True))
        limit = min(rows.shape[0], CANDIDATES)
        order, scores, unranked = graph.top_k(scores, limit, MIN_SCORE)
        boxes, labels = self._boxes(rows := rows[order]), self._labels(rows)

        # Even an end-to-end head gives the odd duplicate. Each class is moved apart from the rest.
        shifts = labels.astype("float32")[:, None] * (2.0 * image.shape[1])
        apart = boxes + shifts * ((1, 0, 0, 0, 0) if self.oriented else (1, 0, 1, 0))
        kept, scores, _ = graph.nms(apart, scores, limit, NMS_IOU)
        return Found(boxes[kept], scores, labels[kept], [unranked, *overflows])

    def _scores(self, rows: Tensor) -> Tensor:
        if self.end_to_end:
            return rows[:, 4]
        best = self._class_scores(rows).max(1)
        return best * rows[:, 4] if self.objectness else best

    def _labels(self, rows: Tensor) -> Tensor:
        return rows[:, 5] if self.end_to_end else self._class_scores(rows).argmax(1)

    def _class_scores(self, rows: Tensor) -> Tensor:
        return rows[:, 4 + self.objectness : 4 + self.objectness + self.classes]

    def _boxes(self, rows: Tensor) -> Tensor:
        if self.oriented:
            return rows.graph.concat(rows[:, :4], rows[:, -1:], axis=1)
        if self.fractions_of:
            return boxes_about(rows[:, :2] * self.fractions_of, rows[:, 2:4] * self.fractions_of)
        return rows[:, :4] if self.end_to_end else boxes_about(rows[:, :2], rows[:, 2:4])
