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
from rsrt.errors import SceneError
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.decoders.inflating import InflateError, crc32, inflater

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KINDS = {0: (0, 1), 2: (2, 3), 3: (0, 1), 6: (6, 4)}  # colour type -> as passed on, and its bands
_TO_RGB = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
_CHECKSUM = 4  # bytes after each chunk
_PIECE = 2**20  # bytes read at once
_STRIP = 2**21  # bytes unfiltered at once, which stay in the cache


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
                while self._row == dataset.height and not self._stream.eof:  # to the checksum
                    self._stream.decompress(self._stream.unconsumed_tail or next(self._pieces), 1)
            except InflateError as error:  # GDAL stops short of the stream's checksum
                self._row = None
                raise SceneError(
                    f"truncated or damaged: its pixels do not inflate: {error}"
                ) from error
            except (OSError, ValueError, StopIteration):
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
    """The content of the IDAT chunks, in pieces. No file is open between them.

    Chunks are often only 8 kB, and a call for each would have the threads queue for the GIL. So
    their checksums are passed over; the stream has one of its own.
    """
    place, left, name = len(_SIGNATURE) - _CHECKSUM, 0, b""
    while name != b"IEND":
        with path.open("rb", buffering=0) as file:
            file.seek(place)
            block, used, parts = memoryview(file.read(_PIECE)), 0, []
        while used < len(block) and name != b"IEND":
            if not left:
                if used + _CHECKSUM + 8 > len(block):
                    break
                left, name = struct.unpack_from(">I4s", block, used + _CHECKSUM)
                used += _CHECKSUM + 8
            data = block[used : used + left]
            left, used = left - len(data), used + len(data)
            parts += [data] * (name == b"IDAT")
        if not used:
            raise ValueError("it is cut short")
        place += used
        yield b"".join(parts)
