"""A baseline JPEG in strips, by libjpeg-turbo.

That is far faster than GDAL, but decodes only whole files. So each strip is made into one.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import simplejpeg

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.scene import gdal
from rsrt.runtime.scene.decoders.jpeg_scan import MEANS_TABLE, Place, Scan, lookup

_START, _END = b"\xff\xd8", b"\xff\xd9"
_BASELINE, _HUFFMAN, _SCAN, _INTERVAL = 0xC0, 0xC4, 0xDA, 0xDD
_KEPT = (0xDB, 0xE0, 0xEE)  # quantisation, and the JFIF and Adobe headers that name the colours
_PASSED_AT_ONCE = 2**22  # pixels, on the way to a strip


def strip_decoder(path: Path, dataset: gdal.Dataset) -> "StripDecoder | None":
    if not native.pays(dataset.width * dataset.height):
        return None
    try:
        return StripDecoder(path)
    except (OSError, ValueError, LookupError, struct.error):
        return None


class StripDecoder:
    def __init__(self, path: Path) -> None:
        self._path, self._header, interval = path, _START, 0
        segments, tables = {}, dict[int, bytes]()
        with path.open("rb") as file:
            for marker, content in _segments(file):
                segments[marker] = content
                self._header += _segment(marker, content) * (marker in _KEPT)
                tables |= _huffman_tables(content) if marker == _HUFFMAN else {}
            self._places = {0: Place(file.tell())}  # by row of units
        self._frame, scan = segments[_BASELINE], segments[_SCAN]
        depth, self._height, width, parts = struct.unpack_from(">BHHB", self._frame)
        if (
            (depth, parts) not in ((8, 1), (8, 3))
            or scan[1:-3:2] != self._frame[6::3]
            or scan[-3:] != b"\0\x3f\0"
        ):
            raise ValueError("it is not grey or colour, in one scan")
        if _INTERVAL in segments:
            (interval,) = struct.unpack(">H", segments[_INTERVAL])

        sampling = [divmod(own, 16) for own in self._frame[7::3]] if parts > 1 else [(1, 1)]
        across, down = np.array(sampling).T
        self._unit_rows = 8 * int(down.max())
        self._abreast = math.ceil(width / (8 * across.max()))
        self._passed_at_once = _PASSED_AT_ONCE // (width * self._unit_rows) + 1
        self._bytes_a_row = path.stat().st_size * self._unit_rows / self._height  # a guess

        chosen = [(own >> 4, 16 | own & 15) for own in scan[2:-3:2]]
        lookups = [[lookup(tables[key], key < 16) for key in keys] for keys in chosen]
        self._scan = Scan(np.array(lookups), np.repeat(np.arange(parts), across * down), interval)
        written = (bytes([key]) + (MEANS_TABLE if key < 16 else tables[key]) for key in tables)
        self._tail = _segment(_HUFFMAN, b"".join(written)) + _segment(_SCAN, scan)
        self._declined = False

    def read(self, dataset: gdal.Dataset, rows: slice, columns: slice) -> Array | None:
        if self._declined:
            return None
        first, last = rows.start // self._unit_rows, math.ceil(rows.stop / self._unit_rows)
        top, bottom = first * self._unit_rows, min(last * self._unit_rows, self._height)
        frame = _segment(_BASELINE, struct.pack(">BH", 8, bottom - top) + self._frame[3:])
        try:
            while (known := max(row for row in list(self._places) if row <= first)) < first:
                self._cut(known, min(known + self._passed_at_once, first))
            content = b"".join([self._header, frame, self._tail, self._cut(first, last), _END])
            strip = decode_jpeg(content, dataset.count)
        except (OSError, ValueError):  # GDAL will say what is wrong
            self._declined = True
            return None
        return strip[rows.start - top : rows.stop - top, columns]

    def _cut(self, first: int, last: int) -> bytes:
        """The coded data of those rows of units."""
        start, size = self._places[first], int(1.3 * self._bytes_a_row * (last - first)) + 2**12
        with self._path.open("rb") as file:
            while True:
                file.seek(start.offset)
                stored = file.read(size)
                if cut := self._scan.cut(stored, start, (last - first) * self._abreast):
                    break
                if len(stored) < size:
                    raise ValueError("it is cut short")
                size *= 4
        coded, self._places[last] = cut
        self._bytes_a_row = len(coded) / (last - first)
        return coded


def decode_jpeg(content: bytes, bands: int) -> Array:
    """[H, W, bands]. Where libjpeg would warn and make up pixels, this is a ValueError."""
    return simplejpeg.decode_jpeg(content, "GRAY" if bands == 1 else "RGB", strict=True)


def _segments(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each marker and its content, up to the coded data."""
    file.seek(len(_START))
    marker = 0
    while marker != _SCAN:
        lead, marker, length = struct.unpack(">BBH", file.read(4))
        if lead != 0xFF or marker == 0xFF or length < 2:
            raise ValueError("there is something between its segments")
        yield marker, file.read(length - 2)


def _segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def _huffman_tables(content: bytes) -> dict[int, bytes]:
    """By number, which is below 16 for those of the means."""
    tables = {}
    while content:
        end = 17 + sum(content[1:17])
        tables[content[0]], content = content[1:end], content[end:]
    return tables
