"""Test-time augmentation of the upright boxes that a network is unsure of.

The score and the box of a large, faint object move as the scene is shifted or turned, and so does
the score of a look-alike. Four other views of one fit in a tile, and their mean moves far less.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.compose import Found
from rsrt.graphs.forms import Form
from rsrt.graphs.rows import box_centres, boxes_about, logit, rotate

UNSURE = (0.4, 0.95)
MOST_BOXES = 4  # in a tile, each of which costs as much as the tile did
SCORES = (0.01, 0.995)  # no view counts as surer than this

# The views, row by row. Only the first two are square on, and so can say where a box's edges are.
_ANGLES = np.radians([[90], [180], [-45], [315]])
_MIRRORS = np.array([[1, 1], [-1, 1], [-1, 1], [1, 1]])
_ZOOMS = np.array([[1], [1], [1.25], [1.25]])
_PLACES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


def augmented(graph: Form, image: Tensor, found: Found, detect: Callable[[Tensor], Found]) -> Found:
    """What was `found` in `image`, with the unsure boxes averaged over the views."""
    side, bands = image.shape[1] // 2, image.shape[3]

    def averaged(row: Tensor) -> Sequence[Tensor]:
        box, score, label = (row := row.reshape(1, 6))[:, :4], row[0, 4:5], row[0, 5:]
        centre, length = box_centres(box), _diagonals(box)
        steps = (length / (0.95 * side)).maximum(1 / _ZOOMS)
        frames = graph.concat(centre + np.zeros((4, 1)), steps * _MIRRORS, _ANGLES, axis=1)
        (views,) = graph.operator("RsrtChips", image, frames, size=side)
        mosaic = views.reshape(2, 2, side, side * bands).transpose(0, 2, 1, 3)
        again = detect(mosaic.reshape(*image.shape))

        # [views, K]. Turning changes a box's sides, so it is known by its centre and its diagonal.
        offsets = box_centres(again.boxes) - (_PLACES[:, None] + 0.5) * side
        along, across = (offsets[:, :, n] * frames[:, 2 + n, None] for n in (0, 1))
        x, y = rotate(along, across, frames[:, 4:])
        ratios = _diagonals(again.boxes) * steps / length.maximum(1)
        alike = (graph.Sqrt(x * x + y * y) < 0.3 * length) & (ratios > 0.5) & (ratios < 2)
        scores = again.scores.where(alike & again.labels.astype("float32").equals(label), 0)
        chances, best = graph.concat(score, scores.max(1))[None], scores.argmax(1)[:, None]

        shifts = graph.concat(*(graph.GatherElements(own, best, axis=1) for own in (x, y)), axis=1)
        sides = (again.boxes[:, 2:] - again.boxes[:, :2])[best[:, 0]] * steps
        sides = graph.concat(sides[:1, graph.constant([1, 0])], sides[1:])  # after a quarter turn
        fits, weights = graph.concat(box, boxes_about(centre + shifts, sides)[:2]), chances[:, :3]
        fit = weights @ fits / weights.sum(1).maximum(1e-9)
        mean = graph.Sigmoid(logit(chances.clip(*SCORES)).sum(1, keepdims=True) / 5)
        return [graph.concat(fit, mean, axis=1)]

    rows = graph.concat(found.boxes, found.scores[:, None], axis=1)
    chosen = graph.top_k(found.scores.where(found.scores < UNSURE[1], 0), MOST_BOXES, UNSURE[0])
    labelled = graph.concat(rows, found.labels[:, None].astype("float32"), axis=1)[chosen.indices]
    rows = chosen.put(rows, *graph.row_by_row(averaged, labelled, chosen.scores, MOST_BOXES))
    return found._replace(boxes=rows[:, :4], scores=rows[:, 4])


def _diagonals(boxes: Tensor) -> Tensor:
    sides = boxes[:, 2:] - boxes[:, :2]
    return boxes.graph.Sqrt((sides * sides).sum(1))
