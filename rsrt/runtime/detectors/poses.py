"""Turned rectangles as a network sees them: from a frame that is itself placed, turned and scaled.

A pose is x, y, length, breadth, and the angle of its length from x toward y. A frame is x, y, the
pixels in a step along it and across it, and its angle. A code is a pose as seen from a frame.
"""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import turned
from rsrt.runtime.detectors.windows import PATCH

CODE = 6  # the centre, the logarithms of the sides, and the cosine and sine of twice the angle
UNIT_SHIFT, UNIT_SIDES = 8.0, np.array([24.0, 12.0])  # in steps


def patch_frames(poses: Array) -> Array:
    """Frames [N, 5] in which `poses` [N, 5] lie level.

    A patch grows more slowly than its vehicle, so that it still shows how long that is.
    """
    spans = (20, 36) + poses[:, 2:3].clip(12, 200) * (1.2, 0.35)
    return np.column_stack([poses[:, :2], spans / PATCH, poses[:, 4]])


def cut_patches(pixels: Array, frames: Array) -> Array:
    """What each of `frames` [N, 5] shows of `pixels` [H, W, 3], as [N, PATCH, PATCH, 3]."""
    turns = _axes(frames).swapaxes(1, 2)
    origins = frames[:, :2] - turns.sum(axis=2) * (PATCH - 1) / 2 - 0.5
    patches = np.zeros((len(frames), PATCH, PATCH, 3), np.uint8)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for patch, matrix in zip(patches, np.dstack([turns, origins]), strict=True):
        cv2.warpAffine(pixels, matrix, (PATCH, PATCH), patch, flags)
    return patches


def encode(poses: Array, frames: Array) -> Array:
    """Codes [N, CODE]. Doubling the angle makes a vehicle's two ends alike."""
    steps, angles = frames[:, 2:4], poses[:, 4] - frames[:, 4]
    shifts = in_axes(poses[:, :2] - frames[:, :2], frames[:, 4]) / steps / UNIT_SHIFT
    seen = 2 * np.arctan2(np.sin(angles) / steps[:, 1], np.cos(angles) / steps[:, 0])
    sides = np.log(poses[:, 2:4] / steps / UNIT_SIDES)
    return np.column_stack([shifts, sides, np.cos(seen), np.sin(seen)])


def decode(codes: Array, frames: Array) -> Array:
    """Poses [N, 5], each at an angle within a quarter turn of its frame's."""
    steps, seen = frames[:, 2:4], np.arctan2(codes[:, 5], codes[:, 4]) / 2
    centres = frames[:, :2] + in_axes(codes[:, :2] * UNIT_SHIFT * steps, -frames[:, 4])
    angles = frames[:, 4] + np.arctan2(np.sin(seen) * steps[:, 1], np.cos(seen) * steps[:, 0])
    sides = np.exp(codes[:, 2:4].clip(-2, 2.5)) * steps * UNIT_SIDES
    return np.column_stack([centres, sides, angles])


def in_axes(offsets: Array, angles: Array) -> Array:
    """`offsets` [..., 2] as distances along and across the directions `angles`."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), offsets[..., 0], offsets[..., 1]
    return np.stack([x * cos + y * sin, y * cos - x * sin], axis=-1)


def corners(poses: Array) -> Array:
    return turned.rectangles(poses[:, :2], poses[:, 2:4], poses[:, 4])


def _axes(frames: Array) -> Array:
    """[N, 2, 2]: a step along each frame, and a step across it."""
    return in_axes(np.eye(2), -frames[:, 4:]) * frames[:, 2:4, None]
