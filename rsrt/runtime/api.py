"""The entry point for programs: `load` a detector, then `detect`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rsrt.runtime.io.source import SceneInput, SceneSource
from rsrt.runtime.pipeline.model_search import Progress
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.results.result import Result


def load(
    model: str | os.PathLike[str] = "auto", *, engine: str = "auto", threads: int | None = None
) -> "Detector":
    """Load a bundled model by name, a bundle file, or `auto` to suit each scene.

    `threads` defaults to the cores that this process may use.
    """
    return Detector(
        Ensemble.load(model if isinstance(model, str) else Path(model), engine, threads)
    )


class Detector:
    """Finds objects in scenes. Made by `load`; safe to share between threads."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble

    @property
    def classes(self) -> tuple[str, ...]:
        """The labels that it can report."""
        return self._ensemble.classes

    def detect(
        self,
        scene: SceneInput,
        *,
        gsd: float | None = None,
        bands: Sequence[int] | None = None,
        sar_scale: str | None = None,
        height: float | None = None,
        dem: str | os.PathLike[str] | None = None,
        min_score: float | None = None,
        prefilter: str = "auto",
        deadline: float | None = None,
        progress: Progress | None = None,
        aoi: Any = None,
    ) -> Result:
        """Detect in an image file, a product, a URL, or an array [H, W] or RGB [H, W, 3].

        `gsd` is metres a pixel, and overrides the file's. `bands` picks one band, or red, green
        and blue, counted from 1. `sar_scale` says that the scene is radar: auto, amplitude,
        intensity or db; or, as none, that it is not. `height`, in metres above the ellipsoid, or
        the file `dem` places radar and scenes with RPCs. `min_score` defaults to each model's own.
        `prefilter` is auto, none, gate, lsd, cff or airport. With a `deadline` in seconds, the most
        promising tiles go first and the rest are reported. `progress` is called with a model's
        name, its tiles done and its tiles. `aoi` keeps to an area: a file of polygons, GeoJSON
        or anything with a `__geo_interface__`, or west, south, east and north in degrees.
        """
        source = SceneSource(scene, gsd, bands, sar_scale, height, dem)
        search = Search(min_score, prefilter, deadline).within(aoi)
        return self._ensemble.detect(source, search, progress)
