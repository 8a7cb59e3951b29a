"""The region proposal network: the first stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.anchors import anchor_grid
from rsrt.training.networks.box_coding import encode
from rsrt.training.networks.layers import ConvNorm
from rsrt.training.networks.losses import ExampleLosses, smooth_l1
from rsrt.training.networks.matcher import BACKGROUND, Matcher, Matches, Truth
from rsrt.training.networks.samplers import Sampler


class AnchorScores(NamedTuple):
    """Predictions for the A anchors of N images, all float32."""

    logits: Tensor  # [N, A]
    deltas: Tensor  # [N, A, 4]
    anchors: Tensor  # [A, 4]


class Rpn(nn.Module):
    """Scores and adjusts every anchor. All maps share the layers; anchors grow with the stride."""

    def __init__(
        self, channels: int, strides: Sequence[int], sizes: Sequence[float], ratios: Sequence[float]
    ) -> None:
        super().__init__()
        self.strides, self.sizes, self.ratios = strides, sizes, ratios
        self.hidden: nn.Module = ConvNorm(channels, channels)
        if len(strides) > 1:  # one batch norm cannot hold the statistics of several maps
            self.hidden = nn.Sequential(nn.Conv2d(channels, channels, 3, padding=1), nn.ReLU())
        self.predict = nn.Conv2d(channels, 5 * len(sizes) * len(ratios), 1)
        nn.init.normal_(self.predict.weight, std=0.01)
        assert self.predict.bias is not None
        nn.init.zeros_(self.predict.bias)

    def forward(self, maps: Sequence[Tensor]) -> AnchorScores:
        rows, anchors = [], []
        for features, stride in zip(maps, self.strides, strict=True):
            count, _, height, width = features.shape
            # As a product it reads channels last, which is how integer kernels leave them.
            cells = self.hidden(features).permute(0, 2, 3, 1)
            predicted = F.linear(cells, self.predict.weight.flatten(1), self.predict.bias)
            rows.append(predicted.reshape(count, -1, 5))
            sizes = [size * stride / self.strides[0] for size in self.sizes]
            anchors.append(anchor_grid(height, width, stride, sizes, self.ratios))
        raw = torch.cat(rows, dim=1).float()
        return AnchorScores(
            raw[..., 0], raw[..., 1:], torch.tensor(np.vstack(anchors), device=raw.device)
        )


def rpn_examples(
    scores: AnchorScores, truths: Sequence[Truth], matcher: Matcher, sampler: Sampler
) -> ExampleLosses:
    """The losses of the anchors that `sampler` picks from the whole batch."""
    matches = Matches.joined([matcher(scores.anchors, truth) for truth in truths])
    logits, deltas = scores.logits.flatten(), scores.deltas.flatten(0, 1)

    def losses(rows: Tensor) -> ExampleLosses:
        positive = matches.classes[rows] > BACKGROUND
        targets = encode(matches.boxes[rows], scores.anchors[rows % len(scores.anchors)])
        return ExampleLosses(
            F.binary_cross_entropy_with_logits(logits[rows], positive.float(), reduction="none"),
            smooth_l1(deltas[rows] - targets) * positive,
            positive,
        )

    return losses(sampler(matches, losses))
