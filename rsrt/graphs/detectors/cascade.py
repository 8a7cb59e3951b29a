"""A proposal network on reduced copies of a tile, and then a head on a chip of each proposal.

A student of the head may settle the plain chips, as an early exit; the head then sees the boxes
that it has fitted. What stays unsure is centred, and scored again from two other sides.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import boxes_about, decode, logit
from rsrt.graphs.stages import Stage
from rsrt.utils.arrays import Array

RPN_LEVELS = ("rpn", "coarse_rpn")  # the proposal network at a half, and at a quarter
RPN_STRIDE = 8  # working pixels, at the first
REFERENCE_SIDE = 48.0  # of the box, centred on each cell, that the proposal network adjusts
PROPOSAL_IOU = 0.5
CHIP, CHIP_CONTEXT = 48, 1.35  # a chip's side, and how much more than its square it shows
SIDES = (6.0, 512.0)  # of the squares that a chip can show
CHIP_BATCH = 32
NEUTRAL_SCORE = 0.38  # the proposal's score at which it adds nothing to the head's
MIN_SCORE = 0.005
UNSURE = (0.2, 0.95)


class _Rows(NamedTuple):
    boxes: Tensor  # [K, 4]
    logits: Tensor  # [K, classes], the head's
    priors: Tensor  # [K, 1], which the proposal adds to those
    real: Tensor  # [K]: no padding

    def scores(self) -> Tensor:
        return self.boxes.graph.Sigmoid((self.logits + self.priors).max(1)).where(self.real, 0)


@dataclass(frozen=True)
class CascadeParameters:
    screen_threshold: float = 0.17
    candidates: int = 2048  # a tile's cap; half as many may pass the early exit
    detection_iou: float = 0.35
    second_look: bool = False  # test-time augmentation, for up to a quarter of the cap
    screen_weight: float = 0.0  # of the proposal's log odds in a score, beside the head's 1
    doubtful: tuple[float, float] | None = None  # the student's scores that go on to the head

    @property
    def limit(self) -> int:
        return self.candidates

    def detect(self, graph: Form, image: Tensor, stages: Mapping[str, Stage]) -> Found:
        proposals, objectness, overflows = self._propose(graph, image, stages)
        even = math.log(NEUTRAL_SCORE / (1 - NEUTRAL_SCORE))
        priors = ((logit(objectness) - even) * self.screen_weight)[:, None]
        head, first = stages["roi_head"], stages["early_exit" if self.doubtful else "roi_head"]
        found = _Rows(
            *_classify(graph, image, proposals, objectness, first), priors, objectness > 0
        )
        found = self._distinct(graph, found)
        if self.doubtful:
            # A prior may lower a score here, but never lets a chip exit early as sure.
            sure = found._replace(priors=found.priors.minimum(0)).scores() > self.doubtful[1]
            chosen = graph.top_k(found.scores().where(~sure, 0), self._share(2), self.doubtful[0])
            boxes, logits = _classify(
                graph, image, found.boxes[chosen.indices], chosen.scores, head
            )
            boxes, logits = chosen.put(found.boxes, boxes), chosen.put(found.logits, logits)
            found = self._distinct(graph, found._replace(boxes=boxes, logits=logits))
        if self.second_look:
            scores = found.scores()
            chosen = graph.top_k(scores.where(scores < UNSURE[1], 0), self._share(4), UNSURE[0])
            again = _from_two_sides(graph, image, found.boxes[chosen.indices], chosen.scores, head)
            mean = (found.logits[chosen.indices] + again) / 3
            found = found._replace(logits=chosen.put(found.logits, mean))
        return Found(found.boxes, found.scores(), found.logits.argmax(1), overflows)

    def _propose(
        self, graph: Form, image: Tensor, stages: Mapping[str, Stage]
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Boxes [K, 4], their scores, and the overflows.

        Every cell may propose, and not only a peak: as a scene shifts by a pixel, the best cell of
        an object may come to frame it badly. The coarse level is surer of large objects.
        """
        levels, anchors = [], []
        for level, role in enumerate(own for own in RPN_LEVELS if own in stages):
            levels.append(maps := stages[role](_as_planes(image := graph.halved(image))))
            cells = np.indices(maps["scores"].shape[1:]).reshape(2, -1)
            anchors.append(reference_boxes(*cells) * 2**level)
        scores = graph.concat(*(maps["scores"].reshape(-1) for maps in levels))
        deltas = graph.concat(*(maps["deltas"].reshape(4, -1) for maps in levels), axis=1)
        order, scores, unranked = graph.top_k(scores, 4 * self.candidates, self.screen_threshold)
        boxes = decode(deltas[:, order].transpose(1, 0), graph.constant(np.vstack(anchors))[order])
        kept, scores, cut = graph.nms(boxes, scores, self.candidates, PROPOSAL_IOU)
        return boxes[kept], scores, [unranked, cut]

    def _distinct(self, graph: Form, found: _Rows) -> _Rows:
        iou = self.detection_iou
        kept, scores, _ = graph.nms(found.boxes, found.scores(), self.candidates, iou, MIN_SCORE)
        return _Rows(found.boxes[kept], found.logits[kept], found.priors[kept], scores > 0)

    def _share(self, parts: int) -> int:
        return math.ceil(self.candidates / parts)


