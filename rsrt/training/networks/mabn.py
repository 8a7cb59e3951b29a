"""MABN: Chen et al., "A New Deep Learning Network for Automatic Bridge Detection from SAR Images
Based on Balanced and Attention Mechanism"."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.runtime.detectors.gated import GATE_CELL, GATE_REDUCTION
from rsrt.training.networks.box_head import DELTA_SCALE
from rsrt.training.networks.gate import Gate, tile_loss
from rsrt.training.networks.losses import PlainLoss, balanced_l1
from rsrt.training.networks.matcher import Truth
from rsrt.training.networks.poolers import PyramidPooler
from rsrt.training.networks.pyramids import BalancedPyramid, FeatureFusion
from rsrt.training.networks.resnext import SHAPES, ResNeXt
from rsrt.training.networks.samplers import HardExampleSampler, JointSampler, RandomSampler, Sampler
from rsrt.training.networks.two_stage import Teaching, TwoStage, TwoStageSettings


@dataclass(frozen=True)
class MabnSettings(TwoStageSettings):
    """The defaults are the paper's, or Libra R-CNN's where the paper is silent."""

    tile: int = 512
    anchor_sizes: tuple[float, ...] = (16, 20.2, 25.4)
    pool_size: int = 7
    head_width: int = 1024
    dropout: float = 0.0
    detection_iou: float = 0.4
    head_examples: int = 512

    trunk: Literal["resnext50", "edge"] = "resnext50"
    pyramid_channels: int = 256
    balanced_pyramid: bool = True  # with its attention
    mosaic: int = 1  # crops that share that attention in training
    iou_bins: int = 3
    mined_anchors: int = 0  # the hardest of a mini-batch, which join the random ones
    bridge_iou: float = 0.1  # the final NMS of the class `bridge`
    schedule: Literal["joint", "four-step"] = "four-step"
    gate_width: int = 0  # of a small network that says which tiles to search; 0 for none
    gate_threshold: float = 0.45  # or less, if that is found to lose objects
    gate_only: bool = False  # leave the detector as it is


class AttentionBalancedPyramid(nn.Module):
    """Grey pixels -> P1..P5 to propose on, and P1..P4 to pool from."""

    strides = (4, 8, 16, 32, 64)

    def __init__(self, settings: MabnSettings) -> None:
        super().__init__()
        shape = SHAPES[settings.trunk]
        self.channels = self.pool_channels = settings.pyramid_channels
        self.layers = nn.Sequential(ResNeXt(shape), FeatureFusion(shape.outer, self.channels))
        if settings.balanced_pyramid:
            self.layers.append(BalancedPyramid(self.channels, settings.mosaic))

    def forward(self, pixels: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        maps = self.layers(pixels)
        return maps, maps[:4]


class Mabn(TwoStage):
    def __init__(self, settings: MabnSettings, classes: int) -> None:
        anchors: Sampler = RandomSampler(settings.rpn_examples, 0.5)
        if settings.mined_anchors:
            anchors = JointSampler(anchors, HardExampleSampler(settings.mined_anchors))
        teaching = Teaching(
            anchors,
            RandomSampler(settings.head_examples, 0.25, settings.iou_bins),
            lambda errors: balanced_l1(errors / DELTA_SCALE),
            PlainLoss(settings.box_weight),
        )
        pooler = PyramidPooler(settings.pool_size, stride=4, split=8.0 * settings.pool_size)
        super().__init__(settings, classes, AttentionBalancedPyramid(settings), pooler, teaching)
        self.first_step: nn.ModuleList | None = None  # the trunk and RPN as step 1 left them
        if settings.schedule == "four-step":
            self.first_step = copy.deepcopy(nn.ModuleList([self.trunk, self.rpn]))
        self.gate = Gate(settings.gate_width) if settings.gate_width else None
        self._gate_only = settings.gate_only and self.gate is not None

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        losses = {} if self._gate_only else self._detector_losses(images, truths, done)
        if self.gate:
            small = F.avg_pool2d(images.float().permute(0, 3, 1, 2), GATE_REDUCTION)
            losses["gate"] = tile_loss(self.gate.logits(small), truths, GATE_CELL * GATE_REDUCTION)
        return losses

    def _detector_losses(
        self, images: Tensor, truths: Sequence[Truth], done: float
    ) -> dict[str, Tensor]:
        """In four steps, each a quarter of the budget: trunk and RPN; trunk and head, on step 1's
        proposals; the RPN alone; the head alone."""
        if self.first_step is None:
            return super().losses(images, truths, done)
        step, pixels = min(int(4 * done), 3) + 1, images.float().permute(0, 3, 1, 2)
        self.trunk.train(step <= 2)
        with torch.set_grad_enabled(step <= 2):
            coarse, fine = self.trunk(pixels)
        if step == 1:
            self.first_step.load_state_dict(nn.ModuleList([self.trunk, self.rpn]).state_dict())
        if step in (1, 3):
            return self.rpn_loss(self.rpn(coarse), truths)
        trunk, rpn = self.first_step.eval()
        with torch.no_grad():
            scores = rpn(trunk(pixels)[0]) if step == 2 else self.rpn(coarse)
        return self.head_loss(fine, scores, truths, images.shape[1])
