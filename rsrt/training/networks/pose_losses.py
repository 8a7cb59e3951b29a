"""Learning oriented boxes and types from labels that may state neither in full.

A label is a pose and a flag [6]. Where the flag is 0, the pose is only a box around the vehicle.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from rsrt.graphs.detectors.rotated import UNIT_SIDES
from rsrt.training.networks.losses import mean
from rsrt.training.networks.poses import decode, encode, in_axes
from rsrt.utils.arrays import Array

CENTRED, FITTED, NEAR = 1.1, 1.7, 2.1  # in a label's radii; see `nearest`
TYPE_SMOOTHING = 0.05


def nearest(points: Array, labels: Array) -> tuple[Array, Array]:
    """For each of `points` [M, 2], the nearest of `labels` [G, 6] and how many radii off it is.

    The radii are those of an ellipse about the centre, which stops short of a parked neighbour's.
    """
    if not len(labels):
        return np.zeros(len(points), int), np.full(len(points), np.inf)
    sides = labels[:, 2:4]
    radii = np.where(labels[:, 5:], sides * (0.2, 0.38), (0.2 * sides).clip(max=8)).clip(min=4)
    offsets = in_axes(points[:, None] - labels[:, :2], labels[:, 4]) / radii.astype(np.float32)
    squares = offsets[..., 0] ** 2 + offsets[..., 1] ** 2
    return squares.argmin(axis=1), np.sqrt(squares.min(axis=1))


def pose_errors(codes: Tensor, frames: Array, labels: Array) -> Tensor:
    """The losses [M] of `codes` [M, CODE], each seen from its frame, against `labels` [M, 6].

    A box teaches no angle. It asks only that the rectangle, at whatever angle, should just fill it.
    """
    is_oriented, steps = labels[:, 5], frames[:, 2:4]
    slant = (decode(codes.numpy(force=True), frames)[:, 4] - labels[:, 4]) * (1 - is_oriented)
    cos, sin = (codes.new_tensor(np.abs(own(slant)))[:, None] for own in (np.cos, np.sin))
    sides = codes[:, 2:4].clamp(max=4).exp() * codes.new_tensor(steps * UNIT_SIDES)
    filled = (cos * sides + sin * sides.flip(1)) / codes.new_tensor(labels[:, 2:4])
    gaps = (codes - codes.new_tensor(encode(labels, frames))).abs()

    lengths = labels[:, 2:4].max(axis=1)
    weights = [
        (40 * steps[:, 0] / lengths).clip(max=1),
        1 + is_oriented,
        is_oriented * np.sqrt(lengths / labels[:, 3] / 2),  # a turn costs a thin one more
    ]
    errors = [gaps[:, :2], filled.log().abs(), gaps[:, 4:]]
    return (torch.stack(errors).sum(dim=2) * codes.new_tensor(np.array(weights))).sum(dim=0)


def type_loss(logits: Tensor, types: Tensor) -> Tensor:
    """Of `logits` [M, classes], where each vehicle is one of its `types` [M, classes].

    Vehicles of a known type are averaged apart, so that the many others do not drown them.
    """
    logs, known = logits.log_softmax(dim=1), types.sum(dim=1) == 1
    each = -logs.masked_fill(~types, -1e4).logsumexp(dim=1)
    return mean(each.lerp(-logs.mean(dim=1), TYPE_SMOOTHING)[known]) + 0.5 * mean(each[~known])


def heat_losses(logits: Tensor, wanted: Tensor) -> Tensor:
    """Log loss toward chances between 0 and 1, which fades as they are reached."""
    plain = F.binary_cross_entropy_with_logits(logits, wanted, reduction="none")
    return plain * (logits.sigmoid() - wanted).square()
