"""One model over one scene: plan tiles, read and detect, merge seams."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rsrt.engines.base import StartsOnDemand
from rsrt.runtime.bundles.spec import LONGEST, ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops.boxes import areas, centres, holds, intersect, overlapping_pairs
from rsrt.runtime.ops.oriented_boxes import side_lengths
from rsrt.runtime.pipeline.plan import Plan, Regions
from rsrt.runtime.pipeline.seams import merge_overlapping, merge_scales, merge_tiles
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
_SEEN_COARSELY = 16  # pixels of a coarser view
_LEEWAY = 1.5  # times, either way, on the lengths of a model's objects
_MOST_SPLITS = 2  # of a tile that reaches a cap
_WORTH_REPORTING = 0.3  # a cap that cuts off only scores below this has lost nothing


def views_for(spec: ModelSpec, scene: Scene) -> list[View]:
    return shared_views([spec], scene)[0]


def shared_views(specs: Sequence[ModelSpec], scene: Scene) -> list[list[View]]:
    """Each model's views. Those that see the scene alike get the same one."""
    wanted = [[(own, s.bands, s.light) for own in _reductions(s, scene)] for s in specs]
    views = {}
    for key, readers in Counter(chain(*wanted)).items():
        views[key] = View(scene, *key)
        if readers > 1:
            views[key].share()
    return [[views[key] for key in own] for own in wanted]


def _reductions(spec: ModelSpec, scene: Scene) -> list[tuple[float, float]]:
    """To the model's resolution or, where either is unknown, to each scale to try."""
    small = math.prod(scene.size) <= _WORTH_ENLARGING
    steps = [step for step in spec.pyramid if small or step >= min(max(spec.pyramid), 1)]
    across, down = scene.pixel or (1, 1)
    sides = [step * max(across, down) for step in steps]  # of a square pixel
    if scene.gsd and (spec.gsd or spec.lengths):
        sides = spec.working(scene.gsd if spec.gsd else max(across, down))
    for step in spec.scales:
        whole = scene.gsd and spec.lengths and spec.lengths[1] <= LONGEST[1] * max(sides)
        if not whole and sides[0] * step > 1.5 * max(sides):
            sides.append(sides[0] * step)
    return [(side / across, side / down) for side in sides]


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
    searched, unreached, regions, planned, capped = [], [], [], 0, 0
    by_scale: list[Detections] = []
    covered: list[Array] = []
    for view, due in zip(views, deadline.split(len(views)), strict=True):
        plan = planner(view, _tiles(spec, view), due)
        regions.append(plan.regions)
        planned += len(plan.tiles)
        wanted = _in_extent(view, plan.tiles)
        tiles, by_tile, left = _search(model, view, wanted, searcher, due, progress)
        unreached.append(intersect(left * view.scale, frame))
        covered.append(intersect(_covered(tiles, by_tile) * view.scale, frame))
        bar = max(min_score, _WORTH_REPORTING)
        by_tile = _uncapped(model, view, tiles, by_tile, searcher, due, bar)
        capped += sum(found.overflow >= bar for found in by_tile)
        searched.append(intersect(tiles * view.scale, frame))
        with scene.stopwatch.stage("merge"):
            by_tile = [own.take(own.scores >= _FAINTEST * min_score) for own in by_tile]
            found = merge_tiles(by_tile, tiles, view.size)
        found = found.take(_plausible(spec, view, found, finest=not by_scale))
        by_scale.append(found.placed(view.scale, 0, frame))

    # The threshold comes after merging, so that a faint whole view can correct a piece.
    if spec.lengths and not spec.gsd and len(views) > 1 and scene.gsd:
        # A fine view of large things is all clutter.
        lengths = (by_scale[0].boxes[:, 2:] - by_scale[0].boxes[:, :2]) / views[1].scale[:2]
        by_scale[0] = by_scale[0].take(lengths.max(axis=1) < _SEEN_COARSELY)
    found = merge_scales(by_scale)
    if spec.classes == ("airport",):
        found = merge_overlapping(found, spec.min_score)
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
    whole = aoi_mask is None and regions[0].boxes is None and not len(missed)
    return Pass(
        spec, model.checksum, min_score, found, searched[0], covered[0], whole, missed, warnings,
        regions[0].airports, on_airport,
    )  # fmt: skip


def _plausible(spec: ModelSpec, view: View, found: Detections, finest: bool) -> Array:
    """Which are of about the model's `lengths`, and too long for a finer view to box better."""
    pixels = side_lengths(found.shapes()).max(axis=1)
    kept = pixels >= (0 if finest or len(spec.scales) == 1 else _SEEN_COARSELY)
    if spec.gsd and spec.lengths and view.scene.pixel and view.scene.gsd:
        metres = pixels * view.scale[0] * view.scene.pixel[0]
        kept &= (metres * _LEEWAY >= spec.lengths[0]) & (metres <= spec.lengths[1] * _LEEWAY)
    return kept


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


def _in_extent(view: View, tiles: Array) -> Array:
    """Those of `tiles` that may hold data, in their order."""
    if (extent := view.scene.raster.extent) is None:
        return tiles
    touched = overlapping_pairs(tiles * view.scale, extent)[0]
    return tiles[np.bincount(touched, minlength=len(tiles)) > 0]


def _uncapped(
    model: Model,
    view: View,
    tiles: Array,
    by_tile: list[Detections],
    searcher: Searcher,
    deadline: Deadline,
    bar: float,
    splits: int = _MOST_SPLITS,
) -> list[Detections]:
    """`by_tile`, with each tile whose cap cut off a score of `bar` searched again in four parts."""
    capped = [n for n, found in enumerate(by_tile) if found.overflow >= bar]
    if not (capped and splits):
        return by_tile
    sizes = tiles[:, 2:] - tiles[:, :2]
    grids = [_quarters(sizes[n].tolist(), model.spec.overlap) for n in capped]
    parts = np.vstack(
        [grid + np.tile(tiles[n, :2], 2) for n, grid in zip(capped, grids, strict=True)]
    )
    with closing(searcher(model, view, parts, bool(deadline))) as findings:
        seen = dict(deadline.limit(findings))
    if len(seen) < len(parts):
        return by_tile
    by_part = [seen[n] or Detections.none() for n in range(len(parts))]
    each = iter(_uncapped(model, view, parts, by_part, searcher, deadline, bar, splits - 1))
    by_tile = list(by_tile)
    for n, grid in zip(capped, grids, strict=True):
        by_tile[n] = merge_tiles(list(islice(each, len(grid))), grid, sizes[n].tolist())
    return by_tile


def _quarters(size: list[int], overlap: int) -> Array:
    overlap = min(overlap, max(size) // 4)
    return tile_grid(size[0], size[1], (max(size) + overlap + 1) // 2, overlap)


def _covered(tiles: Array, by_tile: list[Detections]) -> Array:
    """The parts [B, 4] of `tiles` that hold data."""
    parts = (
        tile[None] if found.covered is None else found.covered + np.tile(tile[:2], 2)
        for tile, found in zip(tiles, by_tile, strict=True)
    )
    return np.vstack([np.zeros((0, 4)), *parts])


def _nearest_holder(boxes: Array, regions: Array) -> Array:
    """For each box, the nearest of the `regions` that hold its centre, or -1."""
    points = centres(boxes)[:, None]
    distances = np.where(
        holds(regions, points), np.linalg.norm(points - centres(regions), axis=2), np.inf
    )
    return np.column_stack([np.full(len(boxes), 1e300), distances]).argmin(axis=1) - 1
