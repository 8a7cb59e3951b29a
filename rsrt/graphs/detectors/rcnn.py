"""R-CNN: a proposal network on a tile, and then a head on a chip of each proposal.

A student of the head may settle the plain chips, as an early exit. The head then sees only the
rest, in the boxes that the student has fitted.

A box here is x, y, two sides and, if it is oriented, the angle of the first. A frame is x, y, the
pixels in a step along it and across it, and any angle. A code is a box as seen from a frame.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.detectors.peaks import CROSS, centres, peaks, values_at
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import Choice, boxes_about, half_tangents, logit, rotate
from rsrt.graphs.stages import Stage

CHIP, CHIP_BATCH = 48, 32
# A code is the centre, the logarithms of the sides, and the cosine and sine of twice any angle.
UNIT_SHIFT, UNIT_SIDE, LOG_SIDES = 8.0, 24.0, (-3.0, 3.0)  # the first two in steps
LEAST_SPAN = 1.3  # of a chip, in its object's breadths
PROPOSAL_IOU = 0.5
MIN_SCORE = 0.01
UNSURE = (0.15, 0.95)  # the scores that get test-time augmentation


class _Rows(NamedTuple):
    boxes: Tensor  # [K, 4 or 5]
    chances: Tensor  # [K, classes], the head's
    priors: Tensor  # [K], the log odds that the proposal adds to those
    real: Tensor  # [K]: no padding

    def scores(self) -> Tensor:
        odds = logit(self.chances.sum(1)) + self.priors
        return odds.graph.Sigmoid(odds).where(self.real, 0)

    def unsure(self, low: float, high: float, sure_type: float, limit: int) -> Choice:
        """A prior may make a row unsure, but never sure."""
        scores, presence = self.scores(), self.chances.sum(1)
        sure = (scores.minimum(presence) > high) & (self.chances.max(1) > presence * sure_type)
        return scores.graph.top_k(scores.where(~sure, 0), limit, low)


@dataclass(frozen=True)
class RcnnParameters:
    oriented: bool = False
    rpn_reduction: Literal[1, 2] = 2  # of the tile, for the proposal network
    # Along its object and across it, a chip spans these pixels and these shares of the length.
    chip_margin: tuple[float, float] = (8.0, 8.0)
    chip_growth: tuple[float, float] = (1.3, 1.3)
    screen_threshold: float = 0.15  # the least score of a proposal
    screen_weight: float = 1.0  # of its log odds in the final score, beside the head's 1
    screen_bias: float = 0.0  # added to them
    candidates: int = 2048  # a tile's cap; half as many may pass the early exit
    detection_iou: float = 0.35
    doubtful: tuple[float, float] = (0.05, 0.98)  # the student's scores that go on to the head
    sure_type: float = 0.8  # a box whose likeliest class has a smaller share goes on at any score
    second_look: bool = False  # test-time augmentation, for up to a quarter of the cap

    @property
    def limit(self) -> int:
        return self.candidates

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        proposals, objectness, overflows = self._propose(graph, image, stages["rpn"])
        head, priors = stages["roi_head"], logit(objectness) * self.screen_weight + self.screen_bias
        first = self._classify(graph, image, proposals, objectness, stages.get("early_exit", head))
        found = self._distinct(graph, _Rows(*first, priors, objectness > 0))
        if "early_exit" in stages:
            chosen = found.unsure(*self.doubtful, self.sure_type, math.ceil(self.candidates / 2))
            found = self._distinct(graph, self._revised(graph, image, found, chosen, head))
        if self.second_look:
            chosen = found.unsure(*UNSURE, self.sure_type, math.ceil(self.candidates / 4))
            again = self._revised(graph, image, found, chosen, head, backwards=True)
            boxes, chances = ((old + new) / 2 for old, new in zip(found[:2], again, strict=False))
            found = found._replace(boxes=boxes, chances=chances)
        return Found(_for_nms(found.boxes), found.scores(), found.chances.argmax(1), overflows)

    def _propose(
        self, graph: Form, image: Tensor, rpn: Stage
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Boxes, their scores, and the overflows.

        Objects may lie on neighbouring cells, so every cell proposes, and NMS chooses. That of
        oriented boxes costs too much, and their cells are finer, so there only peaks do.
        """
        maps = rpn(graph.halved(image) if self.rpn_reduction == 2 else image)
        heat, (count, threshold) = maps["scores"][0], (self.candidates, self.screen_threshold)
        if self.oriented:
            rows, columns, scores, unranked = peaks(graph, heat, CROSS, count, threshold)
        else:
            cells, scores, unranked = graph.top_k(heat.reshape(-1), 4 * count, threshold)
            rows, columns = cells / heat.shape[1], cells % heat.shape[1]
        # Each cell of the codes [4 * values, H / 2, W / 2] serves four of the scores.
        height, width = maps["codes"].shape[2:]
        by_corner = maps["codes"].reshape(maps["codes"].shape[1] // 4, 4 * height, width)
        corner = rows % 2 * 2 + columns % 2
        codes = values_at(by_corner, corner * height + rows / 2, columns / 2)
        points, unit = centres(rows, columns, image.shape[1] // heat.shape[0]), (0, 0, 1, 1, 0)
        frames = graph.Pad(points, [0, 0, 0, 2 + self.oriented]) + unit[: 4 + self.oriented]
        boxes = _decode(codes, frames)
        if self.oriented:
            return boxes, scores, [unranked]
        kept, scores, cut = graph.nms(_for_nms(boxes), scores, count, PROPOSAL_IOU)
        return boxes[kept], scores, [unranked, cut]

    def _classify(
        self,
        graph: Form,
        image: Tensor,
        boxes: Tensor,
        scores: Tensor,
        head: Stage,
        backwards: bool = False,
    ) -> tuple[Tensor, Tensor]:
        """Better `boxes`, and each class's chance [K, classes]; `backwards`, from a half turn."""

        def answers(own: Tensor) -> Sequence[Tensor]:
            said = head(*graph.operator("RsrtChips", image, own, size=CHIP))
            return [said[name].reshape(-1, said[name].shape[1]) for name in ("codes", "scores")]

        spans = boxes[:, 2:4].max(1, keepdims=True) * self.chip_growth + self.chip_margin
        steps = spans.maximum(boxes[:, 2:4] * LEAST_SPAN) / (-CHIP if backwards else CHIP)
        frames = graph.concat(boxes[:, :2], steps, *[boxes[:, 4:]] * self.oriented, axis=1)
        codes, chances = graph.in_batches(answers, frames, scores, CHIP_BATCH)
        return _decode(codes, frames), chances[:, 1:]

    def _revised(
        self,
        graph: Form,
        image: Tensor,
        found: _Rows,
        chosen: Choice,
        head: Stage,
        backwards: bool = False,
    ) -> _Rows:
        """With what `head` says of the `chosen` rows in their place."""
        boxes, chances = self._classify(
            graph, image, found.boxes[chosen.indices], chosen.scores, head, backwards
        )
        return found._replace(
            boxes=chosen.put(found.boxes, boxes), chances=chosen.put(found.chances, chances)
        )

    def _distinct(self, graph: Form, found: _Rows) -> _Rows:
        kept, scores, _ = graph.nms(
            _for_nms(found.boxes), found.scores(), self.candidates, self.detection_iou, MIN_SCORE
        )
        return _Rows(found.boxes[kept], found.chances[kept], found.priors[kept], scores > 0)


def _for_nms(boxes: Tensor) -> Tensor:
    """Upright ones by their edges."""
    return boxes if boxes.shape[1] == 5 else boxes_about(boxes[:, :2], boxes[:, 2:])


def _decode(codes: Tensor, frames: Tensor) -> Tensor:
    """Boxes. An oriented one is at an angle within a quarter turn of its frame's."""
    graph, steps = codes.graph, frames[:, 2:4]
    shifts = codes[:, :2] * UNIT_SHIFT * steps
    sides = graph.Exp(codes[:, 2:4].clip(*LOG_SIDES)) * abs(steps) * UNIT_SIDE
    if frames.shape[1] == 4:
        return graph.concat(frames[:, :2] + shifts, sides, axis=1)
    along, across = shifts.columns()
    shifts = graph.concat(*rotate(along, across, frames[:, 4:]), axis=1)
    turns = graph.Atan(half_tangents(*codes[:, 4:].columns()) * steps[:, 1:] / steps[:, :1])
    return graph.concat(frames[:, :2] + shifts, sides, frames[:, 4:] + turns, axis=1)
