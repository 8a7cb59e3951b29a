"""Pixels from an image file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader
from rasterio.windows import Window

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.bands import COLOURS, choose_bands
from rsrt.runtime.scene.raster import Level

MAX_BLOCK_PIXELS = 2**30  # GDAL holds a whole block in memory
_STREAMS = ("PNG", "JPEG", "GIF", "WEBP")  # drivers that decode from the top


class FileRaster:
    """Reads windows from several threads, each through a handle of its own."""

    def __init__(self, path: Path, dataset: DatasetReader, bands: Sequence[int] | None) -> None:
        """Takes over `dataset`, which is `path` opened."""
        self._path = path
        if not dataset.count:
            raise SceneError("it holds no image")
        tiled = dataset.driver == "GTiff" and dataset.block_shapes[0][1] < dataset.width
        self._direct = tiled and not dataset.compression
        self.compressed = dataset.driver in (*_STREAMS, "JP2OpenJPEG", "GPKG", "MBTiles") or (
            "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE")
        )
        self.sequential = dataset.driver in _STREAMS or (self.compressed and _one_strip(dataset))
        # By level. Whether a handle is direct is settled when it opens, and `dataset` is not.
        self._idle: defaultdict[int, list[DatasetReader]] = defaultdict(list)
        self._idle[-1 if self._direct else 0].append(dataset)
        chosen, alpha = choose_bands(_colour_names(dataset), bands)
        first = chosen[0]
        self._indexes = [band + 1 for band in chosen + ([] if alpha is None else [alpha])]
        self._has_alpha = alpha is not None
        self._has_mask = dataset.mask_flag_enums[first] == [MaskFlags.per_dataset]
        kind = dataset.dtypes[first]
        self._dtype = np.dtype("complex64" if kind.startswith("complex") else kind)
        self.is_complex = self._dtype.kind == "c"

        self._palette = None
        self.nodata: float | None = dataset.nodatavals[first]
        if dataset.colorinterp[first] == ColorInterp.palette and self._dtype.kind == "u":
            self._palette, self.nodata = _palette(dataset, first + 1), None
        few_bits = "NBITS" in dataset.tags(first + 1, ns="IMAGE_STRUCTURE")
        self.display_ready = self._palette is not None or (kind == "uint8" and not few_bits)
        self.bands = len(chosen) if self._palette is None else 3

        # An OVERVIEW_FILE tag may name any file, and averaging complex samples cancels them out.
        trusted = not dataset.tags(ns="OVERVIEWS") and not self.is_complex
        self.reductions: Sequence[int] = [1, *(dataset.overviews(first + 1) if trusted else [])]

    def level(self, index: int) -> Level:
        with self._handle(index) as dataset:
            rows, columns = dataset.block_shapes[0]
            if rows * columns > MAX_BLOCK_PIXELS:
                raise SceneError(f"its header claims blocks of {columns:,} x {rows:,} px")
            return Level(index, dataset.width, dataset.height, (columns, rows))

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        window = Window.from_slices(rows, columns)
        pixels = np.empty((window.height, window.width, len(self._indexes)), self._dtype)
        valid = None
        with self._handle(level.number) as dataset:
            dataset.read(self._indexes, window=window, out=pixels.transpose(2, 0, 1))
            if self._has_mask:
                valid = dataset.read_masks(self._indexes[0], window=window) > 0
        if self._has_alpha:
            pixels, valid = np.ascontiguousarray(pixels[..., :-1]), pixels[..., -1] > 0
        if self._palette is not None:
            pixels = self._palette.take(pixels[..., 0], axis=0, mode="clip")
        return pixels, valid

    def close(self) -> None:
        for handles in self._idle.values():
            while handles:
                handles.pop().close()

    @contextmanager
    def _handle(self, index: int) -> Iterator[DatasetReader]:
        with gdal.environment(direct=self._direct and index == 0):
            try:
                dataset = self._idle[index].pop()
            except IndexError:
                options = {"overview_level": index - 1} if index else {}
                dataset = gdal.open_dataset(self._path, **options)
            try:
                yield dataset
            except gdal.GDAL_ERRORS as error:
                raise SceneError(f"truncated or damaged: {gdal.cause(error)}") from error
            finally:
                self._idle[index].append(dataset)


def _one_strip(dataset: DatasetReader) -> bool:
    """GDAL presents a TIFF's single large strip as rows, of which only the first has a place."""
    if dataset.driver != "GTiff" or dataset.block_shapes[0][1] < dataset.width:
        return False
    placed = [dataset.get_tag_item(f"BLOCK_OFFSET_0_{n}", "TIFF", bidx=1) for n in (0, 1)]
    return placed[0] is not None and placed[1] is None


def _colour_names(dataset: DatasetReader) -> list[str]:
    """Each band's colour. Descriptions come first, since writers tag RGB by default."""
    described = [(text or "").strip().lower() for text in dataset.descriptions]
    if all(colour in described for colour in COLOURS):
        return described
    return [colour.name for colour in dataset.colorinterp]


def _palette(dataset: DatasetReader, band: int) -> Array:
    """Colours [N, 3], black where transparent or nodata."""
    colours = np.array(list(dataset.colormap(band).values()), np.uint8)
    hidden = (colours[:, 3] == 0) | (np.arange(len(colours)) == dataset.nodatavals[band - 1])
    return colours[:, :3] * ~hidden[:, None]
