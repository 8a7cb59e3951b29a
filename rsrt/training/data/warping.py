"""Random views of pictures: turned, mirrored and zoomed."""

from collections.abc import Sequence
from typing import SupportsFloat

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import corners
from rsrt.runtime.ops.halving import halved
from rsrt.utils.arrays import Array

SHARPEST = 0.62  # the least zoom at which pixels are not averaged first


def turn_matrix(degrees: SupportsFloat, zoom: float, mirrored: bool) -> Array:
    cos, sin = np.cos(np.radians(float(degrees))), np.sin(np.radians(float(degrees)))
    return zoom * np.array([[cos, -sin], [sin, cos]]) * (-1 if mirrored else 1, 1)


def log_uniform(bounds: Sequence[float] | Array, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def warp(
    pixels: Array,
    turn: Array,
    shift: Array,
    size: Sequence[int] | Array,
    border: int = cv2.BORDER_CONSTANT,
) -> Array:
    """`pixels` with each point p moved to turn @ p + shift. One band comes as [H, W]."""
    if (halvings := int(np.log2(2 * SHARPEST / np.hypot(*turn[0])))) > 0:
        # Averaging is slow, so it is kept to the part that will be seen.
        seen = (corners(np.array([0, 0, *size])) - shift) @ np.linalg.inv(turn).T
        first = np.clip(seen.min(axis=0) - 4, 0, np.array(pixels.shape[1::-1]) - 1).astype(int)
        last = np.maximum(seen.max(axis=0) + 4, first + 1).astype(int)
        pixels = halved(np.atleast_3d(pixels[first[1] : last[1], first[0] : last[0]]), halvings)
        turn, shift = turn * 2**halvings, shift + turn @ first
    # OpenCV counts from the first pixel's centre, labels from its corner.
    matrix = np.column_stack([turn, shift + turn @ (0.5, 0.5) - 0.5])
    return cv2.warpAffine(pixels, matrix, (int(size[0]), int(size[1])), borderMode=border)
