"""Undoing a PNG's row filters, each of which stores a byte less a guess from its neighbours.

Most need compiled code. Without native loops, the rows are handed to OpenCV's libpng as a small PNG
that is not compressed.
"""

import struct

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.scene.decoders.inflating import adler32, crc32
from rsrt.runtime.scene.decoders.predictor import running_sums

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_NONE, _LEFT, _ABOVE, _MEAN, _PAETH = range(5)
_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}  # by bands
_TO_RGB = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
_LONGEST_BLOCK = 0xFFFF  # bytes


def unfilter(lines: Array, above: Array, out: Array, natively: bool) -> None:
    """Fill `out` [H, W, C] from `lines` [H, 1 + N] of bytes, which follow the row `above` [W, C].

    Each line starts with the number of its filter.
    """
    if lines[:, 0].max() > _PAETH:
        raise ValueError("no such filter")
    if out.itemsize == 1 and (lines[:, 0] == _LEFT).all():  # as OpenCV writes them
        running_sums(lines[:, 1:].reshape(out.shape), out, natively)
        return
    over = above.astype(stored := out.dtype.newbyteorder(">")).view(np.uint8).ravel()
    rows = out.view(np.uint8).reshape(len(out), -1)
    if not (natively and _unfilter_loop(lines, over, rows, out[0, 0].nbytes)):
        _by_libpng([b"\0" + over.tobytes(), lines.ravel().data], out)
    elif not stored.isnative:
        out.byteswap(inplace=True)


@native.instead_of(lambda *_: False)
def _unfilter_loop(lines: Array, over: Array, rows: Array, step: int) -> int:
    """`step` is the bytes of a pixel."""
    for y in range(len(lines)):
        kind, line, row = lines[y, 0], lines[y, 1:], rows[y]
        for x in range(step):  # the first pixel has zeros to its left
            guess = over[x] // 2 if kind == _MEAN else over[x]
            row[x] = line[x] + (0 if kind <= _LEFT else guess)
        rest, upper, into = line[step:], over[step:], row[step:]
        if kind == _PAETH:
            for x in range(len(rest)):
                left, up, corner = np.int64(row[x]), np.int64(upper[x]), np.int64(over[x])
                # Whichever of the three is nearest to left + up - corner, in two comparisons.
                low, high, pull = min(left, up), max(left, up), 3 * corner - left - up
                into[x] = rest[x] + (high if pull <= low else low if pull >= high else corner)
        elif kind in (_LEFT, _MEAN):
            for x in range(len(rest)):
                into[x] = rest[x] + (row[x] if kind == _LEFT else (row[x] + upper[x]) >> 1)
        else:
            for x in range(len(rest)):
                into[x] = rest[x] + (upper[x] if kind == _ABOVE else 0)
        over = row
    return True


def _by_libpng(parts: list[bytes | memoryview], out: Array) -> None:
    """`parts` are the lines of the row above `out`, and then its own."""
    height, width, bands = out.shape
    header = struct.pack(">IIBBxxx", width, height + 1, 8 * out.itemsize, _COLOUR_TYPES[bands])
    pixels = cv2.imdecode(np.frombuffer(_stored(header, parts), np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("libpng refuses it")
    if bands > 1:
        cv2.cvtColor(pixels, _TO_RGB[bands], pixels)
    out[:] = pixels[1:].reshape(out.shape)


def _stored(header: bytes, parts: list[bytes | memoryview]) -> bytearray:
    """A PNG whose lines are `parts` joined, in DEFLATE's blocks of no compression."""
    blocks: list[bytes | memoryview] = [b"\x78\x01"]
    checksum = 1
    for part in (memoryview(own) for own in parts):
        checksum = adler32(part, checksum)
        for start in range(0, len(part), _LONGEST_BLOCK):
            block = part[start : start + _LONGEST_BLOCK]
            blocks += [struct.pack("<xHH", len(block), len(block) ^ 0xFFFF), block]
    blocks.append(b"\x01\x00\x00\xff\xff" + struct.pack(">I", checksum))
    head = SIGNATURE + _chunk(b"IHDR", header) + struct.pack(">I", sum(map(len, blocks)))
    file = bytearray().join([head, b"IDAT", *blocks])
    file += struct.pack(">I", crc32(memoryview(file)[len(head) :])) + _chunk(b"IEND")
    return file


def _chunk(name: bytes, data: bytes = b"") -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", crc32(name + data))
