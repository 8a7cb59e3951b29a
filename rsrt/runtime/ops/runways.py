"""Airport regions from line segments: join the fragments of each edge, then gather parallel edges.

After An et al., "An automated airplane detection system for large panchromatic image with high
spatial resolution".
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import centres, grown, intersect, overlapping_pairs
from rsrt.runtime.ops.checks import require_grey
from rsrt.runtime.ops.lsd import line_segments
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

TOLERANCE = 22.5  # degrees; the paper's 5 to 12.5 raise the gradient floor and lose dim runways
SPREAD = 36.0  # grey levels; a duller image is stretched towards this standard deviation
PARALLEL = 4.0  # degrees
# The rest are metres.
SHORTEST = 150.0  # a shorter segment is noise
OFFSET, GAP = 40.0, 250.0  # the most by which two fragments of one edge lie apart, across and along
SEED = 800.0  # the shortest edge that a region may start from
NEAR, REACH = 700.0, 1800.0  # to the nearest member of a region, and from its seed
MARGIN = 1000.0  # takes in the aprons
PLAUSIBLE = 4000.0  # of edge in a region, at full contrast
SMALLEST_SCENE = 3500.0  # a narrower scene may be only a piece of an airport
FULL_CONTRAST = 40.0  # grey levels across an edge


class AirportRegions(NamedTuple):
    boxes: Array  # [N, 4] in pixels, most likely first
    scores: Array  # [N], metres of parallel edges, weighted by their contrast


def airport_regions(image: Array, gsd: float = 20.0) -> AirportRegions:
    """Where airports may be in a grey uint8 `image` [H, W] of about 10 to 40 m a pixel.

    An image too small to show a whole airport is returned whole, with an infinite score.
    """
    if not 0 < gsd < math.inf:
        raise UsageError(f"gsd must be above zero, not {gsd}")
    require_grey(image)
    frame = np.array([0, 0, *image.shape[::-1]], float)
    if min(image.shape) * gsd < SMALLEST_SCENE:
        return AirportRegions(frame[None], np.array([np.inf]))
    valid = image[::4, ::4][image[::4, ::4] > 0]
    if valid.size:
        gain = float(np.clip(SPREAD / (np.std(valid) + 1e-6), 1, 3))
        image = cv2.addWeighted(image, gain, image, 0, 100 - gain * np.mean(valid))
    segments = line_segments(image, TOLERANCE, scale=min(0.8, gsd / 20))[:, :4]
    edges = join_collinear(segments[_lengths(segments) * gsd >= SHORTEST] * gsd)
    contrast = np.minimum(_contrast(image, edges / gsd, 30 / gsd) / FULL_CONTRAST, 2)
    boxes, scores = gather_parallel(edges, _lengths(edges) * contrast)
    return AirportRegions(intersect(grown(boxes, MARGIN) / gsd, frame), scores)


def join_collinear(segments: Array) -> Array:
    """`segments` [N, 4] in metres, with those on one line and close together made one.

    Joined segments join again in the next round, until nothing changes.
    """
    while True:
        i, j, along, aside = _parallel_pairs(segments, GAP)
        lengths = _lengths(segments)
        gap = np.maximum(along.min(axis=1) - lengths[i], -along.max(axis=1))
        fits = (np.abs(aside).max(axis=1) <= OFFSET) & (gap <= GAP) & (lengths[i] >= lengths[j])
        if not fits.any():
            return segments
        used, joined = np.zeros(len(segments), bool), []
        for pair in np.flatnonzero(fits)[np.argsort(gap[fits], kind="stable")].tolist():
            a, b = i[pair], j[pair]
            if not used[a] and not used[b]:
                used[a] = used[b] = True
                places = np.array([0, lengths[a], *along[pair]])
                joined.append(
                    segments[[a, b]].reshape(4, 2)[[places.argmin(), places.argmax()]].ravel()
                )
        segments = np.vstack([segments[~used], *joined])


def gather_parallel(edges: Array, weights: Array) -> tuple[Array, Array]:
    """Boxes and total `weights` [N], best first, of groups of parallel `edges` [N, 4] in metres."""
    i, j, along, aside = _parallel_pairs(edges, NEAR)
    lengths = _lengths(edges)
    beside = (along.max(axis=1) > 0) & (along.min(axis=1) < lengths[i])
    close = beside & (np.abs(aside.mean(axis=1)) <= NEAR)
    neighbours: list[set[int]] = [set() for _ in edges]
    for a, b in zip(i[close].tolist(), j[close].tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)

    middles, free = centres(edges).tolist(), set(range(len(edges)))
    boxes, scores = [], []
    for seed in np.argsort(-weights, kind="stable").tolist():
        if seed not in free or lengths[seed] < SEED:
            continue
        members = [seed]
        free.remove(seed)
        for member in members:  # grows as it goes
            joining = [
                n
                for n in sorted(neighbours[member] & free)
                if math.dist(middles[n], middles[seed]) <= REACH
            ]
            free.difference_update(joining)
            members += joining
        if len(members) > 1 and weights[members].sum() >= PLAUSIBLE:
            points = edges[members].reshape(-1, 2)
            boxes.append([*points.min(axis=0), *points.max(axis=0)])
            scores.append(weights[members].sum())
    order = np.argsort(-np.array(scores), kind="stable")
    return np.reshape(boxes, (-1, 4))[order], np.array(scores)[order]


def _lengths(segments: Array) -> Array:
    return np.hypot(*(segments[:, 2:] - segments[:, :2]).T)


def _directions(segments: Array) -> Array:
    return (segments[:, 2:] - segments[:, :2]) / _lengths(segments)[:, None]


def _parallel_pairs(segments: Array, distance: float) -> tuple[Array, Array, Array, Array]:
    """Nearby parallel pairs i, j, and where j's ends lie along and aside from i's start [P, 2]."""
    ends = segments.reshape(-1, 2, 2)
    bounds = grown(np.hstack([ends.min(axis=1), ends.max(axis=1)]), distance / 2)
    i, j = overlapping_pairs(bounds, bounds)
    directions = _directions(segments)
    parallel = np.abs((directions[i] * directions[j]).sum(axis=1)) >= math.cos(
        math.radians(PARALLEL)
    )
    i, j = i[parallel & (i != j)], j[parallel & (i != j)]
    (x, y), (dx, dy) = (ends[j] - ends[i, :1]).transpose(2, 0, 1), directions[i].T[..., None]
    return i, j, x * dx + y * dy, y * dx - x * dy


def _contrast(image: Array, segments: Array, step: float) -> Array:
    """The mean difference in grey between `step` pixels to either side of each segment."""
    shares = np.linspace(0.05, 0.95, 12)[:, None, None]
    points = segments[:, :2] * (1 - shares) + segments[:, 2:] * shares
    normals = _directions(segments)[:, ::-1] * (-step, step)
    limit = np.array(image.shape[::-1]) - 1
    sides = [np.clip(points + sign * normals, 0, limit).astype(int) for sign in (-1, 1)]
    left, right = (image[side[..., 1], side[..., 0]].astype(float) for side in sides)
    return np.abs(left - right).mean(axis=0)
