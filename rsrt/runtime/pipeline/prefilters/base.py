"""What a prefilter is asked, and how it looks over a scene."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from rsrt.runtime.detectors.base import Detections, TileDetector
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops.boxes import grown, overlapping_pairs
from rsrt.runtime.pipeline.plan import Regions
from rsrt.runtime.pipeline.tile_search import sweep
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.runtime.preprocess.view import Contrast, View
from rsrt.runtime.timing import NEVER, Deadline
from rsrt.utils.arrays import Array


class Request(NamedTuple):
    view: View  # the scene as the model will see it
    tiles: Array  # [T, 4] in that view, of which the prefilter may spare some
    model: Model
    threads: int
    bundled: Callable[[str], Model]  # another bundled model, by name
    deadline: Deadline = NEVER  # for the prefilter itself
    partial: bool = False  # the tiles cover only an area of interest

    @property
    def scene(self) -> Scene:
        return self.view.scene

    def view_at(self, gsd: float, bands: int, contrast: Contrast = "natural") -> tuple[View, float]:
        """The scene at `gsd` metres a pixel, but never enlarged, and the resolution that gives.

        A scene of unknown resolution is taken to be what the model takes it for.
        """
        guess = (self.model.spec.gsd or gsd) / self.view.scale[0]
        pixel = self.scene.pixel or (guess, guess)
        gsd = max(gsd, *pixel)
        return View(self.scene, (gsd / pixel[0], gsd / pixel[1]), bands, contrast), gsd

    def near(self, view: View, tiles: Array, margin: float) -> Array:
        """Those of `tiles` of another `view` within `margin` of its pixels of the model's."""
        if not self.partial:
            return tiles
        wanted = self.tiles * self.view.scale
        return tiles[np.unique(overlapping_pairs(grown(tiles, margin) * view.scale, wanted)[0])]


def keep_all(request: Request) -> Regions:
    return Regions(None)


def survey(
    request: Request, view: View, side: int, overlap: int, look: TileDetector
) -> Generator[tuple[Array, Detections], None, None]:
    """Each tile [4] of `view` and what `look` finds in it, in scene pixels.

    A tile that there was no time to look at counts as one find of no promise, so it is kept.
    """
    tiles = request.near(view, tile_grid(*view.size, side, overlap), overlap)
    unseen = dict(enumerate(tiles * view.scale))
    results = sweep(view, tiles, look, request.threads, stage="prefilter")
    with closing(results):
        for index, found in request.deadline.limit(results):
            found = found or Detections.none()
            boxes = (found.boxes + tiles[index, [0, 1, 0, 1]]) * view.scale
            yield unseen.pop(index), found._replace(boxes=boxes)
    for tile in unseen.values():
        yield tile, Detections(tile[None], np.zeros(1), np.zeros(1, int))
