"""A PNG from top to bottom, in strips.

ISA-L inflates several times as fast as zlib. Undoing most row filters needs compiled code, so a
strip is handed to OpenCV's libpng as a small PNG that is not compressed.
"""

import struct
import threading
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime import native
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.decoders.inflating import InflateError, adler32, crc32, inflater
from rsrt.runtime.scene.decoders.predictor import running_sums

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KINDS = {0: (0, 1), 2: (2, 3), 3: (0, 1), 6: (6, 4)}  # colour type -> as passed on, and its bands
_TO_RGB = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
_SUB, _PAETH = 1, 4  # row filters: by the pixel to the left, and the last that there is
_CHECKSUM = 4  # bytes after each chunk
_PIECE = 2**20  # bytes read at once
_STRIP = 2**21  # bytes unfiltered at once, which stay in the cache


def row_decoder(path: Path, dataset: gdal.Dataset) -> "RowDecoder | None":
    with path.open("rb") as file:
        depth, kind, _, _, interlaced = file.read(29)[24:]
    if interlaced or depth < 8 or kind not in _KINDS or _KINDS[kind][1] != dataset.count:
        return None
    natively = native.pays(dataset.width * dataset.height)
    return RowDecoder(path, dataset.width, depth, *_KINDS[kind], natively)


class RowDecoder:
    def __init__(
        self, path: Path, width: int, depth: int, kind: int, bands: int, natively: bool
    ) -> None:
        self._path, self._width, self._depth, self._kind = path, width, depth, kind
        self._shape, self._dtype = (width, bands), np.dtype(f"u{depth // 8}")
        self._line = 1 + width * bands * depth // 8  # bytes, with the filter's
        self._natively, self._lock = natively, threading.Lock()
        self._row: int | None = None  # the next one

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        with self._lock:
            if self._row is None or rows.start < self._row:
                self._row, self._above = 0, bytes(self._line)
                self._pieces, self._stream = _pixel_data(self._path), inflater()
            out = np.empty((rows.stop - rows.start, *self._shape), self._dtype)
            try:
                while self._row < rows.stop:
                    first = self._row - rows.start  # earlier rows are overwritten
                    room = out[first:] if first >= 0 else out[:-first]
                    self._fill(strip := room[: _STRIP // self._line + 1])
                    self._row += len(strip)
                while self._row == dataset.height and not self._stream.eof:  # to the checksum
                    self._inflate(1)
            except InflateError as error:  # GDAL stops short of the stream's checksum
                self._row = None
                raise SceneError(
                    f"truncated or damaged: its pixels do not inflate: {error}"
                ) from error
            except (OSError, ValueError, EOFError, StopIteration):
                self._row = None
                return None
            return out[:, columns]

    def _inflate(self, most: int) -> bytes:
        return self._stream.decompress(
            next(self._pieces) if self._stream.needs_input else b"", most
        )

    def _fill(self, strip: Array) -> None:
        """With the next rows."""
        filters: set[int] = set()
        parts, wanted = [], len(strip) * self._line
        while wanted:
            parts.append(self._inflate(wanted))
            filters.update(parts[-1][wanted % self._line :: self._line])
            wanted -= len(parts[-1])
        if max(filters) > _PAETH:
            raise ValueError("no such filter")
        if filters == {_SUB} and self._depth == 8:  # as OpenCV writes them
            lines = np.frombuffer(b"".join(parts), np.uint8).reshape(len(strip), -1)
            running_sums(lines[:, 1:].reshape(strip.shape), strip, self._natively)
        else:  # the row above goes first, since the filters refer to it
            strip[:] = self._unfiltered([self._above, *parts], len(strip) + 1)[1:]
        self._above = b"\0" + strip[-1].astype(self._dtype.newbyteorder(">")).tobytes()

    def _unfiltered(self, parts: list[bytes], count: int) -> Array:
        header = struct.pack(">IIBBxxx", self._width, count, self._depth, self._kind)
        pixels = cv2.imdecode(np.frombuffer(_stored(header, parts), np.uint8), cv2.IMREAD_UNCHANGED)
        if pixels is None:
            raise ValueError("libpng refuses it")
        if pixels.ndim == 3:
            cv2.cvtColor(pixels, _TO_RGB[pixels.shape[2]], pixels)
        return pixels.reshape(count, *self._shape)


def _stored(header: bytes, parts: list[bytes]) -> bytearray:
    """A PNG whose filtered rows are `parts` joined, in DEFLATE's blocks of no compression."""
    blocks: list[bytes | memoryview] = [b"\x78\x01"]
    checksum = 1
    for part in (memoryview(own) for own in parts):
        checksum = adler32(part, checksum)
        for block in (part[start : start + 0xFFFF] for start in range(0, len(part), 0xFFFF)):
            blocks += [struct.pack("<xHH", len(block), len(block) ^ 0xFFFF), block]
    blocks.append(b"\x01\x00\x00\xff\xff" + struct.pack(">I", checksum))
    start = _SIGNATURE + _chunk(b"IHDR", header) + struct.pack(">I", sum(map(len, blocks)))
    file = bytearray().join([start, b"IDAT", *blocks, bytes(_CHECKSUM), end := _chunk(b"IEND")])
    place = len(file) - len(end) - _CHECKSUM
    struct.pack_into(">I", file, place, crc32(memoryview(file)[len(start) : place]))
    return file


def _chunk(name: bytes, data: bytes = b"") -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", crc32(name + data))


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
