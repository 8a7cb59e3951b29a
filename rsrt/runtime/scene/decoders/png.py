"""A PNG from top to bottom, in strips.

ISA-L inflates several times as fast as zlib. Undoing the row filters needs compiled code, so each
strip is handed to OpenCV's libpng as a small PNG that is not compressed.
"""

import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.decoders.inflating import InflateError, crc32, inflater

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KINDS = {0: (0, 1), 2: (2, 3), 3: (0, 1), 6: (6, 4)}  # colour type -> as passed on, and its bands
_TO_RGB = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
_PIECE = 2**18  # bytes read at once
_STRIP = 2**20  # bytes unfiltered at once, which stay in the cache


def row_decoder(path: Path, dataset: gdal.Dataset) -> "RowDecoder | None":
    with path.open("rb") as file:
        depth, kind, _, _, interlaced = file.read(29)[24:]
    if interlaced or depth < 8 or kind not in _KINDS or _KINDS[kind][1] != dataset.count:
        return None
    return RowDecoder(path, dataset.width, depth, *_KINDS[kind])


class RowDecoder:
    def __init__(self, path: Path, width: int, depth: int, kind: int, bands: int) -> None:
        self._path, self._width, self._depth, self._kind = path, width, depth, kind
        self._shape, self._dtype = (width, bands), np.dtype(f"u{depth // 8}")
        self._line = 1 + width * bands * depth // 8  # bytes, with the filter's
        self._lock = threading.Lock()
        self._row: int | None = None  # the next one

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        with self._lock:
            if self._row is None or rows.start < self._row:
                self._row, self._above = 0, bytes(self._line)
                self._pieces, self._stream = _pixel_data(self._path), inflater()
            out = np.empty((rows.stop - rows.start, *self._shape), self._dtype)
            try:
                while self._row < rows.stop:
                    passing = self._row < rows.start
                    end = rows.start if passing else rows.stop
                    strip = self._strip(min(_STRIP // self._line + 1, end - self._row))
                    if not passing:
                        out[self._row - rows.start :][: len(strip)] = strip
                    self._row += len(strip)
                if self._row == dataset.height:  # the last chunk's checksum is yet to come
                    list(self._pieces)
            except (OSError, ValueError, StopIteration, struct.error, InflateError):
                self._row = None
                return None
            return out[:, columns]

    def _strip(self, count: int) -> Array:
        """The next `count` rows. The row above goes first, since the filters refer to it."""
        parts, wanted = [self._above], count * self._line
        while wanted:
            part = self._stream.decompress(self._stream.unconsumed_tail, wanted)
            parts.append(part or self._stream.decompress(next(self._pieces), wanted))
            wanted -= len(parts[-1])
        lines = b"".join(parts)
        if max(lines[:: self._line]) > 4:
            raise ValueError("no such filter")
        header = struct.pack(">IIBBxxx", self._width, count + 1, self._depth, self._kind)
        chunks = {b"IHDR": header, b"IDAT": zlib.compress(lines, 0), b"IEND": b""}
        parts = [_SIGNATURE]
        for name, data in chunks.items():
            checksum = crc32(data, crc32(name))
            parts += [struct.pack(">I", len(data)), name, data, struct.pack(">I", checksum)]
        pixels = cv2.imdecode(np.frombuffer(b"".join(parts), np.uint8), cv2.IMREAD_UNCHANGED)
        if pixels is None:
            raise ValueError("libpng refuses it")
        if pixels.ndim == 3:
            cv2.cvtColor(pixels, _TO_RGB[pixels.shape[2]], pixels)
        self._above = b"\0" + pixels[-1].astype(self._dtype.newbyteorder(">")).tobytes()
        return pixels[1:].reshape(count, *self._shape)


def _pixel_data(path: Path) -> Iterator[bytes]:
    """The content of the IDAT chunks, in pieces. No file is open between them."""
    place, checksum, left = len(_SIGNATURE), 0, 0
    while True:
        parts: list[bytes] = []
        with path.open("rb") as file:
            file.seek(place)
            for _ in range(64):  # chunks are often only 8 kB
                if not left:
                    left, name = struct.unpack(">I4s", file.read(8))
                    if name == b"IEND":
                        yield b"".join(parts)
                        return
                    checksum = crc32(name)
                data = file.read(min(left, _PIECE))
                left, checksum = left - len(data), crc32(data, checksum)
                if (left and not data) or (
                    not left and file.read(4) != struct.pack(">I", checksum)
                ):
                    raise ValueError("a chunk is cut short or damaged")
                parts += [data] * (name == b"IDAT")
                if len(data) == _PIECE:
                    break
            place = file.tell()
        yield b"".join(parts)
