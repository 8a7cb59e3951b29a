"""Copying objects to other places, after Ghiasi et al., "Simple Copy-Paste is a Strong Data
Augmentation Method for Instance Segmentation"."""

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import areas, grown, intersect
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.training.data.instances import Instances
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.utils.arrays import Array


def paste(
    pixels: Array,
    present: Instances,
    source: Array,
    hull: Array,
    turn: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array] | None:
    """Blend what lies about `hull` [P, 2] in `source`, after `turn`, into the crop `pixels`.

    It hides none of the objects `present`. Returns its shift and the window that it changed, or
    None if there was no room.
    """
    hull = hull @ turn.T
    margin = max(3.0, float(np.ptp(hull, axis=0).max()) * log_uniform((0.04, 0.3), rng))
    if (shift := free_place(hull, present, len(pixels), margin, rng)) is None:
        return None
    window = grown(bounds(hull + shift), margin).clip(0, len(pixels)).astype(int)
    corner, size = window[:2], window[2:] - window[:2]
    if size.min() < 2:
        return None
    outside = np.full(size[::-1], 255, np.uint8)
    cv2.fillConvexPoly(outside, cv2.convexHull((hull + shift - corner).astype(np.int32)), 0)
    alpha = (1.3 - 1.3 * cv2.distanceTransform(outside, cv2.DIST_L2, 3) / margin).clip(0, 1)
    patch = warp(source, turn, shift - corner, size, cv2.BORDER_REFLECT)
    _blend(pixels[window[1] : window[3], window[0] : window[2]], patch, alpha, rng)
    return shift, window


def free_place(
    points: Array, present: Instances, side: int, margin: float, rng: np.random.Generator
) -> Array | None:
    """A shift that puts most of `points` [P, 2] in a crop, and clear of the objects `present`."""
    first, last = points.min(axis=0), points.max(axis=0)
    overhang = (last - first) / 8
    least = -first - overhang
    most = np.maximum(side - last + overhang, least + 1)
    steps = margin * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    room = cv2.convexHull((points[:, None] + steps).reshape(-1, 2).astype(np.float32))[:, 0]
    for _ in range(8):
        placed = (room + (shift := rng.uniform(least, most))).astype(np.float32)
        near = present.points[areas(intersect(present.boxes, bounds(placed))) > 0]
        hulls = map(cv2.convexHull, near.astype(np.float32))
        if not any(cv2.intersectConvexConvex(placed, own)[0] > 0 for own in hulls):
            return shift
    return None


def crowded(pixels: Array, present: Instances, rng: np.random.Generator) -> Instances:
    """Park copies of one object of the crop `pixels` close by it, and give all the objects.

    What differs from the ground within its outline is taken for the object and its shadow. A long
    one gets a row of copies alongside.
    """
    side = len(pixels)
    whole = (np.abs(present.boxes - side / 2) < side / 2).all(axis=1)
    if not len(small := np.flatnonzero(whole & present.real & (present.lengths < side / 3))):
        return present
    chosen = present[[rng.choice(small)]]
    middle, (length, breadth, angle) = chosen.centres[0], chosen.poses[0, 2:5]
    size = int(1.3 * max(length, breadth)) + 4
    patch = warp(pixels, np.eye(2), size / 2 - middle, (size, size))
    hull = np.zeros((size, size), np.uint8)
    points = (chosen.points[0] - middle + size / 2).astype(np.int32)
    cv2.fillConvexPoly(hull, cv2.convexHull(points), (1,))
    grey = np.atleast_3d(patch).mean(axis=2, dtype=np.float32)
    contrast = np.abs(grey - np.median(grey[hull == 0])) * hull
    alpha = (4 * contrast / (np.quantile(contrast, 0.97) + 1) - 0.8).clip(0, 1).astype(np.float32)

    place, in_row = middle, length > 1.7 * breadth
    heading = angle + np.pi * rng.choice([-0.5, 0.5]) if in_row else rng.uniform(0, 2 * np.pi)
    for _ in range(rng.integers(2, 8)):
        heading += rng.normal(0, 0.15 if in_row else 0.7)
        step = breadth * rng.uniform(1, 1.6) if in_row else length * rng.uniform(0.62, 1.05)
        place = place + step * np.array([np.cos(heading), np.sin(heading)])
        left, top = corner = np.rint(place - size / 2).astype(int)
        clear = 0.9 * breadth if in_row else 0.6 * np.maximum(present.lengths, length)
        taken = np.linalg.norm(present.centres - place, axis=1) < clear
        if taken.any() or corner.min() < 0 or corner.max() + size > side:
            continue
        degrees = rng.choice([0, 180, rng.normal(0, 4) if in_row else rng.uniform(0, 360)])
        turn = turn_matrix(degrees, 1, mirrored=False)
        shift = size / 2 - turn @ (size / 2, size / 2)
        copy, share = (warp(own, turn, shift, (size, size)) for own in (patch, alpha))
        spot = pixels[top : top + size, left : left + size]
        spot[:] = cv2.blendLinear(copy, spot, share, 1 - share)
        present += chosen.moved(turn, corner + size / 2 - turn @ middle)
    return present


def _blend(ground: Array, patch: Array, alpha: Array, rng: np.random.Generator) -> None:
    """Lay `patch` on `ground` by `alpha` [H, W], with other contrast and the ground's tint."""
    rim, gain = ((alpha > 0) & (alpha < 1)).astype(np.uint8), log_uniform((0.75, 1.35), rng)
    theirs, ours = (np.array(cv2.mean(own, rim)[:3]) for own in (ground, patch))
    offsets = (1 - gain) * ours + (theirs - ours) * rng.uniform(0.4, 1)
    patch = (patch * np.float32(gain) + (offsets if patch.ndim == 3 else offsets[0])).clip(0, 255)
    alpha = np.ascontiguousarray(alpha, np.float32)
    ground[:] = cv2.blendLinear(patch.astype(np.uint8), ground, alpha, 1 - alpha)
