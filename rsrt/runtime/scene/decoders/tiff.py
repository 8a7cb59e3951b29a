"""The tiles of a TIFF, in DEFLATE by ISA-L and in JPEG by OpenCV's libjpeg-turbo.

GDAL also takes each tile apart by band, which for these costs as much as decoding it.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.cells import cells_under
from rsrt.runtime.scene.decoders.inflating import InflateError, inflater
from rsrt.runtime.scene.decoders.predictor import RUN, running_sums

_SMALLEST = 128 * 128  # pixels in a tile; smaller ones cost more in Python than is saved
_JPEG_TOLERANCE = 4.0  # mean grey levels between two libraries, which upsample colour differently

# Fills a tile [H, W, C], which is part of a larger array, from its stored bytes.
Decode: TypeAlias = Callable[[bytes, Array], None]


def tile_decoder(path: Path, dataset: gdal.Dataset) -> "TileDecoder | None":
    structure, (rows, columns) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    packed = dataset.count in (1, 3, 4) and (
        dataset.count == 1 or structure["INTERLEAVE"] == "PIXEL"
    )
    tiled = columns < dataset.width and not columns % RUN and rows * columns >= _SMALLEST
    if not (packed and tiled) or dataset.dtypes[0] not in ("uint8", "uint16", "int16"):
        return None
    compression, predictor = structure.get("COMPRESSION", ""), structure.get("PREDICTOR", "1")
    if compression == "DEFLATE" and predictor in ("1", "2"):
        return TileDecoder(path, partial(_inflate, predictor == "2"), 0)
    if compression == ("YCbCr JPEG" if dataset.count == 3 else "JPEG") and dataset.count < 4:
        tables = bytes.fromhex(dataset.get_tag_item("JPEGTABLES", "TIFF", bidx=1) or "ffd8ffd9")
        return TileDecoder(path, partial(_decode_jpeg, tables), _JPEG_TOLERANCE)
    return None


class TileDecoder:
    """Is held to GDAL until a tile with some detail has agreed, since a TIFF has many more tags
    that bear on its pixels (byte order, odd depths, colour spaces) than are asked about here."""

    def __init__(self, path: Path, decode: Decode, tolerance: float) -> None:
        self._path, self._decode, self._tolerance = path, decode, tolerance
        self._agrees: bool | None = None

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        if self._agrees is False:
            return None
        height, width = dataset.block_shapes[0]
        cells = cells_under((columns.start, rows.start, columns.stop, rows.stop), (width, height))
        (top, left), (bottom, right) = cells[0], cells[-1]
        shape = (bottom + 1 - top, height, right + 1 - left, width, dataset.count)
        tiles = np.empty(shape, dataset.dtypes[0])
        try:
            with self._path.open("rb", buffering=0) as file:
                for row, column in cells:
                    self._fill(tiles[row - top, :, column - left], file, dataset, row, column)
            pixels = tiles.reshape(shape[0] * height, -1, dataset.count)
            pixels = pixels[rows.start % height :, columns.start % width :]
            return pixels[: rows.stop - rows.start, : columns.stop - columns.start]
        except InflateError as error:  # GDAL lets some such damage pass
            if self._agrees:
                raise SceneError(
                    f"truncated or damaged: a tile does not inflate: {error}"
                ) from error
        except (OSError, ValueError, cv2.error):
            pass
        return None

    def _fill(
        self, pixels: Array, file: BinaryIO, dataset: gdal.Dataset, row: int, column: int
    ) -> None:
        offset, size = (
            int(dataset.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", bidx=1) or 0)
            for key in ("OFFSET", "SIZE")
        )
        if size > 4 * pixels.size + 2**16 or bool(offset) != bool(size):
            raise ValueError("the tile's place is absurd")
        if not size:  # sparse, unless the index is cut short: one pixel's read tells which
            top, left = row * pixels.shape[0], column * pixels.shape[1]
            pixels[0] = dataset.read(window=((top, top + 1), (left, left + 1))).ravel()
            pixels[1:] = pixels[0]
            return
        file.seek(offset)
        if len(data := file.read(size)) < size:
            raise ValueError("the tile is cut short")
        self._decode(data, pixels)
        if not self._agrees:
            window = dataset.block_window(1, row, column)
            theirs = dataset.read(window=window).transpose(1, 2, 0)
            ours = np.ascontiguousarray(pixels[: window.height, : window.width])
            gap = cv2.norm(ours, np.ascontiguousarray(theirs), cv2.NORM_L1) / ours.size
            if self._agrees is False or gap > self._tolerance:
                self._agrees = False
                raise ValueError("it is stored in some other way")
            if theirs[::4, ::4].std() > 2 * self._tolerance:
                self._agrees = True


def _inflate(predicted: bool, data: bytes, out: Array) -> None:
    stream = inflater()
    content = stream.decompress(data, out.nbytes + 1)
    if not stream.eof:
        raise InflateError("its data does not end where it should")
    pixels = np.frombuffer(content, out.dtype).reshape(out.shape)
    if predicted:
        running_sums(pixels, out)
    else:
        out[:] = pixels


def _decode_jpeg(tables: bytes, data: bytes, out: Array) -> None:
    if not data.rstrip(b"\0").endswith(b"\xff\xd9"):
        raise ValueError("the tile does not end")
    pixels = cv2.imdecode(np.frombuffer(tables[:-2] + data[2:], np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("it is no JPEG")
    if pixels.ndim == 3:
        cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, pixels)
    out[:] = pixels.reshape(out.shape)
