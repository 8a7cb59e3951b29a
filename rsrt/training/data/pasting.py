"""Blending the object of a close-up, or a like patch of an empty picture, into other ground."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from rsrt.training.data.photometry import blend
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import warp
from rsrt.utils.arrays import Array


def subject_length(picture: Picture) -> float:
    """The length of its longest object, or of the patch that stands for one."""
    return max((o.length for o in picture.objects), default=0.85 * float(max(picture.size)))


def paste(
    pixels: Array,
    outlines: list[Outline],
    picture: Picture,
    turn: Array,
    margin: float,
    rng: np.random.Generator,
    change: Callable[[Array], Array] = np.asarray,
) -> None:
    """Blend `picture`, after `turn` and `change`, into `pixels` [S, S, 3] and add its outlines.

    Only the ground within `margin` of an object comes along. An empty picture brings a like shape.
    """
    side = len(pixels)
    size = np.ceil(np.abs(turn) @ picture.size).astype(int)
    shift = size / 2 - turn @ picture.size / 2
    moved = [o.moved(turn, shift) for o in picture.outlines]
    hull = np.vstack([o.points for o in moved] or [_decoy_shape(size, rng)])
    corner = free_place(hull, outlines, side, margin, rng)
    if corner is None:
        return
    (left, top), (right, bottom) = np.maximum(corner, 0), np.minimum(corner + size, side)
    size, shift = np.array([right - left, bottom - top]), shift + corner - (left, top)

    near = np.full(size[::-1], 255, np.uint8)
    cv2.fillConvexPoly(near, cv2.convexHull((hull + corner - (left, top)).astype(np.int32)), 0)
    alpha = 1.3 - 1.3 * cv2.distanceTransform(near, cv2.DIST_L2, 3) / margin
    rim = np.zeros((32, 32), np.float32)  # fades out at the picture's own edge
    rim[1:-1, 1:-1] = 1
    alpha = np.clip(alpha, 0, 1) * warp(rim, turn * picture.size / 32, shift, size)
    patch = change(warp(picture.pixels(), turn, shift, size, cv2.BORDER_REFLECT))
    blend(pixels[top:bottom, left:right], patch, alpha, rng)
    outlines += [o.moved(np.eye(2), corner) for o in moved]


def free_place(
    points: Array, outlines: Sequence[Outline], side: int, margin: float, rng: np.random.Generator
) -> Array | None:
    """A whole shift that puts most of `points` [P, 2] in a crop and clear of `outlines`."""
    first, last = points.min(axis=0), points.max(axis=0)
    overhang = (last - first) / 8
    least = -first - overhang
    most = np.maximum(side - last + overhang, least + 1)
    for _ in range(8):
        shift = rng.uniform(least, most).astype(int)
        placed = cv2.convexHull((points + shift).astype(np.float32))
        if not any(_near(placed, o.points, margin) for o in outlines):
            return shift
    return None


def _decoy_shape(size: Array, rng: np.random.Generator) -> Array:
    """A patch about the centre, where a picture's subject tends to be. Half are long and thin."""
    angles = np.arange(6) * np.pi / 3
    spokes = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.12, 0.4, (6, 1))
    if rng.random() < 0.5:
        spokes *= (1.2, 0.4)
    heading = rng.uniform(0, 2 * np.pi)
    cos, sin = np.cos(heading), np.sin(heading)
    return size * (0.5 + spokes @ np.array([[cos, sin], [-sin, cos]]))


def _near(hull: Array, points: Array, margin: float) -> bool:
    """Whether the convex `hull` comes within about `margin` of the hull of `points`."""
    steps = margin * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    grown = cv2.convexHull((points[:, None] + steps).reshape(-1, 2).astype(np.float32))
    return bool(cv2.intersectConvexConvex(hull, grown)[0] > 0)
