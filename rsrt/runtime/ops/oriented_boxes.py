"""Arithmetic on oriented boxes, given as corners [..., 4, 2] in order around each.

Pixels that are not square make a rectangle a parallelogram, and everything here holds for those
too. Shapes broadcast.
"""

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import overlapping_pairs
from rsrt.utils.arrays import Array

_UNIT_SQUARE = np.array([0.0, 0, 1, 1])
_TINY = 1e-12


def rectangles(centres: Array, sizes: Array, angles: Array) -> Array:
    """From `centres` and `sizes` [..., 2]. The first side lies `angles` radians from x toward y."""
    cos, sin = np.cos(angles), np.sin(angles)
    sides = np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2) * sizes[..., None]
    return centres[..., None, :] + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2 @ sides


def enclosing(points: Array) -> Array:
    """The smallest rectangle [4, 2] around `points` [P, 2]."""
    middle = points.mean(axis=0)  # OpenCV works in single precision
    return cv2.boxPoints(cv2.minAreaRect((points - middle).astype(np.float32))) + middle


def bounds(polygons: Array) -> Array:
    """The upright boxes [..., 4] around `polygons` [..., P, 2]."""
    return np.concatenate([polygons.min(axis=-2), polygons.max(axis=-2)], axis=-1)


def clockwise(corners: Array) -> Array:
    """`corners` [N, 4, 2] in clockwise order on the screen, from the one nearest the top left."""
    steps = np.where(_signed_areas(corners) < 0, -1, 1)[:, None] * np.arange(4)
    order = (corners.sum(axis=2).argmin(axis=1)[:, None] + steps) % 4
    return np.take_along_axis(corners, order[..., None], axis=1)


def side_lengths(corners: Array) -> Array:
    """[N, 2] of rectangles [N, 4, 2]."""
    return np.linalg.norm(corners[:, [1, 3]] - corners[:, :1], axis=2)


def areas(polygons: Array) -> Array:
    return np.abs(_signed_areas(polygons))


def clip(polygons: Array, boxes: Array) -> Array:
    """The parts [..., 5P, 2] of `polygons` [..., P, 2] in upright `boxes` [..., 4].

    Each edge is split where it crosses a side's line, and what lies outside is pressed flat
    against the box, where it has no area. Touching and coinciding edges need no special case.
    """
    low, high = boxes[..., None, None, :2], boxes[..., None, None, 2:]
    starts = polygons[..., None, :]
    steps = np.roll(starts, -1, axis=-3) - starts
    gaps = np.concatenate([low - starts, high - starts], axis=-2)  # [..., P, 2, 2]
    crossings = (gaps / np.where(steps == 0, _TINY, steps)).reshape(*gaps.shape[:-2], 4)
    shares = np.concatenate([np.zeros_like(crossings[..., :1]), np.sort(crossings).clip(0, 1)], -1)
    points = np.minimum(np.maximum(starts + shares[..., None] * steps, low), high)
    return points.reshape(*points.shape[:-3], 5 * polygons.shape[-2], 2)


def areas_within(polygons: Array, boxes: Array) -> Array:
    """How much of `polygons` [..., P, 2] lies in upright `boxes` [..., 4], which may be open.

    That is the integral of y dx around each, with x and y held within its box. An edge has three
    parts: before it comes between the box's top and bottom, there, and after.
    """
    left, top, right, bottom = np.moveaxis(boxes[..., None], -2, 0)
    x, y = polygons[..., 0], polygons[..., 1]
    dx, dy = np.roll(x, -1, axis=-1) - x, np.roll(y, -1, axis=-1) - y
    start, stop = _span(left - x, right - x, dx, 0, 1)
    enter, leave = _span(top - y, bottom - y, dy, start, stop)
    first, second, third, last = (
        np.minimum(np.maximum(y + t * dy, top), bottom) for t in (start, enter, leave, stop)
    )
    mean = (enter - start) * first + (leave - enter) * (second + third) / 2 + (stop - leave) * last
    return np.abs(np.einsum("...p,...p", mean, dx))


def shared_areas(polygons: Array, corners: Array) -> Array:
    """How much of `polygons` [..., P, 2] lies in the rectangles."""
    return areas_within(_in_frame_of(corners, polygons), _UNIT_SQUARE) * areas(corners)


def holds(corners: Array, points: Array) -> Array:
    """Whether `points` [..., P, 2] lie in the rectangles or on their edges."""
    return np.asarray((np.abs(_in_frame_of(corners, points) - 0.5) <= 0.5 + 1e-4).all(axis=-1))


def iou(a: Array, b: Array) -> Array:
    shared = shared_areas(a, b)
    return shared / np.maximum(areas(a) + areas(b) - shared, _TINY)


def share_inside(a: Array, b: Array) -> Array:
    """The share of `a` that lies in `b`."""
    return shared_areas(a, b) / np.maximum(areas(a), _TINY)


def nms(corners: Array, scores: Array, threshold: float) -> Array:
    """Indices, best first, of those that no better one that is kept overlaps by `threshold`.

    Each round keeps all that have no better undecided neighbour, and measures only against those.
    """
    order = np.argsort(-scores, kind="stable")
    corners = corners[order].astype(float)
    i, j = overlapping_pairs(bounds(corners), bounds(corners))
    better, worse = i[i < j], j[i < j]
    kept = np.ones(len(order), bool)
    while len(better):
        waiting = np.zeros(len(order), bool)
        waiting[worse] = True
        due = ~waiting[better]
        kept[worse[due][iou(corners[worse[due]], corners[better[due]]) > threshold]] = False
        left = ~due & kept[better] & kept[worse]
        better, worse = better[left], worse[left]
    return order[kept]


def _span(near: Array, far: Array, step: Array, low: Array | int, high: Array | int) -> list[Array]:
    """The least and the most t, from `low` to `high`, for which t * `step` is `near` to `far`."""
    step = np.where(step == 0, _TINY, step)
    one, other = near / step, far / step
    ends = np.minimum(one, other), np.maximum(one, other)
    return [np.minimum(np.maximum(end, low), high) for end in ends]


def _in_frame_of(corners: Array, points: Array) -> Array:
    """`points` [..., P, 2] in the frame in which each rectangle is the unit square."""
    origin = corners[..., :1, :]
    along, across = corners[..., 1:2, :] - origin, corners[..., 3:, :] - origin
    size, points = _cross(along, across), points - origin
    scaled = np.stack([_cross(points, across), _cross(along, points)], axis=-1)
    return scaled / np.where(size == 0, 1, size)[..., None]


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _signed_areas(polygons: Array) -> Array:
    """Positive for those that run clockwise on the screen."""
    points = polygons - polygons[..., :1, :]
    return _cross(points[..., :-1, :], points[..., 1:, :]).sum(axis=-1) / 2
