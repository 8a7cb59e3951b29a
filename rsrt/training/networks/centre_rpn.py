"""An R-CNN's proposal network, after Zhou, Wang and Krähenbühl, "Objects as Points".

Each object raises a hill of scores whose top is 1, and the cells on that hill give its box.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm, Stem
from rsrt.training.networks.poses import in_axes, pose_errors
from rsrt.training.networks.targets import Targets
from rsrt.utils.arrays import Array

WHOLE = 0.12  # a score from which codes never fade
RADII = (0.75, 2.5)  # of a hill, in cells
FITTED, FOOT = 1.5, 2.1  # in those radii: as far as cells learn the box, and the hill's own edge
FEW = 3  # objects in a crop, that are no crowd
_AROUND = np.mgrid[-5:6, -5:6].reshape(2, -1).T


class CentreRpn(nn.Module):
    """uint8 [N, H, W, bands] -> scores [N, h, w] and codes [N, 4 * values, h / 2, w / 2].

    Each cell of its last layer, at `stride`, predicts for four. A branch of the width `context`,
    at twice that stride, sees the whole of a long object. Cells over `threshold` will propose.
    """

    def __init__(
        self,
        bands: int,
        stem: int,
        width: int,
        stride: int,
        context: int,
        values: int,
        threshold: float,
    ) -> None:
        super().__init__()
        self._bare = min(max(threshold, 1e-3), WHOLE) / 2
        self.fine = nn.Sequential(
            Stem(bands, stem, kernel=stride // 2 + 1, stride=2),
            ConvNorm(stem, width, stride=2),
            *[ConvNorm(width, width, stride=2)] * (stride // 8),
            ConvNorm(width, width),
        )
        self.coarse = None
        if context:
            self.coarse = nn.Sequential(
                ConvNorm(width, context, stride=2),
                ConvNorm(context, context),
                ConvNorm(context, context, dilation=2),
                ConvNorm(context, width, kernel=1),
                nn.Upsample(scale_factor=2),
            )
        self.join = ConvNorm(width, joined := width * 3 // 2 if context else width)
        self.predict = nn.Conv2d(joined, 4 * (1 + values), 1)
        assert self.predict.bias is not None
        nn.init.normal_(self.predict.weight, std=0.01)
        nn.init.zeros_(self.predict.bias)
        nn.init.constant_(self.predict.bias[:4], -4.0)  # objects are rare

    def logits(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """[N, h, w], and the codes of those cells [N * h * w, values]."""
        raw = F.pixel_shuffle(self._raw(image), 2)
        return raw[:, 0], raw[:, 1:].permute(0, 2, 3, 1).flatten(0, 2)

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """Codes fade out on bare ground, where they were never taught and engines would differ."""
        raw = self._raw(image)
        scores = raw[:, :4].sigmoid()
        fade = (scores / self._bare - 1).clamp(0, 1).repeat(1, raw.shape[1] // 4 - 1, 1, 1)
        return F.pixel_shuffle(scores, 2)[:, 0], raw[:, 4:] * fade

    def _raw(self, image: Tensor) -> Tensor:
        maps = self.fine(image.to(self.predict.weight.dtype).permute(0, 3, 1, 2))
        return self.predict(self.join(maps + self.coarse(maps) if self.coarse else maps)).float()


class Grid(NamedTuple):
    """The cells of a batch of square crops, numbered crop by crop and row by row."""

    side: int  # in cells
    stride: int

    def crops(self, cells: Array) -> Array:
        return cells // self.side**2

    def frames(self, cells: Array) -> Array:
        """[N, 5]"""
        frames = np.tile([0.0, 0, 1, 1, 0], (len(cells), 1))
        frames[:, 1], frames[:, 0] = np.divmod(cells % self.side**2, self.side)
        frames[:, :2] = (frames[:, :2] + 0.5) * self.stride
        return frames


class Hills(NamedTuple):
    """The cells [M] that lie on some object's hill."""

    cells: Array
    owners: Array  # the object whose centre is nearest, in its own radii
    heights: Array  # 1 on the best cell of each

    @classmethod
    def of(cls, targets: Targets, grid: Grid) -> "Hills":
        """A hill is an ellipse that stops short of the centre of a neighbour alongside."""
        labels, (side, stride) = targets.labels, grid
        radii = labels[:, 2:4] * np.where(labels[:, 5:], (0.2, 0.38), 0.2)
        places = (labels[:, None, :2] // stride).astype(int) + _AROUND
        offsets = in_axes((places + 0.5) * stride - labels[:, None, :2], labels[:, 4:5])
        squares = ((offsets / radii.clip(*np.multiply(RADII, stride))[:, None]) ** 2).sum(axis=2)
        inside = (squares < FOOT**2) & ((places >= 0) & (places < side)).all(axis=2)
        owners, (columns, rows), squares = inside.nonzero()[0], places[inside].T, squares[inside]
        cells = (targets.crops[owners] * side + rows) * side + columns
        order = np.argsort(squares, kind="stable")
        nearest = order[np.unique(cells[order], return_index=True)[1]]
        owners, heights, tops = owners[nearest], np.exp(-squares[nearest]), np.zeros(len(labels))
        np.maximum.at(tops, owners, heights)
        return cls(cells[nearest], owners, heights / tops[owners])

    def above(self, height: float) -> "Hills":
        return Hills(*(column[self.heights > height] for column in self))


def rpn_losses(
    logits: Tensor, codes: Tensor, targets: Targets, grid: Grid, hills: Hills
) -> dict[str, Tensor]:
    """The scores' loss fades as they reach their heights (Li et al., "Generalized Focal Loss")."""
    heat, counted = np.zeros(logits.numel(), np.float32), targets.labelled(*grid).ravel()
    heat[hills.cells] = hills.heights
    fitted = hills.above(math.exp(-(FITTED**2)))
    counted[fitted.cells] = True
    wanted, logits = logits.new_tensor(heat), logits.flatten()
    plain = F.binary_cross_entropy_with_logits(logits, wanted, reduction="none")
    # One of a crowd teaches less than one alone, and would drown it.
    worth = (np.bincount(targets.crops)[targets.crops] / FEW).clip(1) ** -0.5
    weights = counted.astype(np.float32)
    weights[hills.cells] *= worth[hills.owners]
    wrong = plain * (logits.sigmoid() - wanted).square() * logits.new_tensor(weights)

    shares = fitted.heights / np.bincount(fitted.owners, fitted.heights)[fitted.owners]
    shares *= worth[fitted.owners]
    own = codes[torch.from_numpy(fitted.cells).to(codes.device)]
    errors = pose_errors(own, grid.frames(fitted.cells), targets.labels[fitted.owners])
    objects = max(worth.sum(), 8)
    return {
        "rpn": 2 * wrong.sum() / objects,
        "rpn boxes": (errors * errors.new_tensor(shares)).sum() / objects / 2,
    }
