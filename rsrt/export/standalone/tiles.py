"""Searching a picture tile by tile within one graph, and merging what the tiles find."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsrt.graphs.builder import Tensor
from rsrt.graphs.rows import box_centres, count, padded
from rsrt.graphs.stages import Stage
from rsrt.graphs.static.selection import MOST_ROWS, survivors, top_k
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.pipeline.seams import CREDIBLE, EDGE
from rsrt.runtime.pipeline.tiling import STRIDE, tile_cores, tile_grid
from rsrt.utils.arrays import Array

LEAST_OVERLAP = 128  # pixels, since the pieces of an object are not joined here
SLACK = 8  # pixels beyond its core in which a tile still reports, lest neither of two does


class _TileBoxes(NamedTuple):
    """A tile's detections, in the picture's own pixels."""

    boxes: Tensor  # [K, 4]
    scores: Tensor  # [K]
    labels: Tensor  # [K]
    corners: Tensor  # [K, 4, 2]; those of the box, if it is upright
    priorities: Tensor  # [K]: the score, or less if a seam cuts the box
    tiles: Tensor  # [K]: the tile's number


def tiles_of(spec: ModelSpec, size: Sequence[int]) -> Array:
    overlap = max(spec.overlap, min(LEAST_OVERLAP, spec.tile // 4))
    return tile_grid(size[0], size[1], spec.tile, overlap, STRIDE)


def detect(
    views: Sequence[Tensor], network: Stage, spec: ModelSpec, padding: int
) -> dict[str, Tensor]:
    """The outputs for one picture, from its `views` [1, H, W, C]: itself, and any reduced ones."""
    graph, size, seen = views[0].graph, np.array(views[0].shape[2:0:-1]), list[_TileBoxes]()
    for view in views:
        tiles = tiles_of(spec, own := view.shape[2:0:-1])
        inner = tiles != (0, 0, *own)  # the picture's own border cuts nothing
        sights, cores = (
            np.where(inner, edges, (-1e6, -1e6, 1e6, 1e6)) * np.tile(size / own, 2)
            for edges in (tiles, tile_cores(tiles))
        )
        for (left, top, right, bottom), sight, core in zip(tiles, sights, cores, strict=True):
            room = [0] * 5 + [spec.tile + top - bottom, spec.tile + left - right, 0]
            said = network(graph.Pad(view[:, top:bottom, left:right], room, float(padding)))
            found = {name: rows[0] for name, rows in said.items()}
            seen.append(_placed(found, np.array([left, top]), size / own, sight, core, len(seen)))

    every = _TileBoxes(*(graph.concat(*column) for column in zip(*seen, strict=True)))
    boxes = every.boxes.clip(0, np.tile(size, 2))
    scores = every.scores.where((boxes[:, 2:] - boxes[:, :2]).min(1) > 0, 0)  # not in the padding
    kept = top_k(scores, limit=MOST_ROWS, min_score=0.0)
    if len(seen) > 1:
        beats = _beats(_TileBoxes(*(column[kept.indices] for column in every)))
        kept = survivors(kept, beats, MOST_ROWS)

    def rows(column: Tensor) -> Tensor:
        return padded(column[kept.indices], kept.scores, kept.scores.shape[0])

    outputs = {"boxes": rows(boxes), "scores": kept.scores, "labels": rows(every.labels)}
    outputs["count"] = count(kept.scores)[0]
    return outputs | ({"corners": rows(every.corners)} if "corners" in found else {})


def _placed(
    found: dict[str, Tensor], origin: Array, scale: Array, sight: Array, core: Array, tile: int
) -> _TileBoxes:
    """What a tile `found` in its `core` [4]. It saw the ground in `sight` [4]."""
    graph, inward = found["boxes"].graph, np.array([1, 1, -1, -1])
    boxes = (found["boxes"] + np.tile(origin, 2)) * np.tile(scale, 2)
    corners = boxes[:, graph.constant([[0, 1], [2, 1], [2, 3], [0, 3]])]
    if "corners" in found:
        corners = (found["corners"] + origin) * scale
    centres = box_centres(boxes)
    depths = ((graph.concat(centres, centres, axis=1) - core) * inward).min(1)
    scores = found["scores"].where(depths > -SLACK, 0)
    priorities = scores.where(((boxes - sight) * inward).min(1) > EDGE, scores * CREDIBLE)
    tiles = graph.constant(np.full(scores.shape, tile, np.int32))
    return _TileBoxes(boxes, scores, found["labels"], corners, priorities, tiles)


def _beats(found: _TileBoxes) -> Tensor:
    """[K, K]: one where the column's centre lies in the row's box, which is of the same class, of
    another tile, and has the higher priority."""
    priorities, centres, first = found.priorities, found.corners.sum(1) / 4, found.corners[:, 0]
    order = priorities.graph.constant(np.arange(priorities.shape[0], dtype=np.int32))
    tied = priorities[:, None].equals(priorities) & (order[:, None] < order)
    beats = ((priorities[:, None] > priorities) | tied) & ~found.tiles[:, None].equals(found.tiles)
    beats = beats & found.labels[:, None].equals(found.labels)
    for side in (found.corners[:, 1] - first, found.corners[:, 3] - first):
        x, y = (own * (centres[:, n] - centres[:, n, None]) for n, own in enumerate(side.columns()))
        beats = beats & (abs(x + y) < (side * side).sum(1, keepdims=True) / 2)
    return beats.astype("float32")
