"""The skeleton that Faster R-CNN and its descendants share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from rsrt.graphs.detectors.two_stage import MIN_SCORE
from rsrt.training.networks.box_coding import decode, jitter
from rsrt.training.networks.box_head import BoxHead, head_examples, shapes
from rsrt.training.networks.losses import BoxLoss, Loss
from rsrt.training.networks.matcher import Matcher, Truth
from rsrt.training.networks.nodes import Node
from rsrt.training.networks.rpn import AnchorScores, Rpn, rpn_examples
from rsrt.training.networks.samplers import Sampler

MIN_OBJECTNESS = 0.02  # anchors below this are never proposed at inference


@dataclass(frozen=True)
class TwoStageSettings:
    """The defaults are those of Faster R-CNN with a ZF trunk."""

    tile: int = 608
    anchor_sizes: tuple[float, ...] = (64, 128, 256)  # on the finest map; empty: fit to the data
    anchor_ratios: tuple[float, ...] = (0.5, 1, 2)
    pool_size: int = 6
    head_width: int = 4096
    dropout: float = 0.5
    oriented: bool = False  # it gives an oriented box too, if the labels have outlines

    candidates: int = 6000  # anchors that enter the proposal NMS
    proposals: int = 300
    proposal_iou: float = 0.7
    detections: int = 100
    detection_iou: float = 0.3

    box_weight: float = 1.0  # lambda
    rpn_examples: int = 256  # in a mini-batch
    head_examples: int = 128
    anchor_positive_iou: float = 0.7
    anchor_negative_iou: float = 0.3
    training_candidates: int = 12000
    training_proposals: int = 2000
    jittered_truths: int = 0  # disturbed copies of each object that join the proposals


class Teaching(NamedTuple):
    """How the two stages choose their examples and weigh them."""

    rpn_sampler: Sampler
    head_sampler: Sampler
    head_box_loss: BoxLoss
    combine: Loss


class TwoStage(nn.Module):
    """`trunk` maps pixels to two lists of feature maps: one to propose on, one to pool from."""

    def __init__(
        self,
        settings: TwoStageSettings,
        classes: int,
        trunk: Any,
        pooler: Any,
        teaching: Teaching,
    ) -> None:
        super().__init__()
        self.settings, self.teaching, s = settings, teaching, settings
        self.trunk, self.pooler = trunk, pooler
        self.rpn = Rpn(trunk.channels, trunk.strides, s.anchor_sizes, s.anchor_ratios)
        self.propose = self._proposer(s.tile, s.candidates, s.proposals, MIN_OBJECTNESS)
        self.head = BoxHead(
            trunk.pool_channels * s.pool_size**2, s.head_width, classes, s.dropout, s.oriented
        )
        self.nms = Node(
            "RsrtClassNms", iou=s.detection_iou, min_score=MIN_SCORE, limit=s.detections
        )

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        """A uint8 `image` [1, tile, tile, C] gives boxes, scores, labels, count and overflow.

        If it is `oriented` it leaves NMS to the detector's graph, and gives each region's box,
        its chances, the overflow and its shape.
        """
        coarse, fine = self.trunk(image.to(self.rpn.predict.weight.dtype).permute(0, 3, 1, 2))
        logits, deltas, anchors = self.rpn(coarse)
        regions, count, unproposed = self.propose(logits[0].sigmoid(), deltas[0], anchors)
        logits, deltas = self.head(self.pooler(fine, regions))
        boxes = decode(deltas[:, :4], regions).clamp(0, self.settings.tile)
        chances = logits.softmax(dim=1)[:, 1:]
        if self.settings.oriented:
            real = torch.arange(len(boxes), device=boxes.device) < count
            return boxes, chances * real[:, None], unproposed, shapes(deltas, regions)
        *detections, unreported = self.nms(boxes, chances, count)
        return (*detections, torch.maximum(unproposed, unreported))

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        """Both stages' losses for uint8 `images` [N, S, S, C], with the share `done` trained.

        This is approximate joint training: the trunk learns from both, and proposals are constants.
        """
        coarse, fine = self.trunk(images.float().permute(0, 3, 1, 2))
        scores = self.rpn(coarse)
        return self.rpn_loss(scores, truths) | self.head_loss(fine, scores, truths, images.shape[1])

    def rpn_loss(self, scores: AnchorScores, truths: Sequence[Truth]) -> dict[str, Tensor]:
        s = self.settings
        matcher = Matcher(s.anchor_positive_iou, s.anchor_negative_iou, keep_best=True)
        examples = rpn_examples(scores, truths, matcher, self.teaching.rpn_sampler)
        return {"rpn": self.teaching.combine(examples)}

    def head_loss(
        self, maps: list[Tensor], scores: AnchorScores, truths: Sequence[Truth], side: int
    ) -> dict[str, Tensor]:
        examples = head_examples(
            lambda regions: self.head(self.pooler.pool_batch(maps, regions)),
            self._training_regions(scores, truths, side),
            truths,
            self.teaching.head_sampler,
            self.teaching.head_box_loss,
        )
        return {"head": self.teaching.combine(examples)}

    def _proposer(self, side: int, candidates: int, limit: int, min_score: float) -> Node:
        return Node(
            "RsrtProposals",
            width=side,
            height=side,
            candidates=candidates,
            limit=limit,
            iou=self.settings.proposal_iou,
            min_score=min_score,
        )

    @torch.no_grad()
    def _training_regions(
        self, scores: AnchorScores, truths: Sequence[Truth], side: int
    ) -> list[Tensor]:
        """Each image's proposals, joined by its true boxes so that the head has objects early."""
        s = self.settings
        propose = self._proposer(side, s.training_candidates, s.training_proposals, 0.0)
        regions = []
        for logits, deltas, truth in zip(scores.logits, scores.deltas, truths, strict=True):
            proposals, count, _ = propose(logits.sigmoid(), deltas, scores.anchors)
            jittered = jitter(truth.boxes.repeat(s.jittered_truths, 1), shift=0.12, growth=0.2)
            regions.append(torch.cat([proposals[: int(count)], truth.boxes, jittered]))
        return regions
