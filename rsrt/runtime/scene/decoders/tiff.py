"""The tiles or strips of a TIFF: plain, DEFLATE by ISA-L, JPEG by libjpeg-turbo, and LZW.

GDAL also takes each block apart by band, which for these costs as much as decoding it.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeAlias

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime import native
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.cells import cells_under
from rsrt.runtime.scene.decoders.inflating import InflateError, inflater
from rsrt.runtime.scene.decoders.jpeg import decode_jpeg
from rsrt.runtime.scene.decoders.lzw import unpack_lzw
from rsrt.runtime.scene.decoders.predictor import running_sums

_SMALLEST = 2**12  # pixels in a block; smaller ones cost more in Python than is saved
_LARGEST_STRIP = 2**20  # pixels; a window may cut a larger one, which GDAL would keep
_AT_ONCE = 2**18  # pixels of strips that are decoded together
_JPEG_TOLERANCE = 4.0  # mean grey levels between two libraries, which upsample colour differently

# Fills part [H, W, C] of a larger array from the stored blocks that lie one below another in it.
Decode: TypeAlias = Callable[[Sequence[memoryview], Array], None]
# Gives the bytes of blocks, when told how many each holds, and all together.
Unpack: TypeAlias = Callable[[Sequence[memoryview], int, int], bytes | memoryview | Array]


def block_decoder(path: Path, dataset: gdal.Dataset) -> "BlockDecoder | None":
    structure, (rows, columns) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    packed = dataset.count in (1, 3, 4) and (
        dataset.count == 1 or structure["INTERLEAVE"] == "PIXEL"
    )
    tiled = columns < dataset.width
    sized = _SMALLEST <= rows * columns <= (math.inf if tiled else _LARGEST_STRIP)
    if not (packed and sized) or dataset.dtypes[0] not in ("uint8", "uint16", "int16"):
        return None
    compression, predictor = structure.get("COMPRESSION", ""), structure.get("PREDICTOR", "1")
    if compression == ("YCbCr JPEG" if dataset.count == 3 else "JPEG") and dataset.count < 4:
        tables = bytes.fromhex(dataset.get_tag_item("JPEGTABLES", "TIFF", bidx=1) or "ffd8ffd9")
        usable = tiled and rows * columns >= 4 * _SMALLEST
        return (
            BlockDecoder(path, partial(_decode_jpeg, tables), _JPEG_TOLERANCE) if usable else None
        )
    pixels = dataset.width * dataset.height
    unpack = {"": _joined, "DEFLATE": _inflate, "LZW": unpack_lzw}.get(compression)
    if not unpack or predictor not in ("1", "2"):
        return None
    if unpack is unpack_lzw and not native.pays(pixels):
        return None
    place = partial(_summed, pixels) if predictor == "2" else _copy
    return BlockDecoder(path, partial(_decode_packed, unpack, place, rows), 0)


class BlockDecoder:
    """Is held to GDAL until a block with some detail has agreed, since a TIFF has many more tags
    that bear on its pixels (byte order, odd depths, colour spaces) than are asked about here."""

    def __init__(self, path: Path, decode: Decode, tolerance: float) -> None:
        self._path, self._decode, self._tolerance = path, decode, tolerance
        self._agrees: bool | None = None

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        if self._agrees is False:
            return None
        height, width = dataset.block_shapes[0]
        striped = width == dataset.width
        cells = cells_under((columns.start, rows.start, columns.stop, rows.stop), (width, height))
        (top, left), (bottom, right) = cells[0], cells[-1]
        shape = ((bottom + 1 - top) * height, (right + 1 - left) * width, dataset.count)
        pixels = np.empty(shape, dataset.dtypes[0])
        if striped:  # the last strip is not padded, as a tile is
            pixels = pixels[: dataset.height - top * height]
        together = max(_AT_ONCE // (height * width), 1) if striped else 1
        try:
            with self._path.open("rb", buffering=0) as file:
                for row, column in cells[::together]:
                    part = pixels[(row - top) * height :, (column - left) * width :]
                    self._fill(part[: together * height, :width], file, dataset, row, column)
            pixels = pixels[rows.start % height :, columns.start % width :]
            return pixels[: rows.stop - rows.start, : columns.stop - columns.start]
        except InflateError as error:  # GDAL lets some such damage pass
            if self._agrees:
                raise SceneError(
                    f"truncated or damaged: a block does not inflate: {error}"
                ) from error
        except (OSError, ValueError):
            pass
        return None

    def _fill(
        self, pixels: Array, file: BinaryIO, dataset: gdal.Dataset, row: int, column: int
    ) -> None:
        """With the block at that `row` and `column`, and any below it that there is room for."""
        height, width = dataset.block_shapes[0]
        top, left = row * height, column * width
        places = [_place(dataset, row + n, column) for n in range(math.ceil(len(pixels) / height))]
        if places == [(0, 0)] and width < dataset.width:
            # Sparse, unless the index is cut short: one pixel's read tells which.
            pixels[0] = dataset.read(window=((top, top + 1), (left, left + 1))).ravel()
            pixels[1:] = pixels[0]
            return
        self._decode(_stored(file, places, most=4 * pixels.size + 2**16), pixels)
        if not self._agrees:
            rows = top, min(top + len(pixels), dataset.height)
            theirs = dataset.read(window=(rows, (left, min(left + width, dataset.width))))
            self._compare(pixels[: theirs.shape[1], : theirs.shape[2]], theirs.transpose(1, 2, 0))

    def _compare(self, ours: Array, theirs: Array) -> None:
        ours, theirs = np.ascontiguousarray(ours), np.ascontiguousarray(theirs)
        if (
            self._agrees is False
            or cv2.norm(ours, theirs, cv2.NORM_L1) > self._tolerance * ours.size
        ):
            self._agrees = False
            raise ValueError("it is stored in some other way")
        if theirs[::4, ::4].std() > 2 * self._tolerance:
            self._agrees = True


def _place(dataset: gdal.Dataset, row: int, column: int) -> tuple[int, int]:
    """A block's offset and size in the file."""
    offset, size = (
        int(dataset.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", bidx=1) or 0)
        for key in ("OFFSET", "SIZE")
    )
    return offset, size


def _stored(file: BinaryIO, places: Sequence[tuple[int, int]], most: int) -> list[memoryview]:
    """The blocks at `places`, in one read of at `most` so many bytes."""
    start, stop = min(offset for offset, _ in places), max(map(sum, places))
    if stop - start > most or not all(map(all, places)):
        raise ValueError("the blocks are scattered, or missing")
    file.seek(start)
    if len(data := memoryview(file.read(stop - start))) < stop - start:
        raise ValueError("a block is cut short")
    return [data[offset - start : offset - start + size] for offset, size in places]


def _decode_packed(
    unpack: Unpack,
    place: Callable[[Array, Array], None],
    rows: int,
    blocks: Sequence[memoryview],
    out: Array,
) -> None:
    content = unpack(blocks, rows * out[0].nbytes, out.nbytes)
    place(np.frombuffer(content, out.dtype, out.size).reshape(out.shape), out)


def _inflate(blocks: Sequence[memoryview], each: int, total: int) -> bytes | memoryview:
    parts = []
    for block in blocks:
        parts.append((stream := inflater()).decompress(block, each + 1))
        if not stream.eof:
            raise InflateError("its data does not end where it should")
    return _joined(parts, each, total)


def _joined(blocks: Sequence[bytes | memoryview], each: int, total: int) -> bytes | memoryview:
    if any(len(block) != each for block in blocks[:-1]) or len(blocks[-1]) > each:
        raise ValueError("a block is of another size")
    return b"".join(blocks) if len(blocks) > 1 else blocks[0]


def _summed(pixels: int, steps: Array, out: Array) -> None:
    """Native loops are loaded only now, when the engines can start meanwhile."""
    running_sums(steps, out, native.pays(pixels))


def _copy(values: Array, out: Array) -> None:
    out[:] = values


def _decode_jpeg(tables: bytes, blocks: Sequence[memoryview], out: Array) -> None:
    (tile,) = blocks
    out[:] = decode_jpeg(tables[:-2] + tile[2:], out.shape[2]).reshape(out.shape)
