"""A proposal network that gives oriented boxes, and then a head on a chip in which each lies level.

The head names the type and fits the box. Where it is unsure, it looks again at what it has fitted,
from the other end.

A frame is x, y, the pixels in a step along it and across it, and its angle. A code is an oriented
box as seen from a frame.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.detectors.peaks import CROSS, centres, peaks, values_at
from rsrt.graphs.detectors.windows import PATCH
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import logit, rotate
from rsrt.graphs.stages import Stage

CELL = 4  # of the proposal network's scores, in working pixels
CODE = 6  # the centre, the logarithms of the sides, and the cosine and sine of twice the angle
UNIT_SHIFT, UNIT_SIDES, LOG_SIDES = 8.0, (24.0, 12.0), (-2.0, 2.5)  # the first two in steps
# A chip spans the first and this much of its object's length, along and across. It grows more
# slowly than the object, so that it still shows how long that is.
SPANS, GROWTH, LENGTHS = (20.0, 36.0), (1.2, 0.35), (12.0, 200.0)
PATCH_BATCH = 16
MIN_SCORE = 0.05
TTA_WEIGHT = 0.6  # of the augmented view's answer, against the first

_HALF_TURN, _UNIT_STEPS = (0, 0, 0, 0, math.pi), (0, 0, 1, 1, 0)


@dataclass(frozen=True)
class RotatedParameters:
    screen_threshold: float = 0.25
    screen_weight: float = 0.5  # of its log odds in a score; it sees more ground than a chip shows
    candidates: int = 4096  # a tile's cap
    detection_iou: float = 0.25
    second_look: bool = True  # test-time augmentation, for up to a quarter of the cap
    look_above: float = 0.15  # fainter ones keep their first answer
    sure_score: float = 0.95  # and so do those above this,
    sure_type: float = 0.8  # if one type has this share of their chances

    @property
    def limit(self) -> int:
        return self.candidates

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        proposals, objectness, overflow = self._propose(graph, image, stages["rpn"])
        priors, head = logit(objectness) * self.screen_weight, stages["roi_head"]
        boxes, chances = _classify(graph, image, proposals, objectness, head)
        scores = graph.Sigmoid(logit(chances.sum(1)) + priors).where(objectness > 0, 0)
        kept, scores, _ = graph.nms(boxes, scores, self.candidates, self.detection_iou, MIN_SCORE)
        boxes, chances, priors = boxes[kept], chances[kept], priors[kept]
        if self.second_look:
            sure = (scores > self.sure_score) & (chances.max(1) > chances.sum(1) * self.sure_type)
            limit = math.ceil(self.candidates / 4)
            chosen = graph.top_k(scores.where(~sure, 0), limit, self.look_above)
            first_fit, first = boxes[chosen.indices], chances[chosen.indices]
            fit, second = _classify(graph, image, first_fit + _HALF_TURN, chosen.scores, head)
            boxes = chosen.put(boxes, first_fit + (fit - _HALF_TURN - first_fit) * TTA_WEIGHT)
            chances = chosen.put(chances, first + (second - first) * TTA_WEIGHT)
            scores = graph.Sigmoid(logit(chances.sum(1)) + priors).where(scores > 0, 0)
        return Found(boxes, scores, chances.argmax(1), [overflow])

    def _propose(self, graph: Form, image: Tensor, rpn: Stage) -> tuple[Tensor, Tensor, Tensor]:
        """Oriented boxes [K, 5], their scores, and the overflow."""
        maps = rpn(graph.halved(image))
        rows, columns, scores, overflow = peaks(  # parked cars may be on diagonal cells
            graph, maps["scores"][0], CROSS, self.candidates, self.screen_threshold
        )
        # Each cell of the codes [4 * CODE, H / 2, W / 2] serves four of the scores.
        height, width = maps["codes"].shape[2:]
        by_corner = maps["codes"].reshape(CODE, 4 * height, width)
        corner = rows % 2 * 2 + columns % 2
        codes = values_at(by_corner, corner * height + rows / 2, columns / 2)
        frames = graph.Pad(centres(rows, columns, CELL), [0, 0, 0, 3]) + _UNIT_STEPS
        return _decode(codes, frames), scores, overflow


def _classify(
    graph: Form, image: Tensor, boxes: Tensor, scores: Tensor, head: Stage
) -> tuple[Tensor, Tensor]:
    """Better `boxes` [K, 5], and the chance of each type [K, classes]."""

    def answers(own: Tensor) -> Sequence[Tensor]:
        said = head(*graph.operator("RsrtChips", image, own, size=PATCH))
        return [said[name].reshape(-1, said[name].shape[1]) for name in ("codes", "scores")]

    steps = (boxes[:, 2:3].clip(*LENGTHS) * GROWTH + SPANS) / PATCH
    frames = graph.concat(boxes[:, :2], steps, boxes[:, 4:], axis=1)
    codes, chances = graph.in_batches(answers, frames, scores, PATCH_BATCH)
    return _decode(codes, frames), chances[:, 1:]


def _decode(codes: Tensor, frames: Tensor) -> Tensor:
    """Oriented boxes [K, 5], each at an angle within a quarter turn of its frame's."""
    graph, steps, angles = codes.graph, frames[:, 2:4], frames[:, 4:]
    along, across = (codes[:, :2] * UNIT_SHIFT * steps).columns()
    shifts = rotate(along, across, angles)
    sides = graph.Exp(codes[:, 2:4].clip(*LOG_SIDES)) * steps * UNIT_SIDES
    cos, sin = codes[:, 4:].columns()
    # The tangent of half an angle, in the form that stays exact on each side of the circle.
    norm = graph.Sqrt(cos * cos + sin * sin) + 1e-12
    tangents = (sin / (norm + cos)).where(
        cos >= 0, (norm - cos) / sin.where(abs(sin) > 1e-12, 1e-12)
    )
    turns = graph.Atan(tangents * steps[:, 1:] / steps[:, :1])
    return graph.concat(
        frames[:, :2] + graph.concat(*shifts, axis=1), sides, angles + turns, axis=1
    )
