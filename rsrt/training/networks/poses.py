"""Boxes as an R-CNN learns them: from a frame that is placed, turned and scaled.

A pose is x, y, two sides, and the angle of the first from x toward y. A label is a pose and a flag
[6]; where that is 0, the pose is only a box around the object, and not along it. Frames and codes
are as in the detector's graph.
"""

import numpy as np
from torch import Tensor

from rsrt.graphs.detectors.rcnn import (
    CHIP,
    LEAST_SPAN,
    LOG_SIDES,
    UNIT_SHIFT,
    UNIT_SIDE,
    RcnnParameters,
)
from rsrt.utils.arrays import Array


def chip_frames(poses: Array, parameters: RcnnParameters) -> Array:
    """Frames [N, 5] in which `poses` [N, 5] lie level."""
    sides = poses[:, 2:4]
    spans = sides.max(axis=1, keepdims=True) * parameters.chip_growth + parameters.chip_margin
    return np.column_stack([poses[:, :2], spans.clip(sides * LEAST_SPAN) / CHIP, poses[:, 4]])


def decode(codes: Array, frames: Array) -> Array:
    """Poses [N, 5], each at an angle within a quarter turn of its frame's."""
    steps, angles = frames[:, 2:4], frames[:, 4]
    centres = frames[:, :2] + in_axes(codes[:, :2] * UNIT_SHIFT * steps, -angles)
    sides = np.exp(codes[:, 2:4].clip(*LOG_SIDES)) * steps * UNIT_SIDE
    if codes.shape[1] > 4:
        seen = np.arctan2(codes[:, 5], codes[:, 4]) / 2
        angles = angles + np.arctan2(np.sin(seen) * steps[:, 1], np.cos(seen) * steps[:, 0])
    return np.column_stack([centres, sides, angles])


def encode(poses: Array, frames: Array) -> Array:
    """Codes [N, 6]. Doubling the angle makes an object's two ends alike."""
    steps, angles = frames[:, 2:4], poses[:, 4] - frames[:, 4]
    shifts = in_axes(poses[:, :2] - frames[:, :2], frames[:, 4]) / steps / UNIT_SHIFT
    seen = 2 * np.arctan2(np.sin(angles) / steps[:, 1], np.cos(angles) / steps[:, 0])
    sides = np.log(poses[:, 2:4] / steps / UNIT_SIDE)
    return np.column_stack([shifts, sides, np.cos(seen), np.sin(seen)])


def in_axes(offsets: Array, angles: Array) -> Array:
    """`offsets` [..., 2] as distances along and across the directions `angles`."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), offsets[..., 0], offsets[..., 1]
    return np.stack([x * cos + y * sin, y * cos - x * sin], axis=-1)


def overlaps(poses: Array, labels: Array) -> Array:
    """The IoU [N] of each pair, were the pose turned to lie as its label does.

    Against a label that is only a box, it is that of the pose's bounds.
    """
    slant = ((poses[:, 4] - labels[:, 4]) * (1 - labels[:, 5]))[:, None]
    ours = np.abs(np.cos(slant)) * poses[:, 2:4] + np.abs(np.sin(slant)) * poses[:, 3:1:-1]
    theirs, gaps = labels[:, 2:4], np.abs(in_axes(poses[:, :2] - labels[:, :2], labels[:, 4]))
    shared = ((ours + theirs) / 2 - gaps).clip(0, np.minimum(ours, theirs)).prod(axis=1)
    return shared / (ours.prod(axis=1) + theirs.prod(axis=1) - shared)


def pose_errors(codes: Tensor, frames: Array, labels: Array) -> Tensor:
    """The losses [M] of `codes` [M, 4 or 6], each seen from its frame, against `labels` [M, 6].

    A box teaches no angle. It asks only that the pose, at whatever angle, should just fill it.
    """
    is_oriented, steps, sides = labels[:, 5:], frames[:, 2:4], labels[:, 2:4]
    slant = (decode(codes.numpy(force=True), frames)[:, 4:] - labels[:, 4:5]) * (1 - is_oriented)
    cos, sin = (codes.new_tensor(np.abs(own(slant))) for own in (np.cos, np.sin))
    said = codes[:, 2:4].clamp(max=4).exp() * codes.new_tensor(steps * UNIT_SIDE)
    filled = (cos * said + sin * said.flip(1)) / codes.new_tensor(sides)
    gaps = (codes - codes.new_tensor(encode(labels, frames)[:, : codes.shape[1]])).abs()
    terms = [
        (gaps[:, :2], 2 * UNIT_SHIFT * steps / np.sqrt(sides.prod(axis=1, keepdims=True)).clip(8)),
        (filled.log().abs(), 1 + is_oriented),
        # A turn costs a thin object more, and a square one nothing.
        (gaps[:, 4:], is_oriented * np.sqrt((sides[:, :1] / sides[:, 1:] - 1).clip(0, 6) / 1.4)),
    ]
    shift, size, angle = ((own * codes.new_tensor(weight)).sum(dim=1) for own, weight in terms)
    return shift + size + angle
