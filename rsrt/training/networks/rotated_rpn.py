"""The RPN that points the Main-Side network at candidates, and what it learns from."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.graphs.detectors.rotated import CODE
from rsrt.runtime.ops.boxes import holds
from rsrt.training.networks.layers import ConvNorm, Stem
from rsrt.training.networks.matcher import Truth
from rsrt.training.networks.pose_losses import CENTRED, NEAR, heat_losses, nearest, pose_errors
from rsrt.training.networks.poses import cell_frames
from rsrt.utils.arrays import Array

BARE = 0.06  # a score; codes are whole from twice this


class RotatedProposalNetwork(nn.Module):
    """uint8 [N, H, W, 3] -> scores [N, H / 2, W / 2] and codes [N, 4 * CODE, H / 4, W / 4].

    A coarser branch sees the whole of a long vehicle.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        joined, top = width * 3 // 2, 2 * width
        self.fine = nn.Sequential(
            Stem(3, 16, kernel=3, stride=2), ConvNorm(16, width, stride=2), ConvNorm(width, width)
        )
        self.coarse = nn.Sequential(
            ConvNorm(width, top, stride=2),
            ConvNorm(top, top),
            ConvNorm(top, top, dilation=2),
            ConvNorm(top, width, kernel=1),
            nn.Upsample(scale_factor=2),
        )
        self.join = ConvNorm(width, joined)
        self.predict = nn.Conv2d(joined, 4 * (1 + CODE), 1)
        assert self.predict.bias is not None
        nn.init.normal_(self.predict.weight, std=0.01)
        nn.init.zeros_(self.predict.bias)
        nn.init.constant_(self.predict.bias[:4], -4.0)  # vehicles are rare

    def logits(self, image: Tensor) -> tuple[Tensor, Tensor]:
        raw = self._raw(image)
        return F.pixel_shuffle(raw[:, :4], 2)[:, 0], raw[:, 4:]

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """Codes fade out on bare ground, where they were never taught and engines would differ."""
        raw = self._raw(image)
        scores = raw[:, :4].sigmoid()
        fade = (scores / BARE - 1).clamp(0, 1).repeat(1, CODE, 1, 1)
        return F.pixel_shuffle(scores, 2)[:, 0], raw[:, 4:] * fade

    def _raw(self, image: Tensor) -> Tensor:
        fine = self.fine(image.to(self.predict.weight.dtype).permute(0, 3, 1, 2))
        return self.predict(self.join(fine + self.coarse(fine))).float()


def rpn_losses(logits: Tensor, codes: Tensor, truths: Sequence[Truth]) -> dict[str, Tensor]:
    """Each vehicle should raise a hill whose top is 1, and the cells on it should give its pose."""
    frames = cell_frames(*np.indices(logits.shape[1:]).reshape(2, -1))
    points = frames[:, :2].astype(np.float32)
    heat, counted = np.zeros((2, len(truths), len(points)), np.float32)
    fitted, labels, shares = [], [], []
    for n, truth in enumerate(truths):
        own = truth.poses.numpy(force=True)
        owner, radii = nearest(points, own)
        counted[n] = is_labelled(points, radii, truth)
        hill = np.flatnonzero(radii < NEAR)
        heights, tops = np.exp(-(radii[hill] ** 2)), np.full(len(own), 0.5)
        np.maximum.at(tops, owner[hill], heights)
        heat[n, hill] = heights / tops[owner[hill]]
        cells = np.flatnonzero(radii < CENTRED)
        fitted.append(n * len(points) + cells)
        labels.append(own[owner[cells]])
        shares.append(heat[n, cells] / np.bincount(owner[cells], heat[n, cells])[owner[cells]])

    rows, weights = np.concatenate(fitted), logits.new_tensor(np.concatenate(shares))
    by_cell = F.pixel_shuffle(codes, 2).permute(0, 2, 3, 1).flatten(0, 2)
    errors = pose_errors(by_cell[rows.tolist()], frames[rows % len(points)], np.vstack(labels))
    wrong = heat_losses(logits.flatten(1), logits.new_tensor(heat)) * logits.new_tensor(counted)
    vehicles = weights.sum().clamp(min=8)
    return {"rpn": 2 * wrong.sum() / vehicles, "poses": (errors * weights).sum() / vehicles / 2}


def is_labelled(points: Array, radii: Array, truth: Truth) -> Array:
    """Whether the labels tell what is at `points` [M, 2], which are `radii` from the nearest."""
    ignored = holds(truth.ignored.numpy(force=True), points[:, None]).any(axis=1)
    return np.asarray((radii < CENTRED) | (~ignored & (truth.exhaustive | (radii < NEAR))))
