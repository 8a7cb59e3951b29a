"""The orientation tag of a picture, which GDAL reports only for JPEG."""

import io
import struct
import zlib
from collections.abc import Callable
from typing import IO, Any

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.entry import Entry

_ORIENTATION = 274
_TAIL = 2**17  # bytes at the end of a PNG in which a late chunk is sought


def read_orientation(entry: Entry, dataset: gdal.Dataset) -> int:
    """From 1, upright, to 8. A damaged tag is ignored, as viewers do."""
    try:
        if dataset.driver in _READERS:
            with entry.open() as file:
                found = _READERS[dataset.driver](file)
        else:
            found = int(dataset.tags().get("EXIF_Orientation", 1))
    except (struct.error, ValueError, OverflowError):
        return 1
    return found if 1 <= found <= 8 else 1


def _in_tiff(file: IO[bytes]) -> int:
    header = file.read(16)
    order = "<" if header.startswith(b"II") else ">"
    big = b"+" in header[2:4]
    start, count, field = ("8xQ", "Q", "HHQ8s") if big else ("4xI", "H", "HHI4s")
    file.seek(min(struct.unpack_from(order + start, header)[0], 2**40))
    for _ in range(min(_take(file, order + count)[0], 4096)):
        tag, kind, _, value = _take(file, order + field)
        if tag == _ORIENTATION:
            return struct.unpack_from(order + ("I" if kind == 4 else "H"), value)[0]
    return 1


def _in_png(file: IO[bytes]) -> int:
    file.seek(8)
    while (chunk := _take(file, ">I4s"))[1] != b"IDAT":
        if chunk[1] == b"eXIf":
            return _in_block(file.read(chunk[0]))
        file.seek(chunk[0] + 4, io.SEEK_CUR)
    file.seek(max(file.seek(0, io.SEEK_END) - _TAIL, 0))  # walking the pixels would be slow
    before, name, rest = file.read().rpartition(b"eXIf")
    length = int.from_bytes(before[-4:], "big")
    sound = rest[length : length + 4] == zlib.crc32(name + rest[:length]).to_bytes(4, "big")
    return _in_block(rest[:length]) if name and sound else 1


def _in_webp(file: IO[bytes]) -> int:
    file.seek(12)
    while (chunk := _take(file, "<4sI"))[0] != b"EXIF":
        file.seek(chunk[1] + chunk[1] % 2, io.SEEK_CUR)
    return _in_block(file.read(chunk[1]))


def _in_block(exif: bytes) -> int:
    return _in_tiff(io.BytesIO(exif.removeprefix(b"Exif\0\0")))


def _take(file: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


_READERS: dict[str, Callable[[IO[bytes]], int]] = {
    "GTiff": _in_tiff,
    "PNG": _in_png,
    "WEBP": _in_webp,
}
