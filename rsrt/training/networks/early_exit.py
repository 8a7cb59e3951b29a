"""A small copy of a trained cascade's ROI head, which settles the plain cases for it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from rsrt.training.networks.box_coding import jitter
from rsrt.training.networks.cascade import RoiHead
from rsrt.training.networks.layers import ConvNorm, Stem
from rsrt.training.networks.proposals import cut_chips, peaks, squared
from rsrt.utils.arrays import Array

CHIPS_A_CROP, PEAKS_A_CROP = 12, 48  # the first on average, drawn from at most the second
TEMPERATURE = 2.0  # so that it learns how sure the ROI head is, where that is very sure


def new_early_exit(width: int, standardises: bool, classes: int) -> RoiHead:
    trunk = [
        Stem(1, 32, kernel=7, stride=4),
        ConvNorm(32, width, stride=2),
        ConvNorm(width, width),
        ConvNorm(width, 64, stride=2),
    ]
    return RoiHead(trunk, standardises, classes)


def early_exit_loss(early_exit: RoiHead, teacher: RoiHead, chips: Tensor) -> Tensor:
    with torch.no_grad():
        taught, taught_deltas = teacher.logits(chips)
    # The teacher is the costly part, so each of its answers serves for the chip's transpose too.
    logits, deltas = early_exit.logits(torch.cat([chips, chips.mT]))
    taught = taught.repeat(2, 1)
    taught_deltas = torch.cat([taught_deltas, taught_deltas[:, [1, 0, 3, 2]]])
    said, meant = (own.div(TEMPERATURE).log_softmax(dim=1) for own in (logits, taught))
    divergence = F.kl_div(said, meant, reduction="batchmean", log_target=True) * TEMPERATURE**2
    objects = 1 - taught.softmax(dim=1)[:, 0]
    boxes = (deltas - taught_deltas).abs().sum(dim=1) @ objects / objects.sum().clamp(min=1)
    return divergence + 2 * boxes


def candidate_chips(grey: Array, maps: Sequence[Tensor]) -> Tensor:
    """Chips [K, 1, 48, 48] of crops [N, S, S, 1], drawn by the scores in an RPN's `maps`."""
    found = [
        peaks(scores, deltas, threshold=0, limit=PEAKS_A_CROP)
        for scores, deltas in zip(*(own.numpy(force=True) for own in maps), strict=True)
    ]
    boxes, scores = (torch.from_numpy(np.concatenate(own)) for own in zip(*found, strict=True))
    crops = np.repeat(np.arange(len(grey)), [len(own) for own, _ in found])
    chosen = torch.multinomial(scores**2, CHIPS_A_CROP * len(grey), replacement=True)
    squares, crops = squared(jitter(boxes[chosen], 0.04, 0.06).numpy()), crops[chosen]
    chips = [cut_chips(grey[n], squares[crops == n]) for n in range(len(grey))]
    return torch.from_numpy(np.concatenate(chips))
