"""The learned gate that a model carries."""

from contextlib import closing

import numpy as np

from rsrt.arrays import Array
from rsrt.errors import UsageError
from rsrt.runtime.boxes import centres
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.cascade import GATE_TILE, CascadeDetector
from rsrt.runtime.detectors.gated import GatedDetector
from rsrt.runtime.scene.halving import halved
from rsrt.runtime.scene.view import View
from rsrt.runtime.search.plan import Regions
from rsrt.runtime.search.prefilters.base import Request, survey

FEWEST_TILES = 17  # a smaller scene has little to save, and may be only a piece of an airport
PATIENCE = 5  # tiles that it looks at before it may give up
BUSY = 0.85  # the share of ground in use above which gating does not pay
OVERLAP = 24  # pixels; a lone object has no neighbour to speak for it, so none may be cut in half


def gate_prefilter(request: Request) -> Regions:
    detector = request.model.detect
    if not isinstance(detector, CascadeDetector | GatedDetector):
        raise UsageError(f"{request.model.spec.name} has no gate; choose another --prefilter")
    if len(request.tiles) < FEWEST_TILES:
        return Regions(None)
    # A local light differs from scale to scale, and the gate has learnt in that of the model.
    reduction, view = detector.gate_reduction, request.view
    if view.light != "local" and not request.scene.sar_scale:
        across, down = view.scale[:2] * reduction
        reduction, view = 1, View(request.scene, (across, down), view.bands)

    def look(pixels: Array, alone: bool) -> Detections:
        found = detector.gate(halved(pixels, reduction.bit_length() - 1), alone)
        return found._replace(boxes=found.boxes * reduction)

    if isinstance(detector, GatedDetector):  # its network is so much dearer that it always pays
        looks = survey(request, view, GATE_TILE * reduction, OVERLAP, look)
        return Regions.of(found for _, found in looks)

    kept, in_use, seen = [], 0, 0
    side = request.model.spec.tile * request.view.scale[:2]  # of the model's tiles
    with closing(survey(request, view, GATE_TILE * reduction, 0, look)) as tiles:
        for tile, found in tiles:
            kept.append(found)
            places = (centres(found.boxes) - tile[:2]) // side
            in_use += len(set(map(tuple, places.tolist())))  # np.unique would import numpy.ma
            seen += int(np.ceil((tile[2:] - tile[:2]) / side - 0.01).prod())
            if seen >= PATIENCE and in_use > BUSY * seen and not request.deadline:
                return Regions(None)
    return Regions.of(kept)
