"""Merging the detections of overlapping tiles, so that each object is reported once and whole.

Two tiles' boxes are compared only within the ground that both tiles saw, so a piece matches its
whole. Two boxes from one tile are never merged: that tile saw both and told them apart.
"""

from collections.abc import Sequence

import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import areas, holds, intersect, iou, overlapping_pairs, share_inside
from rsrt.utils.arrays import Array

SAME_OBJECT = 0.3  # IoU within the shared ground
SAME_OBJECT_RENAMED = 0.5
TOUCHING = 0.1  # IoU
EDGE = 3.0  # pixels; a box this near a seam may be cut by it
PART = 0.15  # of its score, for a box that another scale shows to lie within a surer one
CREDIBLE = 0.5  # the share of a box's score that another needs to overrule it


def merge_tiles(found: Sequence[Detections], tiles: Array, size: tuple[int, int]) -> Detections:
    """Merge what was `found` in each of `tiles` [T, 4] of an image of `size` (width, height)."""
    if not any(len(part.scores) for part in found):
        return Detections.none()
    home = np.repeat(np.arange(len(tiles)), [len(part.scores) for part in found])
    every = Detections.joined(found).placed(1, tiles[home][:, [0, 1, 0, 1]], tiles[home])
    real = areas(every.boxes) > 0  # not wholly in a tile's padding
    every, home = every.take(real), home[real]
    if len(tiles) == 1 or not real.any():
        return every

    # The image's own border cuts nothing that another tile could show.
    frame = np.array([0, 0, *size])
    sight = np.where(tiles == frame, (-np.inf, -np.inf, np.inf, np.inf), tiles)
    groups, cut = _group(every, home, tiles, sight[home])

    # Each group speaks through its best whole view; failing that, its pieces are joined.
    order = np.lexsort((-every.scores, cut, groups))
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    merged, pieced = every.take(order[firsts]), cut[order[firsts]]
    if merged.corners is not None:
        stops = np.append(firsts[1:], len(order))
        for group in np.flatnonzero(pieced & (stops - firsts > 1)):
            own = order[firsts[group] : stops[group]]
            merged.corners[group] = _join_oriented(every.shapes()[own], sight[home[own]])
            merged.boxes[group] = intersect(oriented_boxes.bounds(merged.corners[group]), frame)
    elif pieced.any():
        merged.boxes[pieced, :2] = np.minimum.reduceat(every.boxes[order, :2], firsts)[pieced]
        merged.boxes[pieced, 2:] = np.maximum.reduceat(every.boxes[order, 2:], firsts)[pieced]

    # A piece that some tile saw in full, and did not report, was only ever a look-alike.
    pieces = np.flatnonzero(pieced)
    i, tile = overlapping_pairs(merged.boxes[pieces], tiles)
    refuted = pieces[i[_clearance(merged.boxes[pieces[i]], sight[tile]) > EDGE]]
    return merged.take(np.delete(np.arange(len(firsts)), refuted))


def merge_scales(found: Sequence[Detections]) -> Detections:
    """Merge one image's detections at several scales. Of two on one object the better stays.

    One that lies within a surer and far larger one is kept with a low score. Most are a wing or a
    deckhouse, but a light aircraft may be parked under an airliner's wing.
    """
    if len(found) == 1:
        return found[0]
    every = Detections.joined(found)
    level = np.repeat(np.arange(len(found)), [len(part.scores) for part in found])
    boxes, rank = every.boxes, np.argsort(np.argsort(-every.scores, kind="stable"))
    i, j = overlapping_pairs(boxes, boxes)
    rivals = (level[i] != level[j]) & (rank[i] < rank[j])
    i, j = i[rivals], j[rivals]
    shapes, share = (
        (boxes, share_inside)
        if every.corners is None
        else (every.corners, oriented_boxes.share_inside)
    )
    shares = np.stack([share(shapes[i], shapes[j]), share(shapes[j], shapes[i])])
    beats, nested = shares.max(axis=0) > 0.6, shares.min(axis=0) < SAME_OBJECT
    kept, same = np.ones(len(boxes), bool), np.flatnonzero(beats & ~nested)
    for pair in same[np.argsort(rank[i[same]])]:
        kept[j[pair]] &= ~kept[i[pair]]
    scores, parts = every.scores.copy(), j[beats & nested & kept[i] & (shares[1] > shares[0])]
    scores[parts] *= PART
    return every._replace(scores=scores).take(kept)


def merge_overlapping(found: Detections, min_score: float) -> Detections:
    """For objects that never overlap: each set of credible upright boxes that do becomes one.

    An airport whose runways lie far apart is otherwise found once for each.
    """
    boxes, kept = found.boxes.copy(), np.ones(len(found.scores), bool)
    credible = np.flatnonzero(found.scores >= CREDIBLE * min_score)
    order = credible[np.argsort(-found.scores[credible], kind="stable")]
    for rank, best in enumerate(order if found.corners is None else ()):
        rest = order[rank + 1 :]
        own = rest[kept[rest] & kept[best] & (iou(boxes[best], boxes[rest]) > TOUCHING)]
        parts = boxes[[best, *own[found.scores[own] >= min_score]]]
        boxes[best], kept[own] = (*parts[:, :2].min(axis=0), *parts[:, 2:].max(axis=0)), False
    return found._replace(boxes=boxes).take(kept)


