"""The tiles of a TIFF, in DEFLATE by ISA-L and in JPEG by OpenCV's libjpeg-turbo.

GDAL also takes each tile apart by band, which for these costs as much as decoding it.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.cells import assemble, cells_under
from rsrt.runtime.scene.decoders.inflating import InflateError, inflater

_RUN = 16  # pixels; a tile's width is a multiple of this
_SMALLEST = 128 * 128  # pixels in a tile; smaller ones cost more in Python than is saved
_JPEG_TOLERANCE = 4.0  # mean grey levels between two libraries, which upsample colour differently


def tile_decoder(path: Path, dataset: gdal.Dataset) -> "TileDecoder | None":
    structure, (rows, columns) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    packed = dataset.count in (1, 3, 4) and (
        dataset.count == 1 or structure["INTERLEAVE"] == "PIXEL"
    )
    tiled = columns < dataset.width and not columns % _RUN and rows * columns >= _SMALLEST
    if not (packed and tiled) or dataset.dtypes[0] not in ("uint8", "uint16", "int16"):
        return None
    compression, predictor = structure.get("COMPRESSION", ""), structure.get("PREDICTOR", "1")
    if compression == "DEFLATE" and predictor in ("1", "2"):
        shape, dtype = (rows, columns, dataset.count), np.dtype(dataset.dtypes[0])
        return TileDecoder(path, partial(_inflate, shape, dtype, predictor == "2"), 0)
    if compression == ("YCbCr JPEG" if dataset.count == 3 else "JPEG") and dataset.count < 4:
        tables = bytes.fromhex(dataset.get_tag_item("JPEGTABLES", "TIFF", bidx=1) or "ffd8ffd9")
        return TileDecoder(path, partial(_decode_jpeg, tables), _JPEG_TOLERANCE)
    return None


class TileDecoder:
    """Is held to GDAL until a tile with some detail has agreed, since a TIFF has many more tags
    that bear on its pixels (byte order, odd depths, colour spaces) than are asked about here."""

    def __init__(self, path: Path, decode: Callable[[bytes], Array], tolerance: float) -> None:
        self._path, self._decode, self._tolerance = path, decode, tolerance
        self._agrees: bool | None = None

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        window, tile = (columns.start, rows.start, columns.stop, rows.stop), dataset.block_shapes[0]
        tiles = ((cell, self._tile(dataset, *cell)) for cell in cells_under(window, tile[::-1]))
        try:
            return None if self._agrees is False else assemble(window, tile[::-1], tiles)
        except InflateError as error:  # GDAL lets some such damage pass
            if self._agrees:
                raise SceneError(
                    f"truncated or damaged: a tile does not inflate: {error}"
                ) from error
        except (OSError, ValueError, cv2.error):
            pass
        return None

    def _tile(self, dataset: gdal.Dataset, row: int, column: int) -> Array:
        offset, size = (
            int(dataset.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", bidx=1) or 0)
            for key in ("OFFSET", "SIZE")
        )
        shape = (*dataset.block_shapes[0], dataset.count)
        if size > 4 * np.prod(shape) + 2**16 or bool(offset) != bool(size):
            raise ValueError("the tile's place is absurd")
        window = dataset.block_window(1, row, column)
        if not size:  # sparse, unless the index is cut short: one pixel's read tells which
            corner = dataset.read(
                window=((window.row_off, window.row_off + 1), (window.col_off, window.col_off + 1))
            )
            return np.tile(corner.reshape(1, 1, -1), (1, shape[1], 1)).repeat(shape[0], axis=0)
        with self._path.open("rb", buffering=0) as file:
            file.seek(offset)
            data = file.read(size)
        if len(data) < size:
            raise ValueError("the tile is cut short")
        pixels = self._decode(data).reshape(shape)
        if not self._agrees:
            theirs = dataset.read(window=window).transpose(1, 2, 0)
            ours = np.ascontiguousarray(pixels[: window.height, : window.width])
            gap = cv2.norm(ours, np.ascontiguousarray(theirs), cv2.NORM_L1) / ours.size
            if self._agrees is False or gap > self._tolerance:
                self._agrees = False
                raise ValueError("it is stored in some other way")
            if theirs[::4, ::4].std() > 2 * self._tolerance:
                self._agrees = True
        return pixels


def _inflate(shape: tuple[int, int, int], dtype: np.dtype, predicted: bool, data: bytes) -> Array:
    size = int(np.prod(shape)) * dtype.itemsize
    stream = inflater()
    content = stream.decompress(data, size + 1)
    if not stream.eof:
        raise InflateError("its data does not end where it should")
    pixels = np.frombuffer(content, dtype).reshape(shape)
    return running_sums(pixels) if predicted else pixels


def running_sums(steps: Array) -> Array:
    """Along each row of `steps` [H, W, C], wrapping around.

    NumPy's own goes a value at a time. Transposed, and in runs, whole rows are added at once.
    """
    height, width, bands = steps.shape
    runs: Array = cv2.transpose(steps).reshape(width // _RUN, _RUN, -1)
    for n in range(1, _RUN):
        runs[:, n] += runs[:, n - 1]
    for n in range(1, len(runs)):
        runs[n] += runs[n - 1, -1]
    return cv2.transpose(runs.reshape(width, height, bands))


def _decode_jpeg(tables: bytes, data: bytes) -> Array:
    if not data.rstrip(b"\0").endswith(b"\xff\xd9"):
        raise ValueError("the tile does not end")
    pixels = cv2.imdecode(np.frombuffer(tables[:-2] + data[2:], np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("it is no JPEG")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, pixels) if pixels.ndim == 3 else pixels
