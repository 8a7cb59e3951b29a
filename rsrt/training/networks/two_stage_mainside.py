"""The Main-Side network behind an RPN. It learns from the RPN's own candidates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from rsrt.graphs.detectors.rotated import CELL, CODE
from rsrt.runtime.ops.halving import halved
from rsrt.training.networks.losses import mean
from rsrt.training.networks.mainside import MainSide, MainSideSettings
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Truth
from rsrt.training.networks.pose_losses import CENTRED, FITTED, nearest, pose_errors, type_loss
from rsrt.training.networks.poses import cut_patches, in_axes, patch_frames, peaks, poses_at
from rsrt.training.networks.rotated_rpn import RotatedProposalNetwork, is_labelled, rpn_losses
from rsrt.utils.arrays import Array

PEAKS, FAINTEST = 32, 0.01  # of a crop, that may be learnt from


class Candidates(NamedTuple):
    """M places to cut a patch, and what it should say."""

    crops: Array  # [M]: which crop each is in
    poses: Array  # [M, 5]
    radii: Array  # [M], from the nearest vehicle
    labels: Array  # [M, 6] of that vehicle
    types: Array  # [M, classes] bool: what it may be
    odds: Array  # [M], of being chosen

    @classmethod
    def bare(cls, crop: int, poses: Array, odds: Array, truth: Truth) -> "Candidates":
        """In a crop that holds no vehicle."""
        count, classes = len(poses), truth.types.shape[1]
        labels, types = np.ones((count, 6)), np.ones((count, classes), bool)
        return cls(np.full(count, crop), poses, np.full(count, np.inf), labels, types, odds)

    def take(self, rows: Array) -> "Candidates":
        return Candidates(*(column[rows] for column in self))

    def classes(self) -> Array:
        """[M], where the labels name just one."""
        known = (self.radii < CENTRED) & (self.types.sum(axis=1) == 1)
        others = np.where(self.radii >= FITTED, BACKGROUND, IGNORED)
        return np.where(known, self.types.argmax(axis=1) + 1, others)


class TwoStageMainSide(MainSide):
    def __init__(self, settings: MainSideSettings, classes: int) -> None:
        super().__init__(settings, classes, CODE)
        self.rpn = RotatedProposalNetwork(settings.screen_width)

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        proposed = self.rpn.logits(_halved(images))
        patches, chosen = self._patches(images, truths, *proposed)
        return rpn_losses(*proposed, truths) | self.patch_losses(patches, chosen)

    def patch_losses(self, patches: Tensor, chosen: Candidates) -> dict[str, Tensor]:
        if self.extended and self.settings.fix_main:
            self.main.eval().requires_grad_(False)
        main, side, codes = (x.flatten(1) for x in self.answers(*self.maps(patches)))
        types, radii = (torch.from_numpy(x).to(main.device) for x in (chosen.types, chosen.radii))
        logits, centred, smoothing = main + side, radii < CENTRED, self.settings.label_smoothing
        counted = centred | (radii >= FITTED)
        presence = F.binary_cross_entropy_with_logits(
            logits[:, 1:].logsumexp(dim=1) - logits[:, 0],
            torch.where(centred, 1 - smoothing, smoothing),
            reduction="none",
        )
        near = chosen.take(chosen.radii < FITTED)
        errors = pose_errors(codes[radii < FITTED], patch_frames(near.poses), near.labels)
        losses = {
            "presence": 3 * mean(presence[counted]),
            "type": 0.7 * type_loss(logits[centred, 1:], types[centred]),
            "fit": mean(errors),
        }
        if self.extended and self.settings.extension == "side" and counted.any():
            likeliest = main[:, 1:].masked_fill(~types, -torch.inf).argmax(dim=1) + 1
            classes = torch.where(centred, likeliest, BACKGROUND)
            penalty = self.penalty(main[counted].detach(), side[counted], classes[counted])
            losses["side"] = self.settings.penalty_weight * penalty
        return losses

    def examples(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Tensor]:
        patches, chosen = self.lessons(images, truths)
        return patches, torch.from_numpy(chosen.classes()).to(patches.device)

    @torch.no_grad()
    def lessons(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Candidates]:
        """What `patch_losses` takes, with nothing learnt by the RPN."""
        return self._patches(images, truths, *self.rpn.logits(_halved(images)))

    def _patches(
        self, images: Tensor, truths: Sequence[Truth], logits: Tensor, codes: Tensor
    ) -> tuple[Tensor, Candidates]:
        """Half on vehicles, and half where the RPN is most wrong."""
        rng = np.random.default_rng(int(torch.randint(2**31, ())))
        maps = zip(logits.sigmoid().numpy(force=True), codes.numpy(force=True), strict=True)
        parts = [_candidates(n, *own, truths[n], rng) for n, own in enumerate(maps)]
        every = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
        count = self.settings.patches * len(images)
        if not len(every.odds):  # all is unlabelled ground; a radius of NaN teaches nothing
            every = Candidates.bare(0, np.ones((1, 5)), np.ones(1), truths[0])
            every.radii[:] = np.nan
        order = np.argsort(rng.exponential(size=len(every.odds)) / (every.odds + 1e-9))
        near = every.radii[order] < FITTED
        ranks = np.where(near, near.cumsum(), (~near).cumsum())
        # Always as many, since the CPU back end compiles kernels for each size of batch.
        rows = np.sort(np.resize(order[np.argsort(ranks, kind="stable")], count))
        chosen = every.take(rows)
        chosen.poses[:, 4] += np.pi * rng.integers(2, size=count)
        frames = patch_frames(chosen.poses)
        patches = [
            cut_patches(pixels, frames[chosen.crops == n])
            for n, pixels in enumerate(images.numpy(force=True))
        ]
        return torch.from_numpy(np.concatenate(patches)).to(images.device), chosen


def _candidates(
    crop: int, scores: Array, codes: Array, truth: Truth, rng: np.random.Generator
) -> Candidates:
    """The RPN's peaks; each vehicle, nearly as labelled; and a place close beside each."""
    labels, types = truth.poses.numpy(force=True), truth.types.numpy(force=True)
    found, hints = (own[:PEAKS] for own in peaks(scores, codes, min(FAINTEST, scores.max() / 2)))
    if not len(labels):
        return _on_labelled_ground(Candidates.bare(crop, found, hints**2, truth), truth)
    columns, rows = (labels[:, :2] // CELL).astype(int).clip(0, len(scores) - 1).T
    guessed = np.column_stack([labels[:, :2], poses_at(codes, rows, columns)[:, 2:]])
    own = np.where(labels[:, 5:], labels[:, :5], guessed)
    poses = np.vstack([found, _nudged(own, 0.06, rng), _nudged(own, 0.4, rng)])
    hints = np.concatenate([hints, np.repeat([1.0, 0.06], len(own))])

    owner, radii = nearest(poses[:, :2], labels)
    # One of a crowd teaches less than one alone, and one of a known type more.
    crowds = (types[:, None] == types).all(axis=2).sum(axis=1)
    worth = np.where(types.sum(axis=1) == 1, 1.4, 1.0) / crowds**0.6
    odds = np.where(radii < FITTED, worth[owner] * np.where(hints > 0.1, 1, 0.2), hints**2)
    crops = np.full(len(poses), crop)
    return _on_labelled_ground(
        Candidates(crops, poses, radii, labels[owner], types[owner], odds), truth
    )


def _on_labelled_ground(candidates: Candidates, truth: Truth) -> Candidates:
    return candidates.take(is_labelled(candidates.poses[:, :2], candidates.radii, truth))


def _nudged(poses: Array, spread: float, rng: np.random.Generator) -> Array:
    """Moved by about `spread` of their length, and a little turned and stretched."""
    noise = rng.standard_normal(poses.shape)
    shifts = in_axes(noise[:, :2] * poses[:, 2:4] * (spread, 1.6 * spread), -poses[:, 4])
    sides = poses[:, 2:4] * np.exp(0.12 * noise[:, 2:4])
    return np.column_stack([poses[:, :2] + shifts, sides, poses[:, 4] + 0.07 * noise[:, 4]])


def _halved(images: Tensor) -> Tensor:
    halves = [halved(pixels, 1) for pixels in images.numpy(force=True)]
    return torch.from_numpy(np.stack(halves)).to(images.device)
