"""The entry point for programs: `load` a detector, then `detect`."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from rsrt.runtime.io.source import SceneInput, SceneSource, as_mosaics
from rsrt.runtime.pipeline.model_search import Progress
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.results.result import Result
from rsrt.utils.errors import AreaMissed

ModelName: TypeAlias = str | os.PathLike[str]


def load(
    model: ModelName | Sequence[ModelName] = "auto",
    *,
    engine: str = "auto",
    threads: int | None = None,
) -> "Detector":
    """Load a bundled model by name, a bundle file, or `auto` to suit each scene; or a list.

    `threads` defaults to the cores that this process may use.
    """
    models = [model] if isinstance(model, str | os.PathLike) else model
    names = [own if isinstance(own, str) else Path(own) for own in models]
    return Detector(Ensemble.load(names, engine, threads))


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
        classes: Sequence[str] | None = None,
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
        `classes` keeps only those, and runs only the models that they need.
        """
        source = SceneSource(scene, gsd, bands, sar_scale, height, dem)
        return self._ensemble.detect(
            source, _search(min_score, prefilter, deadline, aoi, classes), progress
        )

    def detect_many(
        self, scenes: Iterable[SceneInput], *, progress: Progress | None = None, **options: Any
    ) -> list[Result]:
        """A result for each scene that `aoi` does not miss, with the keywords of `detect`.

        Pieces of one acquisition are searched as one, and each object is in the result of one.
        """
        reading = {key: options.pop(key) for key in _READING if key in options}
        search, results = _search(**options), list[Result]()
        for source in as_mosaics([SceneSource(scene, **reading) for scene in scenes]):
            with suppress(AreaMissed):
                results += self._ensemble.detect(source, search, progress)._pieces()
        return results


_READING = ("gsd", "bands", "sar_scale", "height", "dem")


def _search(
    min_score: float | None = None,
    prefilter: str = "auto",
    deadline: float | None = None,
    aoi: Any = None,
    classes: Sequence[str] | None = None,
) -> Search:
    wanted = [classes] if isinstance(classes, str) else classes
    return Search(min_score, prefilter, deadline, classes=wanted).within(aoi)
