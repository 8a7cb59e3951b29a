"""A PNG from top to bottom, with a faster inflater than zlib's."""

import struct
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rsrt.arrays import Array
from rsrt.errors import SceneError
from rsrt.runtime import native
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.decoders.inflating import InflateError
from rsrt.runtime.scene.decoders.row_filters import SIGNATURE, unfilter
from rsrt.runtime.scene.decoders.zlib_stream import inflated

_BANDS = {0: 1, 2: 3, 3: 1, 6: 4}  # by colour type
_CHECKSUM = 4  # bytes after each chunk
_PIECE = 2**20  # bytes read at once
_STRIP = 2**21  # bytes inflated at once, which stay in the cache


def row_decoder(path: Path, dataset: gdal.Dataset) -> "RowDecoder | None":
    with path.open("rb") as file:
        depth, kind, _, _, interlaced = file.read(29)[24:]
    if interlaced or depth < 8 or _BANDS.get(kind) != dataset.count:
        return None
    return RowDecoder(path, np.zeros((dataset.width, dataset.count), f"u{depth // 8}"))


class RowDecoder:
    def __init__(self, path: Path, blank: Array) -> None:
        """`blank` [W, C] is a row of zeros."""
        self._path, self._blank, self._lock = path, blank, threading.Lock()
        self._row: int | None = None  # the next one

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        natively = native.pays(dataset.width * dataset.height)
        with self._lock:
            if self._row is None or rows.start < self._row:
                self._row, self._above, self._unused = 0, self._blank, self._blank[:0]
                lots = inflated(_pixel_data(self._path), _STRIP, natively)
                self._lines = _lines(lots, 1 + self._blank.nbytes)
            out = np.empty((rows.stop - rows.start, *self._blank.shape), self._blank.dtype)
            try:
                while self._row < rows.stop:
                    first = self._row - rows.start  # earlier rows are overwritten
                    self._row += self._fill(out[first:] if first >= 0 else out[:-first], natively)
                if self._row == dataset.height:
                    for _ in self._lines:  # on to the checksum
                        pass
            except InflateError as error:  # GDAL stops short of the stream's checksum
                self._row = None
                raise SceneError(
                    f"truncated or damaged: its pixels do not inflate: {error}"
                ) from error
            except (OSError, ValueError, EOFError, StopIteration):
                self._row = None
                return None
            return out[:, columns]

    def _fill(self, room: Array, natively: bool) -> int:
        """Put the next few rows at the top of `room`, and say how many."""
        ready = self._unused if len(self._unused) else next(self._lines)
        lines, self._unused = ready[: len(room)], ready[len(room) :]
        unfilter(lines, self._above, strip := room[: len(lines)], natively)
        self._above = strip[-1].copy()
        return len(lines)


def _lines(lots: Iterator[Array], length: int) -> Iterator[Array]:
    """The stored lines [N, length], some at a time. Only one that straddles two lots is copied."""
    begun = np.zeros(0, np.uint8)
    for lot in lots:
        lacking = -len(begun) % length
        begun, lot = np.concatenate([begun, lot[:lacking]]), lot[lacking:]
        if len(begun) % length:
            continue
        whole = len(lot) - len(lot) % length
        yield from (part.reshape(-1, length) for part in (begun, lot[:whole]) if len(part))
        begun = lot[whole:].copy()  # so that the lot is let go


def _pixel_data(path: Path) -> Iterator[list[memoryview]]:
    """The content of the IDAT chunks, in pieces. No file is open between them.

    Chunks are often only 8 kB, and a call for each would have the threads queue for the GIL. So
    their checksums are passed over; the stream has one of its own.
    """
    place, left, name = len(SIGNATURE) - _CHECKSUM, 0, b""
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
            return
        place += used
        yield parts
