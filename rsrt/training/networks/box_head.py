"""The detection head: the second stage, which classifies and refines pooled regions."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.box_coding import encode
from rsrt.training.networks.losses import BoxLoss, ExampleLosses
from rsrt.training.networks.matcher import BACKGROUND, Matcher, Matches, Truth
from rsrt.training.networks.samplers import Sampler

DELTA_SCALE = 0.2  # the head predicts deltas in this unit, which brings their spread near one


class BoxHead(nn.Module):
    """Two fully connected layers, then class logits and one box that all classes share."""

    def __init__(self, inputs: int, width: int, classes: int, dropout: float) -> None:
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
        self.regress = nn.Linear(width, 4)
        nn.init.normal_(self.classify.weight, std=0.01)
        nn.init.normal_(self.regress.weight, std=0.001)

    def forward(self, pooled: Tensor) -> tuple[Tensor, Tensor]:
        """`pooled` [K, inputs] gives float32 logits [K, 1 + classes] and deltas [K, 4]."""
        hidden = self.hidden(pooled)
        return self.classify(hidden).float(), self.regress(hidden).float() * DELTA_SCALE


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
        return ExampleLosses(
            F.cross_entropy(logits, classes, reduction="none"),
            box_loss(deltas - encode(matches.boxes[rows], torch.cat(chosen))) * positive,
            positive,
        )

    return losses(sampler(matches, losses).sort().values)
