"""Signs of damage that GDAL passes over, or would meet only in a part that is never searched."""

import struct
from collections.abc import Callable
from typing import IO

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.entry import Entry
from rsrt.utils.errors import SceneError

_END_OF_IMAGE, _START_OF_SCAN = b"\xff\xd9", b"\xff\xda"


def check_whole(entry: Entry, dataset: gdal.Dataset) -> None:
    if dataset.driver in _CHECKS and not _CHECKS[dataset.driver](entry, dataset):
        raise SceneError("truncated or damaged, as by a copy that did not finish: it has no end")


def _tiff_is_whole(entry: Entry, dataset: gdal.Dataset) -> bool:
    rows, columns = dataset.block_shapes[0]
    last = f"{(dataset.width - 1) // columns}_{(dataset.height - 1) // rows}"
    span = (
        dataset.get_tag_item(f"BLOCK_{key}_{last}", "TIFF", bidx=dataset.count)
        for key in ("OFFSET", "SIZE")
    )
    return not entry.is_plain or sum(int(number or 0) for number in span) <= entry.size()


def _jpeg_is_whole(entry: Entry, dataset: gdal.Dataset) -> bool:
    """libjpeg takes a tail of zeros for pixels. A thumbnail's end comes before the first scan."""
    with entry.open() as file:
        file.read(2)
        while (marker := _next_marker(file)) not in (_START_OF_SCAN, b""):
            file.read(max(int.from_bytes(file.read(2), "big") - 2, 0))
        last = marker[-1:]
        while block := file.read(2**20):
            if _END_OF_IMAGE in last + block:
                return True
            last = block[-1:]
    return False


def _next_marker(file: IO[bytes]) -> bytes:
    pair = file.read(2)
    while len(pair) == 2 and (pair[0] != 0xFF or pair[1] in (0, 0xFF)):
        pair = pair[1:] + file.read(1)
    return pair if len(pair) == 2 else b""


def _jpeg_2000_is_whole(entry: Entry, dataset: gdal.Dataset) -> bool:
    if entry.suffix != ".jp2" or not entry.is_plain:
        return True
    with entry.open() as content:
        start, end = 0, entry.size()
        while len(box := content.read(16)) == 16:
            length, kind, long = struct.unpack(">I4sQ", box)
            start += max({0: end - start, 1: long}.get(length, length), 8)
            if kind == b"jp2c":  # the pixels
                content.seek(min(start, end) - 2)
                return start <= end and content.read(2) == _END_OF_IMAGE
            content.seek(min(start, end))
    return True


_CHECKS: dict[str, Callable[[Entry, gdal.Dataset], bool]] = {
    "GTiff": _tiff_is_whole,
    "JPEG": _jpeg_is_whole,
    "JP2OpenJPEG": _jpeg_2000_is_whole,
}
