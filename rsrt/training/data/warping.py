"""Random views of pictures: turned, mirrored and zoomed."""

from collections.abc import Sequence
from typing import SupportsFloat

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import corners
from rsrt.training.data.pictures import Picture
from rsrt.utils.arrays import Array


def turn_matrix(degrees: SupportsFloat, zoom: float, mirrored: bool) -> Array:
    cos, sin = np.cos(np.radians(float(degrees))), np.sin(np.radians(float(degrees)))
    return zoom * np.array([[cos, -sin], [sin, cos]]) * (-1 if mirrored else 1, 1)


def mirrored_view(picture: Picture, side: int, zoom: float, rng: np.random.Generator) -> Array:
    """A square from anywhere in `picture`, at any angle, with its mirror image beyond its edges."""
    turn = turn_matrix(rng.uniform(0, 360), zoom, mirrored=rng.random() < 0.5)
    shift = side / 2 - turn @ (rng.random(2) * picture.size)
    return warp(picture.pixels(), turn, shift, (side, side), cv2.BORDER_REFLECT)


def pick(pictures: Sequence[Picture], rng: np.random.Generator) -> Picture:
    return pictures[int(rng.integers(len(pictures)))]


def log_uniform(bounds: Sequence[float] | Array, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def warp(
    pixels: Array,
    turn: Array,
    shift: Array,
    size: Sequence[int] | Array,
    border: int = cv2.BORDER_CONSTANT,
) -> Array:
    """`pixels` with each point p moved to turn @ p + shift, averaged first if they shrink."""
    zoom = np.sqrt(abs(np.linalg.det(turn)))
    if zoom < 0.8:
        # Averaging is slow, so it is kept to the part that will be seen.
        seen = (corners(np.array([0, 0, *size])) - shift) @ np.linalg.inv(turn).T
        first = np.clip(seen.min(axis=0) - 4, 0, np.array(pixels.shape[1::-1]) - 1).astype(int)
        last = np.maximum(seen.max(axis=0) + 4, first + 1).astype(int)
        pixels, shift = pixels[first[1] : last[1], first[0] : last[0]], shift + turn @ first
        before = np.array(pixels.shape[1::-1])
        after = np.maximum(before * zoom * 1.15, 1).astype(int)
        pixels = cv2.resize(pixels, tuple(after.tolist()), interpolation=cv2.INTER_AREA)
        turn = turn * (before / after)
    # OpenCV counts from the first pixel's centre, labels from its corner.
    matrix = np.column_stack([turn, shift + turn @ (0.5, 0.5) - 0.5])
    return cv2.warpAffine(pixels, matrix, (int(size[0]), int(size[1])), borderMode=border)