def reference_boxes(rows: Array, columns: Array) -> Array:
    """[N, 4], of those cells of the first level."""
    middles = (np.array([columns, rows] * 2).T + 0.5) * RPN_STRIDE
    return middles + np.array([-0.5, -0.5, 0.5, 0.5]) * REFERENCE_SIDE


def _squared(boxes: Tensor) -> Tensor:
    """The square around each of `boxes` [K, 4]."""
    sides = (boxes[:, 2:] - boxes[:, :2]).max(1, keepdims=True).clip(*SIDES)
    return boxes_about((boxes[:, :2] + boxes[:, 2:]) / 2, sides)


def _chips(graph: Form, image: Tensor, squares: Tensor) -> Tensor:
    """[K, 1, CHIP, CHIP]"""
    near, far = squares[:, :2], squares[:, 2:]
    frames = graph.concat((near + far) / 2, (far - near) * (CHIP_CONTEXT / CHIP), axis=1)
    return _as_planes(*graph.operator("RsrtChips", image, frames, size=CHIP))


def _classify(
    graph: Form, image: Tensor, boxes: Tensor, scores: Tensor, head: Stage
) -> tuple[Tensor, Tensor]:
    """Better `boxes` [K, 4], and their log odds [K, classes]."""

    def answers(own: Tensor) -> Sequence[Tensor]:
        said = head(_chips(graph, image, own))
        return said["scores"], said["deltas"]

    chances, deltas = graph.in_batches(answers, squares := _squared(boxes), scores, CHIP_BATCH)
    return decode(deltas, squares), logit(chances)


def _from_two_sides(
    graph: Form, image: Tensor, boxes: Tensor, scores: Tensor, head: Stage
) -> Tensor:
    """The sum of the log odds [K, classes] of each chip transposed, and half turned."""

    def answers(own: Tensor) -> Sequence[Tensor]:
        chips, backwards = _chips(graph, image, own), graph.constant(range(CHIP)[::-1])
        views = graph.concat(chips.transpose(0, 1, 3, 2), chips[:, :, backwards, backwards])
        logits = logit(head(views)["scores"])
        return [logits.reshape(2, -1, logits.shape[1]).sum(0)]

    return graph.in_batches(answers, _squared(boxes), scores, CHIP_BATCH // 2)[0]


def _as_planes(grey: Tensor) -> Tensor:
    """[N, H, W, 1] as [N, 1, H, W]."""
    return grey.reshape(grey.shape[0] or -1, 1, *grey.shape[1:3])
