"""Keeping to the ground near cross shapes."""

import math

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import grown
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops.cff import RADII, find_peaks
from rsrt.runtime.search.plan import Regions
from rsrt.runtime.search.prefilters.base import Request, survey

PREFILTER_GSD = 2.0
PREFILTER_STRENGTH = 0.55


def cff_prefilter(request: Request) -> Regions:
    view, gsd = request.view_at(PREFILTER_GSD, bands=1)
    if gsd > min(RADII) / 2:
        request.scene.warnings.append(f"{gsd:.3g} m is too coarse for cff, so all was searched")
        return Regions(None)

    def look(pixels: Array, alone: bool) -> Detections:
        found = [find_peaks(pixels[..., 0], radius / gsd, PREFILTER_STRENGTH) for radius in RADII]
        points, strengths, _ = (np.concatenate(parts) for parts in zip(*found, strict=True))
        boxes = grown(np.tile(points, 2), 2 * max(RADII) / gsd)
        return Detections(boxes, strengths, np.zeros(len(boxes), int))

    tiles = survey(request, view, 1024, 2 * math.ceil(max(RADII) / gsd), look)
    return Regions.of(found for _, found in tiles)
