"""Keeping to the ground near long parallel edges."""

import math

import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops.runways import SMALLEST_SCENE, airport_regions
from rsrt.runtime.pipeline.plan import Regions
from rsrt.runtime.pipeline.prefilters.base import Request, survey
from rsrt.utils.arrays import Array

GSD = 10.0


def lsd_prefilter(request: Request) -> Regions:
    view, gsd = request.view_at(GSD, bands=1)
    if min(view.size) * gsd < SMALLEST_SCENE:
        return Regions(None)

    def look(pixels: Array, intra_op: bool) -> Detections:
        boxes, scores = airport_regions(pixels[..., 0], gsd)
        return Detections(boxes, scores, np.zeros(len(boxes), int))

    tiles = survey(request, view, 2048, math.ceil(5000 / gsd), look)
    return Regions.of(found for _, found in tiles)
