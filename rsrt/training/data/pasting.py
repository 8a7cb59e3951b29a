"""Copying objects to other places, after Ghiasi et al., "Simple Copy-Paste is a Strong Data
Augmentation Method for Instance Segmentation"."""

from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import areas, grown, intersect
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.training.data.instances import Instances
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.utils.arrays import Array

REACH = 4  # copies in a grid, to each side of an object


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
    if (shift := _free_place(hull, present, len(pixels), margin, rng)) is None:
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


def _free_place(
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


def crowded(
    pixels: Array, present: Instances, rng: np.random.Generator, fixed: int | None = None
) -> Instances:
    """Park copies of one object of the crop `pixels` close by it, and give all the objects.

    A long one gets a row of copies alongside. None of the class `fixed` is copied.
    """
    movable = present if fixed is None else present[~present.types[:, fixed]]
    if not (cut_out := _CutOut.of(pixels, movable, rng)):
        return present
    place, (length, breadth, angle) = cut_out.instance.centres[0], cut_out.instance.poses[0, 2:5]
    in_row = length > 1.7 * breadth
    heading = angle + np.pi * rng.choice([-0.5, 0.5]) if in_row else rng.uniform(0, 2 * np.pi)
    for _ in range(rng.integers(2, 8)):
        heading += rng.normal(0, 0.15 if in_row else 0.7)
        step = breadth * rng.uniform(1, 1.6) if in_row else length * rng.uniform(0.62, 1.05)
        place = place + step * np.array([np.cos(heading), np.sin(heading)])
        clear = 0.9 * breadth if in_row else 0.6 * np.maximum(present.lengths, length)
        taken = np.linalg.norm(present.centres - place, axis=1) < clear
        if not taken.any() and cut_out.fits(pixels, place):
            degrees = rng.choice([0, 180, rng.normal(0, 4) if in_row else rng.uniform(0, 360)])
            present += cut_out.paste(pixels, place, degrees)
    return present


def in_grid(label: int, pixels: Array, present: Instances, rng: np.random.Generator) -> Instances:
    """Fill the dark ground about an object of that class with copies, as in an anchorage."""
    if not (cut_out := _CutOut.of(pixels, present[present.types[:, label]], rng)):
        return present
    levels = cv2.blur(pixels, (15, 15))
    shown = levels[levels > 0] if levels.any() else levels
    dark = levels <= 1.5 * np.quantile(shown, 0.25) + 5
    gap, jitter = log_uniform((4, 45), rng), rng.uniform(0, 0.5)
    box, middle = cut_out.instance.boxes[0], cut_out.instance.centres[0]
    cells = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1).T
    shifts = cells * (box[2:] - box[:2] + gap) + gap * rng.uniform(-jitter, jitter, cells.shape)
    for shift in (own for own in shifts if cut_out.fits(pixels, middle + own)):
        x, y = (middle + shift).astype(int)
        if dark[y, x] and not areas(intersect(present.boxes, box + np.tile(shift, 2))).any():
            degrees = 180 * rng.integers(2) + rng.normal(0, 20 * jitter)
            present += cut_out.paste(pixels, middle + shift, degrees)
    return present


def ghosted(label: int, pixels: Array, present: Instances, rng: np.random.Generator) -> Instances:
    """Add the azimuth ambiguities of an object of that class: faint, smeared, unlabelled copies."""
    if not (cut_out := _CutOut.of(pixels, present[present.types[:, label]], rng)):
        return present
    side = round(len(cut_out.alpha) * log_uniform((1, 2), rng))
    smear = cv2.blur(cv2.resize(cut_out.alpha, (side, side)), (3, 3))
    for corner in rng.integers(len(pixels) - side, size=(rng.integers(1, 4), 2)):
        left, top, right, bottom = box = np.r_[corner, corner + side]
        if not areas(intersect(present.boxes, box)).any():
            spot = pixels[top:bottom, left:right]
            spot[:] = (spot * (1 + rng.uniform(0.8, 2.6) * smear)).clip(max=255)
    return present


class _CutOut(NamedTuple):
    """An object and its shadow: what differs from the ground, within its outline."""

    instance: Instances
    patch: Array  # a square about its centre
    alpha: Array

    @classmethod
    def of(cls, pixels: Array, present: Instances, rng: np.random.Generator) -> "_CutOut | None":
        """One of the small objects that lie wholly in the crop `pixels`."""
        side = len(pixels)
        whole = (np.abs(present.boxes - side / 2) < side / 2).all(axis=1)
        if not len(small := np.flatnonzero(whole & present.real & (present.lengths < side / 3))):
            return None
        chosen = present[[rng.choice(small)]]
        size = int(1.3 * chosen.lengths[0]) + 4
        patch = warp(pixels, np.eye(2), size / 2 - chosen.centres[0], (size, size))
        hull = np.zeros((size, size), np.uint8)
        points = (chosen.points[0] - chosen.centres[0] + size / 2).astype(np.int32)
        cv2.fillConvexPoly(hull, cv2.convexHull(points), (1,))
        grey = np.atleast_3d(patch).mean(axis=2, dtype=np.float32)
        contrast = np.abs(grey - np.median(grey[hull == 0])) * hull
        alpha = (4 * contrast / (np.quantile(contrast, 0.97) + 1) - 0.8).clip(0, 1)
        return cls(chosen, patch, alpha.astype(np.float32))

    def fits(self, pixels: Array, place: Array) -> bool:
        corner = self._corner(place)
        return bool(corner.min() >= 0 and corner.max() + len(self.patch) <= len(pixels))

    def paste(self, pixels: Array, place: Array, degrees: float) -> Instances:
        """Lay a turned copy on `pixels`, centred at `place`, and give it."""
        size, (left, top) = len(self.patch), (corner := self._corner(place))
        turn = turn_matrix(degrees, 1, mirrored=False)
        shift = size / 2 - turn @ (size / 2, size / 2)
        copy, share = (warp(own, turn, shift, (size, size)) for own in (self.patch, self.alpha))
        spot = pixels[top : top + size, left : left + size]
        spot[:] = cv2.blendLinear(copy, spot, share, 1 - share)
        return self.instance.moved(turn, corner + size / 2 - turn @ self.instance.centres[0])

    def _corner(self, place: Array) -> Array:
        return np.rint(place - len(self.patch) / 2).astype(int)


def _blend(ground: Array, patch: Array, alpha: Array, rng: np.random.Generator) -> None:
    """Lay `patch` on `ground` by `alpha` [H, W], with other contrast and the ground's tint."""
    rim, gain = ((alpha > 0) & (alpha < 1)).astype(np.uint8), log_uniform((0.75, 1.35), rng)
    theirs, ours = (np.array(cv2.mean(own, rim)[:3]) for own in (ground, patch))
    offsets = (1 - gain) * ours + (theirs - ours) * rng.uniform(0.4, 1)
    patch = (patch * np.float32(gain) + (offsets if patch.ndim == 3 else offsets[0])).clip(0, 255)
    alpha = np.ascontiguousarray(alpha, np.float32)
    ground[:] = cv2.blendLinear(patch.astype(np.uint8), ground, alpha, 1 - alpha)
