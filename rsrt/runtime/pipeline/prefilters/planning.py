"""From a prefilter's regions to the tiles that are searched, and their order."""

import cv2
import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops.boxes import grown, overlapping_pairs
from rsrt.runtime.pipeline.plan import Plan, Regions
from rsrt.runtime.pipeline.prefilters import PREFILTERS
from rsrt.runtime.pipeline.prefilters.base import Request, survey
from rsrt.runtime.pipeline.tiling import tile_cores
from rsrt.runtime.preprocess.view import View
from rsrt.utils.arrays import Array

COARSE = 2.5  # times the working resolution
SPOT_REDUCTION, SPOT_CELL = 4, 16  # the cell is in reduced pixels


def plan_tiles(request: Request, prefilter: str, wanted: Array | None = None) -> Plan:
    """The tiles, of those `wanted` [T], that `prefilter` keeps; on a deadline, the best first."""
    cores = tile_cores(request.tiles) * request.view.scale
    if wanted is not None:
        request, cores = request._replace(tiles=request.tiles[wanted], partial=True), cores[wanted]
    regions, kept = PREFILTERS[prefilter](request), np.arange(len(cores))
    if regions.boxes is not None:
        touched, _ = overlapping_pairs(cores, regions.boxes)
        kept = np.flatnonzero(np.bincount(touched))  # np.unique would import numpy.ma
    if request.deadline and len(kept) > 1:
        hints = regions
        if hints.boxes is None and prefilter == "none":
            hints = PREFILTERS[request.model.spec.prefilter](request)
        if hints.boxes is None:
            hints = _coarse_search(request) or _bright_spots(request)
        assert hints.boxes is not None and hints.scores is not None
        tile, hint = overlapping_pairs(cores, hints.boxes)
        promise = np.bincount(tile, hints.scores[hint] ** 2, len(cores))
        kept = kept[np.argsort(-promise[kept], kind="stable")]
    return Plan(request.tiles[kept], regions)


def _coarse_search(request: Request) -> Regions | None:
    """What the model itself finds in a copy that is a small part of the work, if it suits one."""
    spec, gsd = request.model.spec, request.scene.gsd
    if request.partial:  # its tiles would reach far beyond an area of interest
        return None
    if not (spec.gsd_range and gsd) or spec.gsd_range[1] < COARSE * spec.working(gsd)[0]:
        return None
    across, down = request.view.scale[:2] * COARSE
    view = View(request.scene, (across, down), spec.bands, spec.light)
    looks = survey(request, view, spec.tile, spec.overlap, request.model.detect)
    return Regions.of(found for _, found in looks)


def _bright_spots(request: Request) -> Regions:
    """For a model with no better guide: most things that people build outshine their ground."""

    def look(pixels: Array, intra_op: bool) -> Detections:
        spots = cv2.morphologyEx(pixels[..., 0], cv2.MORPH_TOPHAT, np.ones((9, 9), np.uint8))
        peaks = cv2.dilate(spots, np.ones((SPOT_CELL,) * 2, np.uint8), anchor=(0, 0))
        peaks = peaks[::SPOT_CELL, ::SPOT_CELL] / 255
        rows, columns = np.nonzero(peaks > np.median(peaks))
        middles = (np.column_stack([columns, rows] * 2) + 0.5) * SPOT_CELL
        return Detections(grown(middles, 1), peaks[rows, columns] ** 2, np.zeros_like(rows))

    across, down = request.view.scale[:2] * SPOT_REDUCTION
    view = View(request.scene, (across, down), bands=1)
    return Regions.of(found for _, found in survey(request, view, 512, 0, look))
