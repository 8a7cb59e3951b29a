"""What GDAL may open, as often as threads need it."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.remote import public_url
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

MAX_PIXELS = 20 * 10**9  # twenty times a 30,000 px scene
MAX_SIDE = 1_000_000
FORMATS = "TIFF, PNG, JPEG, JPEG 2000, NITF, BMP, WebP, GIF, IMG, ENVI, GeoPackage, MBTiles, VRT"


class Storage(NamedTuple):
    """How pixels are laid out; see `Raster`."""

    block: tuple[int, int] = (1, 1)  # width and height
    striped: bool = False
    compressed: bool = False
    sequential: bool = False
    averaged: bool = False


@dataclass(frozen=True)
class Image:
    gdal_name: str  # a path, or the text of a VRT
    drivers: tuple[str, ...]
    settings: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, str] = field(default_factory=dict)  # of the driver
    storage: Storage = field(default_factory=Storage)
    parts: tuple[str, ...] = ()  # the names of the files behind a VRT
    extent: Array | None = None  # see `Raster`

    def open(self, level: int = 0) -> gdal.Dataset:
        """Call this within `gdal.environment(self.settings)`."""
        options = {**self.options, **({"overview_level": level - 1} if level else {})}
        try:
            dataset = gdal.Dataset(self.gdal_name, list(self.drivers), sharing=False, **options)
        except UnicodeError as error:
            raise SceneError("its name or its metadata is not valid UTF-8") from error
        except gdal.GDAL_ERRORS as error:
            if "not recognized" in str(error):
                raise SceneError(f"not an image that rsrt reads ({FORMATS})") from error
            raise self.failure(error) from error
        width, height = dataset.width, dataset.height
        if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
            dataset.close()
            raise SceneError(
                f"its header claims {width:,} x {height:,} px, over the limit of {MAX_PIXELS:,} px "
                f"or {MAX_SIDE:,} a side; if that is true, cut it up with gdal_retile"
            )
        return dataset

    @contextmanager
    def header(self) -> Iterator[gdal.Dataset]:
        """The dataset, for a look at its metadata."""
        with gdal.environment(self.settings), closing(self.open()) as dataset:
            try:
                yield dataset
            except (*gdal.GDAL_ERRORS, ValueError) as error:
                raise SceneError(f"its header is damaged: {gdal.causes(error)[-1]}") from error

    def failure(self, error: Exception) -> SceneError:
        """GDAL's `error` in one line, with the part that is at fault."""
        *outer, cause = gdal.causes(error)
        if self.gdal_name.startswith("/vsicurl/"):
            url = self.gdal_name.removeprefix("/vsicurl/")
            cause = cause.replace(url, public_url(url)).replace(url.partition("?")[2] or url, "")
            return SceneError(f"the connection dropped or stalled, or it is truncated: {cause}")
        if "libjpeg to allocate" in cause:
            return SceneError(
                "a progressive JPEG is decoded whole, and this one would take over half the memory"
            )
        texts = " ".join([*outer, cause])
        blamed = [part for part in self.parts if part in texts]
        blamed = blamed or [part for part in self.parts if f"{PurePath(part).name}, band" in texts]
        subject = f"{max(blamed, key=len)} is " if blamed else ""
        return SceneError(f"{subject}truncated or damaged: {cause}")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put a failure in the block down to the part called `name`."""
    try:
        yield
    except SceneError as error:
        raise SceneError(f"{name}: {error}") from error
