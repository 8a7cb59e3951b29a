"""One model over one scene: plan tiles, read and detect, merge seams."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rsrt.engines.base import StartsOnDemand
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops.boxes import areas, centres, covered_area, holds, intersect
from rsrt.runtime.pipeline.plan import Plan, Regions
from rsrt.runtime.pipeline.seams import merge_scales, merge_tiles
from rsrt.runtime.pipeline.tile_search import Findings, sweep_model, wants_intra_op
from rsrt.runtime.pipeline.tiling import STRIDE, tile_grid
from rsrt.runtime.preprocess.view import View
from rsrt.runtime.results.model_pass import Pass
from rsrt.runtime.timing import NEVER, Deadline
from rsrt.utils.arrays import Array

if TYPE_CHECKING:
    from rsrt.runtime.io.aoi_mask import AoiMask

# Told the model's name, the tiles done and the tiles in all.
Progress: TypeAlias = Callable[[str, int, int], None]
# Given a view, its tiles and the deadline for searching them, says where to look.
Planner: TypeAlias = Callable[[View, Array, Deadline], Plan]
# Runs a model over tiles of a view; told whether their order matters.
Searcher: TypeAlias = Callable[[Model, View, Array, bool], Findings]

_WORTH_ENLARGING = 2**22  # pixels; a scene of unknown resolution that is larger is not
_FAINTEST = 0.25  # of the threshold; a fainter box has no say in merging
_WORTH_REPORTING = 0.3  # a cap that cuts off only scores below this has lost nothing


def views_for(spec: ModelSpec, scene: Scene) -> list[View]:
    """The scene at the model's resolution or, where either is unknown, at each scale to try."""
    small = math.prod(scene.size) <= _WORTH_ENLARGING
    steps = [step for step in spec.pyramid if small or step >= min(max(spec.pyramid), 1)]
    reductions = [(step, step) for step in steps]
    if spec.gsd and scene.pixel and scene.gsd:
        reductions = [
            (gsd / scene.pixel[0], gsd / scene.pixel[1]) for gsd in spec.working(scene.gsd)
        ]
    return [View(scene, reduction, spec.bands, spec.light) for reduction in reductions]


def warm(model: Model, view: View, threads: int) -> None:
    """Start what the first tile of `view` would wait for. What fails here fails again for it."""
    intra_op = wants_intra_op(_tiles(model.spec, view), threads)
    for engine in model.engines:
        if isinstance(engine, StartsOnDemand):
            engine.warm(intra_op)


def search_here(threads: int) -> Searcher:
    return lambda model, view, tiles, ranked: sweep_model(model, view, tiles, threads, ranked)


def run_pass(
    model: Model,
    views: Sequence[View],
    min_score: float,
    searcher: Searcher,
    planner: Planner = lambda view, tiles, deadline: Plan(tiles, Regions(None)),
    deadline: Deadline = NEVER,
    progress: Progress | None = None,
    aoi_mask: "AoiMask | None" = None,
) -> Pass:
    """With `aoi_mask`, only objects that are centred on it count."""
    spec, scene = model.spec, views[0].scene
    frame = np.array([0, 0, *scene.size])
    by_scale, searched, unreached, regions, planned, capped = [], [], [], [], 0, 0
    for view, due in zip(views, deadline.split(len(views)), strict=True):
        plan = planner(view, _tiles(spec, view), due)
        regions.append(plan.regions)
        planned += len(plan.tiles)
        tiles, by_tile, left = _search(model, view, plan.tiles, searcher, due, progress)
        unreached.append(intersect(left * view.scale, frame))
        capped += sum(found.overflow >= max(min_score, _WORTH_REPORTING) for found in by_tile)
        searched.append(intersect(tiles * view.scale, frame))
        with scene.stopwatch.stage("merge"):
            by_tile = [own.take(own.scores >= _FAINTEST * min_score) for own in by_tile]
            found = merge_tiles(by_tile, tiles, view.size)
        by_scale.append(found.placed(view.scale, 0, frame))

    # The threshold comes after merging, so that a faint whole view can correct a piece.
    found = merge_scales(by_scale)
    found = found.take((found.scores >= min_score) & (areas(found.boxes) > 0))
    if aoi_mask is not None:
        found = found.take(aoi_mask.holds(found.shapes().mean(axis=1)))
    on_airport = None
    if regions[0].airports is not None and regions[0].boxes is not None:
        on_airport = _nearest_holder(found.boxes, regions[0].boxes)
        found, on_airport = found.take(on_airport >= 0), on_airport[on_airport >= 0]

    warnings, missed = [], np.vstack(unreached)
    if not planned:
        warnings.append(f"the prefilter left {spec.name} nothing to search; try --prefilter none")
    elif len(missed):
        warnings.append(
            f"the deadline left {len(missed)} of {spec.name}'s {planned} tiles unsearched"
        )
    elif not len(searched[0]) and regions[0].boxes is None:
        subject = "it" if aoi_mask is None else "the area of interest"
        warnings.append(f"{subject} has no valid pixels: all are black, masked or nodata")
    if capped:
        warnings.append(
            f"{spec.name} reached its cap on detections in {capped} of {planned} tiles, "
            "so some objects there may be missing"
        )
    skipped = max(1 - covered_area(searched[0]) / float(areas(frame)), 0.0)
    return Pass(
        spec, model.checksum, min_score, found, searched[0], skipped, missed, warnings,
        regions[0].airports, on_airport,
    )  # fmt: skip


def _tiles(spec: ModelSpec, view: View) -> Array:
    return tile_grid(*view.size, spec.tile, spec.overlap, STRIDE)


def _search(
    model: Model,
    view: View,
    tiles: Array,
    searcher: Searcher,
    deadline: Deadline,
    progress: Progress | None,
) -> tuple[Array, list[Detections], Array]:
    """Those of `tiles` that hold valid pixels, what is in each, and those left for lack of time."""
    by_tile, reached = {}, np.zeros(len(tiles), bool)
    with closing(searcher(model, view, tiles, bool(deadline))) as findings:
        for done, (index, found) in enumerate(deadline.limit(findings), 1):
            reached[index] = True
            if found is not None:
                by_tile[index] = found
            if progress:
                progress(model.spec.name, done, len(tiles))
    seen = sorted(by_tile, key=lambda index: tiles[index, 1::-1].tolist())  # however they came
    return tiles[seen], [by_tile[index] for index in seen], tiles[~reached]


def _nearest_holder(boxes: Array, regions: Array) -> Array:
    """For each box, the nearest of the `regions` that hold its centre, or -1."""
    points = centres(boxes)[:, None]
    distances = np.where(
        holds(regions, points), np.linalg.norm(points - centres(regions), axis=2), np.inf
    )
    return np.column_stack([np.full(len(boxes), 1e300), distances]).argmin(axis=1) - 1
