"""Opening a scene from what a user gave."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from rasterio.io import DatasetReader

from rsrt.arrays import Array
from rsrt.errors import SceneError, UsageError
from rsrt.runtime.scene import gdal, radar
from rsrt.runtime.scene.bands import check_bands
from rsrt.runtime.scene.file_raster import FileRaster
from rsrt.runtime.scene.georeference import pixel_size, read_georeference
from rsrt.runtime.scene.raster import ArrayRaster
from rsrt.runtime.scene.scene import Scene

SceneInput: TypeAlias = str | os.PathLike[str] | Array

PLAUSIBLE_GSD = (0.04, 50_000.0)  # metres; beyond these the georeferencing is most likely wrong
_RADAR = re.compile(
    r"\b(sentinel-?1|radarsat|terrasar|cosmo-skymed|iceye|capella|palsar|sar)\b", re.I
)


@dataclass(frozen=True)
class SceneSource:
    """All it takes to open a scene, now or again later."""

    content: SceneInput
    gsd: float | None = None  # overrides the file's
    bands: Sequence[int] | None = None
    sar_scale: str | None = None  # says that it is radar
    folder: str = "."  # that a relative path starts from

    def __post_init__(self) -> None:
        if not isinstance(self.content, str | os.PathLike | np.ndarray):
            raise UsageError(f"a scene is a path or an array, not {type(self.content).__name__}")
        if self.gsd is not None and not 0 < self.gsd < math.inf:
            raise UsageError(f"--gsd is metres a pixel and must be above zero, not {self.gsd}")
        check_bands(self.bands)
        if self.sar_scale not in (None, *radar.SCALES):
            raise UsageError(
                f"--sar-scale is one of {', '.join(radar.SCALES)}, not {self.sar_scale!r}"
            )

    @property
    def name(self) -> str:
        return "array" if isinstance(self.content, np.ndarray) else os.fspath(self.content)

    def as_radar(self) -> "SceneSource":
        return replace(self, sar_scale=self.sar_scale or "auto")

    def protect_from(self, output: Path) -> None:
        """Refuse an `output` that is the scene itself."""
        with suppress(OSError):
            if not isinstance(self.content, np.ndarray) and output.samefile(self.content):
                raise UsageError(f"{output} is the scene itself; write the result elsewhere")

    @contextmanager
    def open(self) -> Iterator[Scene]:
        """The scene. Any SceneError raised while it is open gains the scene's name."""
        try:
            if isinstance(self.content, np.ndarray):
                scene = Scene(ArrayRaster(self.content, self.bands))
                scene.sar_scale = "amplitude" if np.iscomplexobj(self.content) else None
            else:
                scene = self._open_file(Path(self.folder, self.content))
            if self.sar_scale not in (None, "auto"):
                scene.sar_scale = self.sar_scale
            elif self.sar_scale or scene.raster.bands == 2:
                scene.sar_scale = scene.sar_scale or "auto"
            if self.gsd is not None:
                scene.pixel = (float(self.gsd), float(self.gsd))
            with closing(scene.raster):
                yield scene
        except SceneError as error:
            raise SceneError(f"{self.name}: {error}") from error

    def _open_file(self, path: Path) -> Scene:
        with gdal.environment(), ExitStack() as on_failure:
            dataset = on_failure.enter_context(closing(gdal.open_dataset(path)))
            try:
                raster = FileRaster(path, dataset, self.bands)
                scene = Scene(
                    raster, sar_scale="amplitude" if raster.is_complex else _stated_scale(dataset)
                )
                self._locate(scene, dataset, path)
                if len(dataset.subdatasets) > 1:
                    scene.warnings.append(
                        f"it holds {len(dataset.subdatasets)} images and only the first was read; "
                        "split it with gdal_translate -sds"
                    )
            except (*gdal.GDAL_ERRORS, ValueError) as error:
                raise SceneError(f"its header is damaged: {gdal.cause(error)}") from error
            on_failure.pop_all()
        return scene

    def _locate(self, scene: Scene, dataset: DatasetReader, path: Path) -> None:
        reference, scene.warnings = read_georeference(dataset, path)
        pixel = reference and pixel_size(reference, dataset.width, dataset.height)
        if reference and not pixel:
            scene.warnings.append(
                "its georeferencing puts it off the Earth and is ignored; set --gsd"
            )
        if not pixel:
            return
        scene.georeference = reference
        if PLAUSIBLE_GSD[0] <= min(pixel) and max(pixel) <= PLAUSIBLE_GSD[1]:
            scene.pixel = pixel
        elif self.gsd is None:
            scene.warnings.append(
                f"it claims an implausible {max(pixel):.2g} m a pixel, so it is read at its own "
                "pixel scale; set the true resolution with --gsd"
            )


def _stated_scale(dataset: DatasetReader) -> str | None:
    """The radar scale that the metadata gives; `auto` if it says only that this is radar."""
    tags = dataset.tags()
    about = " ".join(tags.get(key, "") for key in ("TIFFTAG_IMAGEDESCRIPTION", "NITF_ICAT"))
    words = re.findall("[a-z0-9]+", f"{dataset.descriptions[0]} {dataset.units[0]}".lower())
    if _RADAR.search(about) or {"vv", "vh", "hh", "hv", "db", "sigma0", "gamma0", "beta0"} & set(
        words
    ):
        return radar.scale_named(words) or "auto"
    return None
