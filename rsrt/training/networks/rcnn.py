"""An R-CNN's networks, and how they learn together: the proposal network, the head on its chips,
and any student of the head.

The student learns after Hinton, Vinyals and Dean, "Distilling the Knowledge in a Neural Network".
It is cheap, so it sees many chips, and the head learns mostly from those that it gets wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.graphs.detectors.rcnn import RcnnParameters
from rsrt.training.networks.centre_rpn import CentreRpn, Grid, Hills, rpn_losses
from rsrt.training.networks.chip_sampler import (
    NEGATIVE,
    POSITIVE,
    Samples,
    cut_chips,
    draw,
    sample_chips,
)
from rsrt.training.networks.losses import mean
from rsrt.training.networks.mainside import MainSide, MainSideSettings
from rsrt.training.networks.matcher import BACKGROUND, Truth
from rsrt.training.networks.poses import chip_frames, pose_errors
from rsrt.training.networks.targets import Targets
from rsrt.utils.arrays import Array

SMOOTHING, TYPE_SMOOTHING = 0.003, 0.05
STUDENT_CHIPS = 4  # for each of the head's
EASY = 0.07  # the odds that the head gets a chip, beside the student's error on it
TEMPERATURE = 2.0  # so that the student learns how sure the head is, where that is very sure


@dataclass(frozen=True)
class RcnnSettings:
    tile: int = 1024
    rpn_stride: Literal[4, 8] = 8  # in its own pixels; its scores have half of it
    rpn_width: int = 32
    rpn_context: int = 64  # the width of its coarser branch; 0 for none
    skim_width: int = 16  # of its first layer
    glance_width: int = 0  # of the student, which is an early exit; 0 for none
    chips: int = 48  # that the head learns from in a step
    fleets: float = 0.0  # the share of crops that get drawn aircraft, as the first class
    sets: tuple[str, ...] = ()  # labels that are one of several types, as `small vehicle=car|van`


class Rcnn(nn.Module):
    def __init__(
        self,
        settings: RcnnSettings,
        head: MainSideSettings,
        parameters: RcnnParameters,
        bands: int,
        classes: int,
    ) -> None:
        super().__init__()
        self.settings, self.geometry, s = settings, parameters, settings
        values = 6 if parameters.oriented else 4
        self.rpn = CentreRpn(
            bands,
            s.skim_width,
            s.rpn_width,
            s.rpn_stride,
            s.rpn_context,
            values,
            parameters.screen_threshold,
        )
        self.roi_head = MainSide(head, bands, classes, values)
        self.early_exit = None
        if s.glance_width:
            student = MainSideSettings(
                "student", (s.glance_width, 64), head.standardise_chips, 0.0, "none"
            )
            self.early_exit = MainSide(student, bands, classes, values)

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        """Each network's, on uint8 `images` [N, S, S, bands]."""
        rng, count = np.random.default_rng(int(torch.randint(2**31, ()))), self.settings.chips
        seen = count * (STUDENT_CHIPS if self.early_exit else 1)
        losses, chips, samples = self._propose(images, truths, seen, rng)
        if not self.early_exit:
            return losses | self.chip_losses(self.roi_head, chips, samples)[1]
        said, own = self.chip_losses(self.early_exit, chips, samples)
        hard = draw(_errors(said, samples) + EASY, count, rng)
        rows = torch.from_numpy(hard).to(chips.device)
        taught, theirs = self.chip_losses(self.roi_head, chips[rows], samples.take(hard))
        said, meant = (x.div(TEMPERATURE).log_softmax(dim=1) for x in (said[rows], taught.detach()))
        gap = F.kl_div(said, meant, reduction="batchmean", log_target=True) * TEMPERATURE**2
        return losses | theirs | {"student": torch.stack([*own.values(), gap / 2]).sum()}

    def chip_losses(
        self, head: MainSide, chips: Tensor, samples: Samples
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The logits [M, 1 + classes] that `head` gives `chips`, and its losses."""
        main, side, codes = (x.flatten(1) for x in head.learning(chips))
        types, overlaps = (
            torch.from_numpy(x).to(main.device) for x in (samples.types, samples.overlaps)
        )
        logits, positive = main + side, overlaps >= POSITIVE
        counted = positive | (overlaps < NEGATIVE)
        presence = F.binary_cross_entropy_with_logits(
            logits[:, 1:].logsumexp(dim=1) - logits[:, 0],
            torch.where(positive, 1 - SMOOTHING, SMOOTHING),
            reduction="none",
        )
        near = samples.take(samples.overlaps >= NEGATIVE)
        frames = chip_frames(near.poses, self.geometry)
        likeliest = main[:, 1:].masked_fill(~types, -torch.inf).argmax(dim=1) + 1
        classes = torch.where(positive, likeliest, BACKGROUND)
        return logits, {
            "presence": 3 * mean(presence[counted]),
            "type": 0.7 * type_loss(logits[positive, 1:], types[positive]),
            "boxes": mean(pose_errors(codes[overlaps >= NEGATIVE], frames, near.labels)),
            **head.side_loss(main[counted], side[counted], classes[counted]),
        }

    @torch.no_grad()
    def sampled(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Samples]:
        """What `chip_losses` takes, with nothing learnt by the proposal network."""
        rng = np.random.default_rng(int(torch.randint(2**31, ())))
        return self._propose(images, truths, self.settings.chips, rng)[1:]

    def examples(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Tensor]:
        """Chips [M, 48, 48, bands] of `images`, and their classes."""
        chips, samples = self.sampled(images, truths)
        return chips, torch.from_numpy(samples.classes()).to(chips.device)

    def _propose(
        self, images: Tensor, truths: Sequence[Truth], count: int, rng: np.random.Generator
    ) -> tuple[dict[str, Tensor], Tensor, Samples]:
        """The proposal network's losses, and `count` chips."""
        logits, codes = self.rpn.logits(
            _halved(images) if self.geometry.rpn_reduction == 2 else images
        )
        targets = Targets.of(truths, self.geometry.oriented)
        hills = Hills.of(targets, grid := Grid(logits.shape[1], images.shape[1] // logits.shape[1]))
        samples = sample_chips(
            logits.detach(), codes.numpy(force=True), targets, grid, hills, count, rng
        )
        chips = cut_chips(images, samples.crops, chip_frames(samples.poses, self.geometry))
        return rpn_losses(logits, codes, targets, grid, hills), chips, samples


def type_loss(logits: Tensor, types: Tensor) -> Tensor:
    """Of `logits` [M, classes], where each object is one of its `types` [M, classes].

    Objects of a known type are averaged apart, so that the many others do not drown them.
    """
    logs, known = logits.log_softmax(dim=1), types.sum(dim=1) == 1
    each = -logs.masked_fill(~types, -1e4).logsumexp(dim=1)
    return mean(each.lerp(-logs.mean(dim=1), TYPE_SMOOTHING)[known]) + 0.5 * mean(each[~known])


def _halved(images: Tensor) -> Tensor:
    rows = images[:, ::2].short() + images[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) / 4


def _errors(logits: Tensor, samples: Samples) -> Array:
    """The chance [M] that `logits` give to a wrong answer. A known type counts half as wrong, as
    such labels are few."""
    chances = logits.softmax(dim=1).numpy(force=True)
    wrong = 1 - (chances[:, 1:] * samples.types).sum(axis=1)
    typed = (samples.types.sum(axis=1) == 1) & (samples.types.shape[1] > 1)
    wrong = np.where(samples.overlaps >= POSITIVE, wrong.clip(0.5 * typed), 0)
    return np.where(samples.overlaps < NEGATIVE, 1 - chances[:, 0], wrong)
