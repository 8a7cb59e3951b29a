"""The learned gate that a model carries."""

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.gated import GATE_REDUCTION, GATE_TILE, GatedDetector
from rsrt.runtime.ops.halving import halved
from rsrt.runtime.pipeline.plan import Regions
from rsrt.runtime.pipeline.prefilters.base import Request, survey
from rsrt.runtime.preprocess.view import View
from rsrt.utils.arrays import Array

FEWEST_TILES = 17  # a smaller scene has little to save
OVERLAP = 24  # pixels; a lone object has no neighbour to speak for it, so none may be cut in half


def gate_prefilter(request: Request) -> Regions:
    detector = request.model.detect
    if not isinstance(detector, GatedDetector):
        name = request.model.spec.name
        request.scene.warnings.append(f"{name} has no gate, so all of the scene was searched")
        return Regions(None)
    if len(request.tiles) < FEWEST_TILES:
        return Regions(None)
    # Local normalisation differs from scale to scale, and the gate has learnt the model's.
    reduction, view = GATE_REDUCTION, request.view
    if view.contrast != "local" and not request.scene.sar_scale:
        across, down = view.scale[:2] * reduction
        reduction, view = 1, View(request.scene, (across, down), view.bands)

    def look(pixels: Array, intra_op: bool) -> Detections:
        found = detector.gate(halved(pixels, reduction.bit_length() - 1), intra_op)
        return found._replace(boxes=found.boxes * reduction)

    looks = survey(request, view, GATE_TILE * reduction, OVERLAP, look)
    return Regions.of(found for _, found in looks)
