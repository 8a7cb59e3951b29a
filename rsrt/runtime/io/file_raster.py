"""Pixels from an image file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.image import Image
from rsrt.runtime.io.raster import Level, interleaved, planes
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

MAX_BLOCK_PIXELS = 2**30  # GDAL holds a whole block in memory
# To look up a TIFF's coordinate system, each thread would open PROJ's database for itself.
_PIXELS_ONLY = {"GDAL_GEOREF_SOURCES": "PAM"}


class FileRaster:
    """Reads windows from several threads, each through a handle of its own."""

    def __init__(
        self, image: Image, dataset: gdal.Dataset, chosen: Sequence[int], alpha: int | None = None
    ) -> None:
        """`dataset` is `image` opened, and stays the caller's. Bands count from 0."""
        self._image, self.extent = image, image.extent
        self.compressed, self.sequential = image.storage.compressed, image.storage.sequential
        self._idle: defaultdict[int, list[gdal.Dataset]] = defaultdict(list)  # by level
        self._failure: SceneError | None = None  # or each read in line would wait on a dead server
        self._levels = {0: self._level_of(dataset, 0)}
        # That reads up to three times as fast, but would pass over missing strips in silence.
        self._direct = dataset.driver == "GTiff" and not (image.storage.striped or self.compressed)

        first = chosen[0]
        self._indexes = [band + 1 for band in (*chosen, *([] if alpha is None else [alpha]))]
        self._has_alpha = alpha is not None
        self._has_mask = dataset.mask_flag_enums[first] == [MaskFlags.per_dataset]
        fills = dataset.tags().get("NODATA_VALUES", "").replace(",", " ").split()
        self._fill = [float(fills[n]) for n in chosen] if len(fills) == dataset.count else None
        kinds = [dataset.dtypes[band - 1] for band in self._indexes]
        self.dtype = np.result_type(*("complex64" if "complex" in k else k for k in kinds))
        self._mixed = len(set(kinds)) > 1

        self._palette = None
        self.nodata: float | None = dataset.nodatavals[first]
        if dataset.colorinterp[first] == ColorInterp.palette and self.dtype.kind == "u":
            self._palette, self.nodata = _palette(dataset, first + 1), None
        bits = dataset.tags(first + 1, ns="IMAGE_STRUCTURE").get("NBITS")
        self.display_ready = self._palette is not None or (self.dtype == np.uint8 and not bits)
        self.bands = len(chosen) if self._palette is None else 3

        self._white = None  # what a white-is-zero image's values are taken from
        if "MINISWHITE" in dataset.tags(ns="IMAGE_STRUCTURE") and self._palette is None:
            full = 2 ** int(bits or 8 * self.dtype.itemsize) - 1
            self._white = {"u": full, "i": -1}.get(self.dtype.kind, 1)
            self.nodata = None if self.nodata is None else self._white - self.nodata

        # An OVERVIEW_FILE tag may name any file, and averaging complex samples cancels them out.
        trusted = not dataset.tags(ns="OVERVIEWS") and self.dtype.kind != "c"
        self.reductions: Sequence[int] = [1, *(dataset.overviews(first + 1) if trusted else [])]
        self.averaged = image.storage.averaged
        self._scaled = dataset.driver == "JPEG" and trusted and len(self.reductions) == 1
        if self._scaled:  # libjpeg can leave out the fine detail as it decodes
            self.reductions, self.averaged = (
                [1, *(n for n in (2, 4, 8) if max(dataset.shape) >= 1024 * n // 2)],
                True,
            )
            for index, step in enumerate(self.reductions):
                width, height = (math.ceil(side / step) for side in dataset.shape[::-1])
                self._levels[index] = Level(index, width, height, (width, 1))

    def level(self, index: int) -> Level:
        if index not in self._levels:
            with self._handle(index) as dataset:
                self._levels[index] = self._level_of(dataset, index)
        return self._levels[index]

    def read(self, level: Level, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        window = Window.from_slices(rows, columns)
        with self._handle(0 if self._scaled else level.number) as dataset:
            pixels = self._pixels(dataset, level, window)
        masks = [self._mask(level, window)] if self._has_mask else []
        if self._has_alpha:
            masks.append(pixels[..., -1] > 0)
            pixels = planes(pixels, range(pixels.shape[2] - 1))
        if self._fill:
            masks.append(
                np.logical_or.reduce([pixels[..., n] != v for n, v in enumerate(self._fill)])
            )
        if self._palette is not None:
            pixels = self._palette.take(pixels[..., 0], axis=0, mode="clip")
        if self._white is not None:
            pixels = self.dtype.type(self._white) - pixels
        return pixels, np.logical_and.reduce(masks) if masks else None

    def close(self) -> None:
        for handles in list(self._idle.values()):
            with suppress(IndexError):  # popping is what is safe beside other threads
                while True:
                    handles.pop().close()

    def _pixels(self, dataset: gdal.Dataset, level: Level, window: Window) -> Array:
        """[H, W, C]. GDAL reads planes faster than it interleaves them."""
        there = self._in_full(level, window) if self._scaled else window
        bands = np.empty((len(self._indexes), window.height, window.width), self.dtype)
        if self._mixed:  # rasterio reads only one type at a time
            bands[:] = [dataset.read(index, window=there) for index in self._indexes]
        else:
            dataset.read(self._indexes, window=there, out=bands)
        return interleaved(bands)

    def _mask(self, level: Level, window: Window) -> Array:
        """Asked of the full resolution: GDAL then uses the mask's overviews, if it has any."""
        there, shape = self._in_full(level, window), (window.height, window.width)
        with self._handle(0) as dataset:
            return dataset.read_masks(self._indexes[0], window=there, out_shape=shape) > 0

    def _in_full(self, level: Level, window: Window) -> Window:
        """`window` of `level`, at the full resolution."""
        full = self._levels[0]
        across, down = full.width / level.width, full.height / level.height
        left, top, width, height = window.flatten()
        return Window(left * across, top * down, width * across, height * down)

    def _level_of(self, dataset: gdal.Dataset, index: int) -> Level:
        rows, columns = dataset.block_shapes[0]
        if dataset.driver == "VRT":  # what counts is how its sources are stored
            columns, rows = self._image.storage.block
            columns = dataset.width if self._image.storage.striped else columns
        if rows * columns > MAX_BLOCK_PIXELS:
            raise SceneError(f"its header claims blocks of {columns:,} x {rows:,} px")
        return Level(index, dataset.width, dataset.height, (columns, rows))

    @contextmanager
    def _handle(self, index: int) -> Iterator[gdal.Dataset]:
        if self._failure:
            raise SceneError(*self._failure.args)
        direct = {"GTIFF_DIRECT_IO": "YES"} if self._direct and index == 0 else {}
        with gdal.environment({**self._image.settings, **_PIXELS_ONLY, **direct}):
            try:
                dataset = self._idle[index].pop()
            except IndexError:
                if self.sequential and not self._has_mask:
                    self.close()  # each level of a progressive JPEG would hold all of it
                dataset = self._image.open(index)
            try:
                with gdal.refusing_lost_pixels():
                    yield dataset
            except gdal.GDAL_ERRORS as error:
                self._failure = self._image.failure(error)
                raise self._failure from error
            finally:
                self._idle[index].append(dataset)


def _palette(dataset: gdal.Dataset, band: int) -> Array:
    """Colours [N, 3], black where transparent or nodata."""
    colours = np.array(list(dataset.colormap(band).values()), np.uint8)
    hidden = (colours[:, 3] == 0) | (np.arange(len(colours)) == dataset.nodatavals[band - 1])
    return colours[:, :3] * ~hidden[:, None]
