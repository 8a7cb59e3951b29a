"""The detection head: the second stage, which classifies and refines pooled regions."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.box_coding import encode
from rsrt.training.networks.losses import BoxLoss, ExampleLosses
from rsrt.training.networks.matcher import BACKGROUND, Matcher, Matches, Truth
from rsrt.training.networks.samplers import Sampler

DELTA_SCALE = 0.2  # the head predicts deltas in this unit, which brings their spread near one


class BoxHead(nn.Module):
    """Two fully connected layers, then class logits and one box that all classes share.

    If it is `oriented`, four more values give the object's length and breadth, as logarithms in
    its region's diagonals, and the cosine and sine of twice its angle.
    """

    def __init__(
        self, inputs: int, width: int, classes: int, dropout: float, oriented: bool
    ) -> None:
        super().__init__()
        self.hidden = nn.Sequential(
            nn.Linear(inputs, width),
            nn.ReLU(inplace=True),
            nn.Dropout(dropout),
            nn.Linear(width, width),
            nn.ReLU(inplace=True),
            nn.Dropout(dropout),
        )
        self.classify = nn.Linear(width, classes + 1)
        self.regress = nn.Linear(width, 8 if oriented else 4)
        nn.init.normal_(self.classify.weight, std=0.01)
        nn.init.normal_(self.regress.weight, std=0.001)

    def forward(self, pooled: Tensor) -> tuple[Tensor, Tensor]:
        """`pooled` [K, inputs] gives float32 logits [K, 1 + classes] and deltas [K, 4 or 8]."""
        hidden = self.hidden(pooled)
        return self.classify(hidden).float(), self.regress(hidden).float() * DELTA_SCALE


def shapes(deltas: Tensor, regions: Tensor) -> Tensor:
    """[K, 4]: each object's length and breadth, and the cosine and sine of twice its angle."""
    codes = deltas[:, 4:] / DELTA_SCALE
    return torch.cat([codes[:, :2].clamp(-5, 1).exp() * _diagonals(regions), codes[:, 2:]], dim=1)


def _orientation_loss(deltas: Tensor, regions: Tensor, poses: Tensor) -> Tensor:
    """[M], against labels [M, 6]. A bare box teaches nothing, and a square one no angle."""
    sides, angles = poses[:, 2:4], 2 * poses[:, 4:5]
    wanted = torch.cat([(sides / _diagonals(regions)).log(), angles.cos(), angles.sin()], dim=1)
    gaps = (deltas[:, 4:] / DELTA_SCALE - wanted).abs()
    thinness = (sides[:, 0] / sides[:, 1] - 1).clamp(0, 1)
    return (gaps[:, :2].sum(dim=1) + thinness * gaps[:, 2:].sum(dim=1)) * poses[:, 5]


def _diagonals(boxes: Tensor) -> Tensor:
    return (boxes[:, 2:] - boxes[:, :2]).square().sum(dim=1, keepdim=True).sqrt()


def head_examples(
    predict: Callable[[list[Tensor]], tuple[Tensor, Tensor]],
    regions: list[Tensor],
    truths: Sequence[Truth],
    sampler: Sampler,
    box_loss: BoxLoss,
) -> ExampleLosses:
    """The losses of the `regions` [K, 4] that `sampler` picks from the whole batch.

    `predict` pools the regions of each image and runs the head.
    """
    matcher = Matcher(positive=0.5, negative=0.5)
    matches = Matches.joined([matcher(*pair) for pair in zip(regions, truths, strict=True)])

    def losses(rows: Tensor) -> ExampleLosses:
        """`rows` must ascend."""
        picked = torch.zeros_like(matches.classes, dtype=torch.bool).index_fill(0, rows, True)
        by_image = zip(regions, picked.split([len(own) for own in regions]), strict=True)
        chosen, classes = [own[wanted] for own, wanted in by_image], matches.classes[rows]
        logits, deltas = predict(chosen)
        positive = classes > BACKGROUND
        fit = box_loss(deltas[:, :4] - encode(matches.boxes[rows], torch.cat(chosen)))
        if deltas.shape[1] > 4:
            fit = fit + _orientation_loss(deltas, torch.cat(chosen), poses()[rows])
        log_loss = F.cross_entropy(logits, classes, reduction="none")
        return ExampleLosses(log_loss, fit * positive, positive)

    def poses() -> Tensor:
        """[M, 6], of each region's best object."""
        objects = matches.objects.split([len(own) for own in regions])
        labels = [own.poses if len(own.poses) else np.ones((1, 6)) for own in truths]
        return torch.cat(
            [matches.ious.new_tensor(a)[b] for a, b in zip(labels, objects, strict=True)]
        )

    return losses(sampler(matches, losses).sort().values)
