"""The picture that boxes are drawn on: the whole scene, or just its area of interest."""

import math

import numpy as np

from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import grown, intersect, overlapping_pairs
from rsrt.runtime.preprocess.view import OVERVIEW_SIDE, View, overview_of
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.arrays import Array

MARGIN = 24  # pixels of the picture that are shown around an area, which leaves room for captions
_PIECE = 512  # pixels of the picture that are read together
_DIMMED = 0.55  # the brightness of what lies outside an area


def overview(scene: Scene, report: Report) -> tuple[Array, Array]:
    """RGB pixels, reduced if they are many, and the box [4] of the scene that they show."""
    if (aoi_mask := report.aoi_mask) is None:
        view = overview_of(scene)
        return view.whole(threads=2), np.array([0, 0, *view.size]) * view.scale
    box = oriented_boxes.bounds(np.vstack([aoi_mask.bounds, report.boxes]).reshape(-1, 2))
    reduction = math.ceil(max(box[2:] - box[:2]) / (0.96 * OVERVIEW_SIDE))
    view = View(scene, (reduction, reduction), bands=3)
    window = intersect(grown(box / view.scale, MARGIN).astype(int), np.array([0, 0, *view.size]))
    origin, size = window[:2], window[2:] - window[:2]

    starts = np.stack(np.meshgrid(*(np.arange(0, side, _PIECE) for side in size)), -1)
    starts = starts.reshape(-1, 2) + origin
    pieces = intersect(np.hstack([starts, starts + _PIECE]), window)
    wanted = aoi_mask.touches(around := grown(pieces, MARGIN) * view.scale)
    wanted[overlapping_pairs(around, report.boxes)[0]] = True
    pixels, places = np.zeros((*size[::-1], 3), np.uint8), pieces[wanted] - np.tile(origin, 2)
    inside = aoi_mask.mask(origin * view.scale[:2], view.scale[:2], size)[..., None]
    with view.reading(pieces[wanted], threads=2) as reads:
        for n, read in reads:
            place = np.s_[places[n, 1] : places[n, 3], places[n, 0] : places[n, 2]]
            pixels[place] = read() * np.where(inside[place], 1, _DIMMED)
    return pixels, window * view.scale
