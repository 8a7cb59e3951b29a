"""Test-time augmentation of the boxes that a network is unsure of.

The score and the box of a large, faint object move as the scene is shifted or turned, and so does
the score of a look-alike. Four other views of one fit in a tile, and their mean moves far less.
"""

from collections.abc import Callable

import cv2
import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops.boxes import centres, corners, nms
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.utils.arrays import Array

UNSURE = (0.4, 0.95)
MOST_LOOKS = 4  # in a tile, each of which costs as much as the tile did
# Degrees, zoom, and whether mirrored.
VIEWS = ((90, 1.0, False), (180, 1.0, True), (45, 1.25, True), (315, 1.25, False))
SCORES = (0.01, 0.995)  # no view counts as surer than this


def with_tta(
    found: Detections, tile: Array, detect: Callable[[Array], Detections], iou: float
) -> Detections:
    """`found` in a square `tile`, with what is unsure averaged over the views.

    That can bring two boxes together, so NMS at `iou` follows.
    """
    boxes, scores = found.boxes.copy(), found.scores.copy()
    order = np.argsort(-scores, kind="stable")
    unsure = order[(scores[order] >= UNSURE[0]) & (scores[order] < UNSURE[1])]
    if not len(unsure):
        return found
    for n in unsure[:MOST_LOOKS]:
        mosaic, matrices = _views_of(boxes[n], tile)
        again = detect(mosaic)
        again = again.take(again.labels == found.labels[n])
        seen = [(boxes[n], scores[n]), *(_sighting(boxes[n], again, own) for own in matrices)]
        fits, chances = map(np.array, zip(*seen, strict=True))
        # The bounds of a box that was seen aslant are too wide to say where its edges are.
        upright = [True, *(degrees % 90 == 0 for degrees, _, _ in VIEWS)]
        boxes[n] = np.average(fits, axis=0, weights=chances * upright)
        scores[n] = 1 / (1 + np.exp(np.log(1 / chances.clip(*SCORES) - 1).mean()))
    apart = boxes + 2 * len(tile) * found.labels[:, None]  # each class on its own
    return found._replace(boxes=boxes, scores=scores).take(nms(apart, scores, iou))


def _views_of(box: Array, tile: Array) -> tuple[Array, list[Array]]:
    """A tile of the `VIEWS`, each centred on `box`; and the matrices [2, 3] that lead to them."""
    side, mosaic, matrices = len(tile) // 2, np.zeros_like(tile), []
    most = 0.95 * side / max(float(_diagonals(box)), 1)
    for place, (degrees, zoom, mirrored) in enumerate(VIEWS):
        turn = cv2.getRotationMatrix2D((0, 0), degrees, min(zoom, most))[:, :2]
        turn[:, 0] *= -1 if mirrored else 1
        shift = side / 2 - turn @ centres(box)
        of_centres = np.column_stack([turn, shift + turn @ (0.5, 0.5) - 0.5])  # as OpenCV counts
        top, left = np.multiply(divmod(place, 2), side)
        view = cv2.warpAffine(tile, of_centres, (side, side))
        mosaic[top : top + side, left : left + side] = np.atleast_3d(view)
        matrices.append(np.column_stack([turn, np.add(shift, (left, top))]))
    return mosaic, matrices


def _sighting(box: Array, again: Detections, matrix: Array) -> tuple[Array, float]:
    """The bounds and score of the best of `again` that, taken back through `matrix`, is on `box`.

    Turning changes a box's sides, so it is known by its centre and its diagonal.
    """
    shapes = (corners(again.boxes) - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T
    gaps = np.linalg.norm(shapes.mean(axis=1) - centres(box), axis=1)
    sizes, length = np.linalg.norm(shapes[:, 2] - shapes[:, 0], axis=1), _diagonals(box)
    scores = again.scores * ((gaps < 0.3 * length) & (sizes > length / 2) & (sizes < 2 * length))
    return (bounds(shapes[scores.argmax()]), scores.max()) if scores.any() else (box, 0.0)


def _diagonals(boxes: Array) -> Array:
    return np.linalg.norm(boxes[..., 2:] - boxes[..., :2], axis=-1)
