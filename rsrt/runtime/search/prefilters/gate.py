"""The learned gate that a cascade carries."""

from contextlib import closing

import numpy as np

from rsrt.errors import UsageError
from rsrt.runtime.boxes import centres
from rsrt.runtime.detectors.cascade import GATE_TILE, CascadeDetector
from rsrt.runtime.scene.view import View
from rsrt.runtime.search.plan import Regions
from rsrt.runtime.search.prefilters.base import Request, survey

FEWEST_TILES = 17  # a smaller scene has little to save, and may be only a piece of an airport
PATIENCE = 4  # gate tiles
BUSY = 0.85  # the share of ground in use above which gating does not pay


def gate_prefilter(request: Request) -> Regions:
    detector = request.model.detect
    if not isinstance(detector, CascadeDetector):
        raise UsageError(f"{request.model.spec.name} has no gate; choose another --prefilter")
    if len(request.tiles) < FEWEST_TILES:
        return Regions(None)
    across, down = request.view.scale[:2] * detector.gate_reduction
    view = View(request.scene, (across, down), request.view.bands, request.view.light)
    kept, in_use = [], []
    with closing(survey(request, view, GATE_TILE, 0, detector.gate)) as tiles:
        for tile, found in tiles:
            kept.append(found)
            quarters = (centres(found.boxes) > centres(tile)) @ (1, 2)  # each about a screen's tile
            in_use.append(len(np.unique(quarters)) / 4)
            if len(in_use) == PATIENCE and np.mean(in_use) > BUSY and not request.deadline:
                return Regions(None)
    return Regions.of(kept)
