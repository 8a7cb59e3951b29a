"""Keeping to the ground near cross shapes that look like aircraft.

A town has thousands of crosses in each square kilometre, so the filter alone would keep it all.
The strongest in each tile are therefore put to the boosted trees of `lsdcff`.
"""

import math

import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.lsdcff import LsdCffDetector
from rsrt.runtime.ops.boxes import centres, grown
from rsrt.runtime.ops.cff import RADII, find_peaks
from rsrt.runtime.ops.halving import halved
from rsrt.runtime.pipeline.plan import Regions
from rsrt.runtime.pipeline.prefilters.base import Request, survey
from rsrt.utils.arrays import Array

GSD, COARSEST = 1.0, 3.0  # metres a pixel
STRENGTH = 0.55
STRONGEST = 60  # peaks of each radius in a tile
MIN_SCORE = 0.65
MARGIN = 100.0  # metres; aircraft gather, so one that is seen speaks for its neighbours


def cff_prefilter(request: Request) -> Regions:
    view, gsd = request.view_at(GSD, bands=1, contrast="local")
    if gsd > COARSEST:
        request.scene.warnings.append(f"{gsd:.3g} m is too coarse for cff, so all was searched")
        return Regions(None)
    if len(request.tiles) == 1:  # there is nothing to choose between
        return Regions(None)
    classifier = request.bundled("lsdcff").detect
    assert isinstance(classifier, LsdCffDetector)
    halvings = int(2 * gsd <= COARSEST)  # crosses show in fewer pixels than it takes to judge them

    def look(pixels: Array, intra_op: bool) -> Detections:
        small, parts = halved(pixels, halvings)[..., 0], []
        for radius in np.divide(RADII, gsd).tolist():
            points, _, headings = (
                own[:STRONGEST] for own in find_peaks(small, radius / 2**halvings, STRENGTH)
            )
            parts.append(classifier.at(pixels[..., 0], points * 2**halvings, headings, radius))
        found = Detections.joined(parts)
        found = found.take(found.scores >= MIN_SCORE)
        return found._replace(boxes=grown(np.tile(centres(found.boxes), 2), MARGIN / gsd))

    tiles = survey(request, view, 1024, 2 * math.ceil(max(RADII) / gsd), look)
    return Regions.of(found for _, found in tiles)
