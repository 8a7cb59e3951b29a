"""The operators that pool features in boxes."""

from rsrt.engines.operators import level_areas
from rsrt.graphs.builder import Tensor


def roi_pool(features: Tensor, boxes: Tensor, *, size: int, scale: float) -> list[Tensor]:
    graph = boxes.graph
    rois = graph.Pad(boxes, [0, 1, 0, 0])  # each begins with its image's number
    pooling = {"pooled_shape": [size, size], "spatial_scale": scale}
    return [graph.MaxRoiPool(features.astype("float32"), rois, **pooling).astype(features.dtype)]


def roi_align(*inputs: Tensor, size: int, scale: float, samples: int, split: float) -> list[Tensor]:
    """Each level pools only its own boxes, and one of zeros lest it have none; a gather then
    restores the order. The rows of zeros that pad the boxes all take the first level's."""
    *levels, boxes = inputs
    graph, total = boxes.graph, boxes.shape[0]
    sides, with_spare = boxes[:, 2:] - boxes[:, :2], graph.Pad(boxes, [0, 0, 1, 0])
    areas, real = sides[:, 0] * sides[:, 1], abs(boxes).sum(1) > 0
    bounds = level_areas(len(levels), split)
    pooling = {"output_height": size, "output_width": size, "sampling_ratio": samples}
    rows, pooled = [], []
    for n, features in enumerate(levels):
        chosen = graph.NonZero((areas >= bounds[n]) & (areas < bounds[n + 1]) & real)[0]
        rows.append(own := graph.concat(chosen, [total]))
        given = features.astype("float32"), with_spare[own], own * 0
        pooled.append(graph.RoiAlign(*given, **pooling, spatial_scale=scale / 2**n))
    every, unplaced = graph.concat(*rows), graph.Expand(rows[0].length() - 1, [total + 1])
    order = graph.ScatterElements(unplaced, every, graph.NonZero(every >= 0)[0])[:total]
    return [graph.concat(*pooled)[order].astype(levels[0].dtype)]
