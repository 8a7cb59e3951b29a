"""The entry point for programs: `load` a detector, then `detect`."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from rasterio import Affine
from rasterio.io import DatasetReaderBase

from rsrt.runtime.io.files import borrowed
from rsrt.runtime.io.place import given_place
from rsrt.runtime.io.source import SceneInput, SceneSource, as_mosaics
from rsrt.runtime.pipeline.model_search import Progress
from rsrt.runtime.pipeline.scene_search import Ensemble, Search
from rsrt.runtime.pipeline.stream import in_order
from rsrt.runtime.results.result import Result
from rsrt.utils.errors import AreaMissed, UsageError

ModelName: TypeAlias = str | os.PathLike[str]
Frame: TypeAlias = SceneInput | DatasetReaderBase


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
        scene: Frame,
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
        transform: Affine | None = None,
        crs: Any = None,
    ) -> Result:
        """Detect in a file, a product, a URL, an open dataset, or an array [H, W] or RGB [H, W, 3].

        `gsd` is metres a pixel, and overrides the file's. `bands` picks one band, or red, green
        and blue, counted from 1. `sar_scale` says that the scene is radar: auto, amplitude,
        intensity or db; or, as none, that it is not. `height`, in metres above the ellipsoid, or
        the file `dem` places radar and scenes with RPCs. `min_score` defaults to each model's own.
        `prefilter` is auto, none, gate, lsd, cff or airport. With a `deadline` in seconds, the most
        promising tiles go first and the rest are reported. `progress` is called with a model's
        name, its tiles done and its tiles. `aoi` keeps to an area: a file of polygons, GeoJSON
        or anything with a `__geo_interface__`, or west, south, east and north in degrees.
        `classes` keeps only those, and runs only the models that they need. `transform` and `crs`
        put an array on the map, as in rasterio.
        """
        source = _source(scene, gsd, bands, sar_scale, height, dem, transform, crs)
        return self._ensemble.detect(
            source, _search(min_score, prefilter, deadline, aoi, classes), progress
        )

    def detect_many(
        self, scenes: Iterable[Frame], *, progress: Progress | None = None, **options: Any
    ) -> list[Result]:
        """A result for each scene that `aoi` does not miss, with the keywords of `detect`.

        Pieces of one acquisition are searched as one, and each object is in the result of one.
        """
        reading, search = _split(options)
        results = list[Result]()
        for source in as_mosaics([_source(scene, **reading) for scene in scenes]):
            with suppress(AreaMissed):
                results += self._ensemble.detect(source, search, progress)._pieces()
        return results

    def stream(
        self, frames: Iterable[Frame | Mapping[str, Any]], **options: Any
    ) -> Iterator[Result]:
        """A result for each of `frames`, in order, with the keywords of `detect`.

        A frame may be a mapping of its own keywords, `scene` among them. Another thread takes the
        frames, up to two ahead, and copies each array, so that a sensor may reuse its buffer.
        """
        if isinstance(frames, str | os.PathLike) or not isinstance(frames, Iterable):
            raise UsageError("stream takes an iterable of frames; for one scene, call detect")

        def job(frame: Frame | Mapping[str, Any]) -> Callable[[], Result]:
            given: Mapping[str, Any] = frame if isinstance(frame, Mapping) else {"scene": frame}
            own = {**options, **given}
            scene, progress = own.pop("scene", None), own.pop("progress", None)
            reading, search = _split(own)
            source = _source(scene.copy() if isinstance(scene, np.ndarray) else scene, **reading)
            return partial(self._ensemble.detect, source, search, progress)

        return in_order(map(job, frames))


_READING = ("gsd", "bands", "sar_scale", "height", "dem", "transform", "crs")


def _split(options: Mapping[str, Any]) -> tuple[dict[str, Any], Search]:
    """The keywords of `detect` that say how to read a scene, and the search that the rest make."""
    reading = {key: own for key, own in options.items() if key in _READING}
    return reading, _search(**{key: own for key, own in options.items() if key not in _READING})


def _source(
    scene: Any,
    gsd: float | None = None,
    bands: Sequence[int] | None = None,
    sar_scale: str | None = None,
    height: float | None = None,
    dem: str | os.PathLike[str] | None = None,
    transform: Affine | None = None,
    crs: Any = None,
) -> SceneSource:
    place, image = given_place(transform, crs), None
    if isinstance(scene, DatasetReaderBase):
        scene, image = borrowed.name_of(scene), borrowed.as_image(scene)
    return SceneSource(scene, gsd, bands, sar_scale, height, dem, place, image)


def _search(
    min_score: float | None = None,
    prefilter: str = "auto",
    deadline: float | None = None,
    aoi: Any = None,
    classes: Sequence[str] | None = None,
) -> Search:
    wanted = [classes] if isinstance(classes, str) else classes
    return Search(min_score, prefilter, deadline, classes=wanted).within(aoi)
