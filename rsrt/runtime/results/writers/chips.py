"""Close-ups of detections."""

from typing import NamedTuple

import numpy as np

from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops.boxes import centres, intersect
from rsrt.runtime.preprocess.view import View
from rsrt.runtime.results.writers.picture import encode
from rsrt.utils.arrays import Array

SIDE = 128  # a chip is at most twice this
CONTEXT = 1.5  # times the box's longer side


class Chip(NamedTuple):
    jpeg: bytes
    box: list[float]  # the scene pixels that it shows


def close_ups(scene: Scene, boxes: Array) -> list[Chip]:
    halves = np.maximum((boxes[:, 2:] - boxes[:, :2]).max(axis=1) * CONTEXT, 24) / 2
    frames = np.tile(centres(boxes), 2) + halves[:, None] * (-1, -1, 1, 1)
    reductions = 2 ** np.log2(2 * halves / SIDE).clip(0).astype(int)
    chips = {}
    for reduction in np.unique(reductions).tolist():
        view, rows = View(scene, (reduction, reduction), 3), np.flatnonzero(reductions == reduction)
        windows = intersect(np.rint(frames[rows] / view.scale), np.array([0, 0, *view.size]))
        with view.reading(windows.astype(int), threads=2) as reads:
            for n, read in reads:
                chips[rows[n]] = Chip(encode(read(), ".jpg"), (windows[n] * view.scale).tolist())
    return [chips[row] for row in range(len(boxes))]