def _clearance(boxes: Array, sight: Array) -> Array:
    """How far each box keeps from the edge of `sight`; negative where it crosses."""
    left, top, right, bottom = np.moveaxis(boxes - sight, -1, 0)
    return np.minimum(np.minimum(left, top), -np.maximum(right, bottom))


def _compare(every: Detections, sight: Array, i: Array, j: Array) -> tuple[Array, Array, Array]:
    """For pairs of boxes: their IoU [N] on the ground that both tiles saw; and for those at `i`
    and then those at `j` [2, N], the share that lies on that ground, and that in the other box."""
    ground, pairs = intersect(sight[i], sight[j]), np.stack([i, j])
    if every.corners is None:
        boxes = every.boxes[pairs]
        wholes, parts = areas(boxes), areas(intersect(boxes, ground))
        both = areas(intersect(*boxes))
    else:  # a rectangle may reach beyond what its own tile saw
        shapes = every.corners[pairs]
        wholes, parts = (oriented_boxes.areas_within(shapes, own) for own in (sight[pairs], ground))
        both = np.minimum(oriented_boxes.shared_areas(*shapes), parts.min(axis=0))
    wholes = np.maximum(wholes, 1e-12)
    return both / np.maximum(parts.sum(axis=0) - both, 1e-12), parts / wholes, both / wholes


def _in_overlaps(boxes: Array, tiles: Array) -> Array:
    """Indices of the `boxes` that reach into more than one row or column of `tiles`."""
    several = np.zeros(len(boxes), bool)
    for axis in (0, 1):
        starts, stops = np.sort(list(set(map(tuple, tiles[:, axis::2].tolist()))), axis=0).T
        begun = np.searchsorted(starts, boxes[:, axis + 2])
        several |= begun - np.searchsorted(stops, boxes[:, axis], "right") > 1
    return np.flatnonzero(several)


def _join_oriented(pieces: Array, sight: Array) -> Array:
    """The rectangle around `pieces` [P, 4, 2] of one object, each seen within its `sight`.

    A piece that hugs a seam takes the seam's angle, so each speaks only for ground that no piece
    lying deeper in its tile saw.
    """
    order = np.argsort(-_clearance(np.tile(pieces.mean(axis=1), 2), sight), kind="stable")
    points = []
    for rank, piece in enumerate(order):
        own = oriented_boxes.clip(pieces[piece], sight[piece])
        # Clipping presses what lies outside onto the seam, where it may fall beside the piece.
        own = own[oriented_boxes.holds(pieces[piece], own)]
        points.append(own[~holds(sight[order[:rank], None], own).any(axis=0)])
    return (
        oriented_boxes.enclosing(np.vstack(points)) if any(map(len, points)) else pieces[order[0]]
    )


def _group(every: Detections, home: Array, tiles: Array, sight: Array) -> tuple[Array, Array]:
    """Each box's group, and whether it shows only part of its object."""
    boxes, scores, shared = every.boxes, every.scores, _in_overlaps(every.boxes, tiles)
    i, j = (shared[own] for own in overlapping_pairs(boxes[shared], boxes[shared]))
    rivals = home[i] < home[j]
    i, j = pairs = np.stack([i[rivals], j[rivals]])

    affinity, seen, held = _compare(every, sight, i, j)
    # A box can be a piece without touching the seam: the other shows that its object goes on.
    outgrown = (seen[::-1] < 0.9) & (scores[pairs[::-1]] >= CREDIBLE * scores[pairs])
    alike = (affinity >= SAME_OBJECT) | (outgrown & (held > 0.7)).any(axis=0)
    differ = every.labels[i] != every.labels[j]  # two tiles may name one object differently
    alike[differ] = affinity[differ] >= SAME_OBJECT_RENAMED

    groups = list(range(len(boxes)))
    members: dict[int, dict[int, int]] = {}  # group -> tile -> box
    # Strong pairs go first, so that a faint duplicate cannot take a good box's partner.
    order = np.lexsort(
        (j, i, -affinity * np.minimum(scores[i], scores[j]) ** 0.25 / (1 + 0.2 * differ))
    )
    order, tile_of = order[alike[order]], home.tolist()
    for a, b in zip(i[order].tolist(), j[order].tolist(), strict=True):
        ours = members.setdefault(groups[a], {tile_of[a]: a})
        theirs = members.setdefault(groups[b], {tile_of[b]: b})
        if ours.keys().isdisjoint(theirs):
            ours.update(theirs)
            for box in theirs.values():
                groups[box] = groups[a]

    group = np.array(groups, int)
    cut = _clearance(boxes, sight) <= EDGE
    cut[pairs[outgrown & (group[i] == group[j])]] = True
    return group, cut
