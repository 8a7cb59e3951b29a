"""A whole scene's saliency as a picture."""

import cv2
import numpy as np

from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.saliency import maps
from rsrt.runtime.pipeline.model_search import views_for
from rsrt.runtime.pipeline.suitability import objection
from rsrt.runtime.pipeline.tiling import tile_cores, tile_grid
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError, UsageError


def saliency_picture(bundle: Bundle, source: SceneSource) -> Array:
    """RGB [H, W, 3] at the model's resolution. Each tile is scaled to its own highest peak."""
    spec = bundle.spec
    if spec.kind != "gbvs":
        raise UsageError(f"{spec.name} makes no saliency map; only gbvs does")
    settings = bundle.parameters_as(maps.SaliencySettings)
    with source.open() as scene:
        if (doubt := objection(spec, scene)) and doubt.final:
            raise SceneError(doubt.reason)
        view = views_for(spec, scene)[0]
        tiles = tile_grid(*view.size, spec.tile, spec.overlap)
        cores, levels = tile_cores(tiles).astype(int), np.zeros(view.size[::-1], np.uint8)
        with view.reading(tiles, threads=2) as windows:
            for n, read in windows:
                image = maps.prepared(read()[..., 0], settings)
                cells = maps.saliency_map(image, maps.long_lines(image, settings), settings)
                (left, top, right, bottom), (x, y) = cores[n], tiles[n, :2]
                own = 255 * cv2.resize(cells, image.shape[::-1])
                levels[top:bottom, left:right] = own[top - y : bottom - y, left - x : right - x]
    return cv2.cvtColor(cv2.applyColorMap(levels, cv2.COLORMAP_INFERNO), cv2.COLOR_BGR2RGB)
