"""Oriented boxes as a network learns them: from a frame that is placed, turned and scaled.

A pose is x, y, length, breadth, and the angle of its length from x toward y. A frame is x, y, the
pixels in a step along it and across it, and its angle. A code is a pose as seen from a frame.
"""

import cv2
import numpy as np

from rsrt.graphs.detectors.rotated import (
    CELL,
    CODE,
    GROWTH,
    LENGTHS,
    LOG_SIDES,
    SPANS,
    UNIT_SHIFT,
    UNIT_SIDES,
)
from rsrt.graphs.detectors.windows import PATCH
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.chips import chips
from rsrt.utils.arrays import Array

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def patch_frames(poses: Array) -> Array:
    """Frames [N, 5] in which `poses` [N, 5] lie level."""
    spans = SPANS + poses[:, 2:3].clip(*LENGTHS) * GROWTH
    return np.column_stack([poses[:, :2], spans / PATCH, poses[:, 4]])


def cut_patches(pixels: Array, frames: Array) -> Array:
    """What each of `frames` [N, 5] shows of `pixels` [H, W, 3], as [N, PATCH, PATCH, 3]."""
    return chips(pixels[None], frames, size=PATCH)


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
    sides = np.exp(codes[:, 2:4].clip(*LOG_SIDES)) * steps * UNIT_SIDES
    return np.column_stack([centres, sides, angles])


def in_axes(offsets: Array, angles: Array) -> Array:
    """`offsets` [..., 2] as distances along and across the directions `angles`."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), offsets[..., 0], offsets[..., 1]
    return np.stack([x * cos + y * sin, y * cos - x * sin], axis=-1)


def corners(poses: Array) -> Array:
    return oriented_boxes.rectangles(poses[:, :2], poses[:, 2:4], poses[:, 4])


def peaks(scores: Array, codes: Array, threshold: float) -> tuple[Array, Array]:
    """The poses and scores, best first, at the peaks of `scores` [H, W]."""
    found = np.flatnonzero((scores > threshold) & (scores == cv2.dilate(scores, _CROSS)))
    found = found[np.argsort(-scores.ravel()[found], kind="stable")]
    rows, columns = np.divmod(found, scores.shape[1])
    return poses_at(codes, rows, columns), scores[rows, columns]


def poses_at(codes: Array, rows: Array, columns: Array) -> Array:
    """What the RPN says at those cells. Each of `codes` [4 * CODE, H / 2, W / 2] serves four."""
    by_cell = codes.reshape(CODE, 2, 2, *codes.shape[1:])
    own = by_cell[:, rows % 2, columns % 2, rows // 2, columns // 2].T
    return decode(own, cell_frames(rows, columns))


def cell_frames(rows: Array, columns: Array) -> Array:
    frames = np.tile([0.0, 0, 1, 1, 0], (len(rows), 1))
    frames[:, 0], frames[:, 1] = (columns + 0.5) * CELL, (rows + 0.5) * CELL
    return frames
