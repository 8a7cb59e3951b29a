"""TIFF's LZW. Every string in its table has been written before, so the table only says where."""

from collections.abc import Sequence

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.native.words import load_word, store_word

_CLEAR, _END, _CODES = 256, 257, 4096
_STRIDE = 8  # bytes that are copied at once, whatever the length of a string


def unpack_lzw(blocks: Sequence[memoryview], each: int, total: int) -> Array:
    """`total` bytes, of which all `blocks` but the last give `each`."""
    data = np.frombuffer(b"".join([*blocks, bytes(3)]), np.uint8)
    ends = np.cumsum([len(block) for block in blocks], dtype=np.int64)
    out = np.empty(_CLEAR + total + _STRIDE, np.uint8)
    out[:_CLEAR] = table = np.arange(_CLEAR)  # so that a single byte is a string like any other
    starts, lengths = np.zeros(_CODES + 1, np.uint64), np.ones(_CODES + 1, np.int64)
    starts[:_CLEAR] = table
    if _unpack(data, ends, each, out, starts, lengths) != total:
        raise ValueError("it does not unpack to its size")
    return out[_CLEAR : _CLEAR + total]


@native.instead_of(lambda *_: -1)  # which leaves it to GDAL
def _unpack(data: Array, ends: Array, each: int, out: Array, starts: Array, lengths: Array) -> int:
    """How many bytes were written before the end, or the first fault."""
    u = np.uint64  # Numba tests a signed index for being negative
    bit, written = 0, _CLEAR
    for end in ends:
        stop, last_bit = min(written + each, len(out) - _STRIDE), 8 * end
        width, free = 9, _END + 1
        while written < stop:
            if bit + width > last_bit:
                return -1
            at = u(bit >> 3)
            bits = data[at] << 16 | data[at + u(1)] << 8 | data[at + u(2)]
            code = int(bits) >> (24 - width - (bit & 7)) & (1 << width) - 1
            bit += width
            if code == _CLEAR:
                width, free = 9, _END + 1
                continue
            if code == _END or code >= free:
                return -1
            start, length, place = starts[u(code)], lengths[u(code)], u(written)
            if written + length > stop:
                return -1
            if length <= _STRIDE and code != free - 1:
                store_word(out, written, load_word(out, start))
            else:
                for n in range(length):
                    out[place + u(n)] = out[start + u(n)]
            # The next entry is this string and the byte that will follow it.
            if free < _CODES:
                starts[u(free)], lengths[u(free)] = written, length + 1
                free += 1
                width += free >> width & 1 if width < 12 else 0
            written += length
        bit = last_bit
    return written - _CLEAR
