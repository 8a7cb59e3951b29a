"""Choosing the chips that an R-CNN's head learns from.

Half are on objects, and half are where the proposal network is most wrong.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from rsrt.graphs.detectors.rcnn import CHIP
from rsrt.training.networks.centre_rpn import Grid, Hills
from rsrt.training.networks.matcher import BACKGROUND, IGNORED
from rsrt.training.networks.poses import decode, in_axes
from rsrt.training.networks.targets import Targets
from rsrt.utils.arrays import Array

POSITIVE, NEGATIVE = 0.4, 0.22  # overlaps; between them a chip learns only to move its box
NUDGE, BESIDE = 0.06, 0.45  # shares of an object's sides, that a copy of its box is moved by
STRAY = 0.08  # the score that a chip counts as having, if the proposal network did not choose it


class Samples(NamedTuple):
    """M places to cut a chip, and what it should say."""

    crops: Array  # [M]
    poses: Array  # [M, 5]
    overlaps: Array  # [M], with the best object; NaN where the labels do not tell
    labels: Array  # [M, 6] of that object
    types: Array  # [M, classes] bool: what it may be

    def take(self, rows: Array) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def classes(self) -> Array:
        """[M], where the labels name just one."""
        known = (self.overlaps >= POSITIVE) & (self.types.sum(axis=1) == 1)
        others = np.where(self.overlaps < NEGATIVE, BACKGROUND, IGNORED)
        return np.where(known, self.types.argmax(axis=1) + 1, others)


def sample_chips(
    logits: Tensor,
    codes: Array,
    targets: Targets,
    grid: Grid,
    hills: Hills,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    """Always `count`, since the CPU back end compiles kernels for each size of batch."""
    peaks = (logits == F.max_pool2d(logits, 3, 1, 1)).flatten().numpy(force=True).nonzero()[0]
    scores = logits.sigmoid().flatten().numpy(force=True)
    peaks = peaks[np.argsort(-scores[peaks], kind="stable")[: 3 * count]]
    # One of a crowd teaches less than one alone, and one of a known type more.
    kinds = np.column_stack([targets.crops, targets.types])
    _, kind, crowds = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    worth = np.where(targets.types.sum(axis=1) == 1, 1.4, 1) / crowds[kind.ravel()] ** 0.6
    tops = hills.above(0.6)
    some = draw(worth[tops.owners] / np.bincount(tops.owners)[tops.owners], count // 2, rng)
    cells = np.concatenate([peaks, rng.integers(len(scores), size=count // 8), tops.cells[some]])
    proposed = decode(codes[cells], grid.frames(cells))

    labels, guessed = targets.labels[tops.owners[some]], proposed[len(cells) - len(some) :]
    if codes.shape[1] > 4:  # a bare box does not say how its object lies
        labels[:, 2:5] = np.where(labels[:, 5:], labels[:, 2:5], guessed[:, 2:])
    poses = np.vstack([proposed, *(_nudged(labels, own, rng) for own in (NUDGE, BESIDE))])
    poses[:, 4] += (codes.shape[1] > 4) * rng.normal(0, 0.05, len(poses))
    crops = grid.crops(np.concatenate([cells, *[tops.cells[some]] * 2]))
    hints = np.append(scores[peaks], np.full(len(poses) - len(peaks), STRAY))

    owners, overlaps = targets.match(crops, poses)
    columns, rows = (poses[:, :2] // grid.stride).clip(0, grid.side - 1).astype(int).T
    near = overlaps >= NEGATIVE
    told = near | targets.labelled(*grid)[crops, rows, columns]
    # Objects were drawn by their worth already, but for those that the peaks found.
    odds = np.where(near, np.where(overlaps >= POSITIVE, 1, 0.15), hints**2) * told
    if len(worth):
        odds[: len(peaks)] *= np.where(near, worth[owners], 1)[: len(peaks)]
    order = draw(odds, int((odds > 0).sum()) or 1, rng)
    ranks = np.where(near[order], near[order].cumsum(), (~near[order]).cumsum())
    chosen = np.resize(order[np.argsort(ranks, kind="stable")], count)
    labels, types = (
        own[owners] if len(own) else np.ones((len(owners), own.shape[1]), own.dtype)
        for own in (targets.labels, targets.types)
    )
    return Samples(crops, poses, np.where(told, overlaps, np.nan), labels, types).take(chosen)


def draw(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` indices by their `odds`, none twice."""
    return np.argsort(rng.exponential(size=len(odds)) / (odds + 1e-12))[:count]


def cut_chips(images: Tensor, crops: Array, frames: Array) -> Tensor:
    """What each of `frames` [M, 5] shows of its crop in `images` [N, S, S, C]: [M, 48, 48, C].

    The crops are sampled as one tall picture, on the device that holds them.
    """
    count, side, _, bands = images.shape
    own = torch.tensor(frames, dtype=torch.float32, device=images.device)[..., None, None]
    steps = torch.arange(CHIP, device=images.device) - (CHIP - 1) / 2
    right, down = own[:, 2] * steps, own[:, 3] * steps[:, None]
    cos, sin = own[:, 4].cos(), own[:, 4].sin()
    x, y = own[:, 0] + right * cos - down * sin, own[:, 1] + right * sin + down * cos
    # Each has a row of black above it and below, and nothing is read beyond those.
    y = y.clamp(-0.5, side + 0.5) + own.new_tensor(crops * (side + 2) + 1)[:, None, None]
    tall = F.pad(images, [0, 0, 0, 0, 1, 1]).float().view(1, -1, side, bands).permute(0, 3, 1, 2)
    points = torch.stack([x * (2 / side) - 1, y * (2 / (count * (side + 2))) - 1], dim=-1)
    chips = F.grid_sample(tall, points.view(1, -1, CHIP, 2), align_corners=False)
    return chips.view(bands, -1, CHIP, CHIP).permute(1, 2, 3, 0).round().contiguous()


def _nudged(labels: Array, spread: float, rng: np.random.Generator) -> Array:
    """Poses [N, 5], moved by about `spread` of their sides, and a little stretched."""
    noise, sides = rng.standard_normal((len(labels), 4)), labels[:, 2:4]
    reach = np.sqrt(sides * sides.max(axis=1, keepdims=True))
    shifts = in_axes(noise[:, :2] * reach * spread, -labels[:, 4])
    return np.column_stack(
        [labels[:, :2] + shifts, sides * np.exp(0.12 * noise[:, 2:]), labels[:, 4]]
    )
