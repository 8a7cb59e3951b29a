"""Cutting a run of units out of a baseline JPEG's coded data, so that it stands alone.

A unit (an MCU) is a few 8 x 8 blocks of each component. Nothing marks where one starts, and each
block's mean is stored less that of the block before. So all codes are walked and copied, and the
means are written afresh. Every coefficient stays as it was.
"""

from typing import NamedTuple

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native

# The Huffman table of the means that are written: each size is its own code, in four bits.
MEANS_TABLE = bytes([0, 0, 0, 12, *[0] * 12, *range(12)])

_RESTART = 0xD0  # the first of eight markers, which take turns
_SLACK = 72  # words; more than a block can take
_QUICK = 10  # bits; codes so short have a table that stays in the cache
_DAMAGED, _SHORT = -1, -2
_BIT, _UNITS, _RESTARTS, _MEANS = range(4)  # places in the loop's state


class Place(NamedTuple):
    """Where a unit starts."""

    offset: int  # in the file
    bit: int = 0
    units: int = 0  # before it
    means: tuple[int, ...] = (0, 0, 0)  # of each component's last block


class Scan(NamedTuple):
    tables: Array  # [components, 2, N]: the `lookup` of the means, and of the other coefficients
    blocks: Array  # the component of each block in a unit
    interval: int  # units between restart markers, or 0

    def cut(self, stored: bytes, start: Place, units: int) -> tuple[bytes, Place] | None:
        """The coded data of `units`, and the place after them; None if `stored` is too short."""
        data, stuffed, ends = _unstuffed(np.frombuffer(stored, np.uint8))
        words = np.pad(data, (0, -len(data) % 4 + 4 * _SLACK)).view(">u4").astype(np.uint32)
        out = np.empty(len(words) + units * len(self.blocks) // 2, np.uint32)
        state = np.array([start.bit, start.units, 0, *start.means, 0, 0, 0], np.int64)
        count = _copy(words, 8 * len(data), *self, units, state, out)
        if count == _SHORT and not ends:
            return None
        if count < 0:
            raise ValueError("its codes make no sense, or end too soon")
        bit, done, restarts, *means = state[: _MEANS + 3].tolist()
        zeros = int(np.searchsorted(stuffed, bit // 8))
        if np.count_nonzero(data[: bit // 8] == 0xFF) - zeros != restarts:
            raise ValueError("a restart is out of place")
        coded = out[: count // 4 + 1].astype(">u4").view(np.uint8)[:count]
        coded = np.insert(coded, np.flatnonzero(coded == 0xFF) + 1, 0)
        return coded.tobytes(), Place(start.offset + bit // 8 + zeros, bit % 8, done, tuple(means))


def _unstuffed(stored: Array) -> tuple[Array, Array, bool]:
    """Coded data without the zero that follows each 0xFF; the bytes of it that had one; and whether
    it ends within `stored`, which it does at any marker but a restart."""
    leads = np.flatnonzero(stored[:-1] == 0xFF)
    ends = leads[(stored[leads + 1] != 0) & (stored[leads + 1] >> 3 != _RESTART >> 3)]
    stored = stored[: ends[0] if len(ends) else None]
    leads = leads[leads + 1 < len(stored)]
    leads = leads[stored[leads + 1] == 0]
    data = np.delete(stored, leads + 1)
    if not len(ends):
        data = data[:-1]  # which may be half of a marker
    return data, leads - np.arange(len(leads)), bool(len(ends))


def lookup(table: bytes, of_means: bool) -> Array:
    """What any 16 bits begin with, after the same for any `_QUICK` bits; 0 where that is no code.

    The low byte is the length of the code with its value. The high one is the length of that value
    for a mean, and else the number of coefficients that it covers.
    """
    lengths = np.repeat(np.arange(1, 17), list(table[:16]))
    runs, sizes = np.divmod(np.frombuffer(table[16:], np.uint8).astype(int), 16)
    covered = np.where((sizes > 0) | (runs == 15), runs + 1, 64)
    entries = lengths + sizes + 256 * (sizes if of_means else covered)
    parts = []
    for bits in (_QUICK, 16):
        own = np.repeat(entries[lengths <= bits], 2 ** (bits - lengths[lengths <= bits]))
        parts.append(np.pad(own, (0, 2**bits - len(own))))
    return np.concatenate(parts).astype(np.uint16)


@native.instead_of(lambda *_: _DAMAGED)  # which leaves it to GDAL
def _copy(
    words: Array,
    end: int,
    tables: Array,
    blocks: Array,
    interval: int,
    units: int,
    state: Array,
    out: Array,
) -> int:
    """How many bytes were written. `words` hold `end` bits, and `state` is moved on."""
    u, i = np.uint64, np.int64  # Numba tests a signed index for being negative
    bit, written = state[_BIT], state[_MEANS + 3 :]
    held, spare, filled = i(0), i(0), i(0)  # `spare` bits of `held` follow `filled` words
    for unit in range(state[_UNITS], state[_UNITS] + units):
        if interval and unit and unit % interval == 0:
            bit = (bit + 7) & -8
            pair = i(words[u(bit >> 5)]) << 32 | i(words[u((bit >> 5) + 1)])
            if pair >> 48 - (bit & 31) & 0xFFFF != 0xFF00 + _RESTART + (unit // interval - 1) % 8:
                return _DAMAGED if bit + 16 <= end else _SHORT
            bit, state[_RESTARTS] = bit + 16, state[_RESTARTS] + 1
            state[_MEANS] = state[_MEANS + 1] = state[_MEANS + 2] = 0
        for part in blocks:
            covered = i(0)
            while covered < 64:
                pair = i(words[u(bit >> 5)]) << 32 | i(words[u((bit >> 5) + 1)])
                ahead = pair >> 32 - (bit & 31) & 0xFFFFFFFF
                entry = tables[u(part), u(covered > 0), u(ahead >> 32 - _QUICK)]
                if not entry:
                    entry = tables[u(part), u(covered > 0), u((1 << _QUICK) + (ahead >> 16))]
                    if not entry:
                        return _DAMAGED if bit + 16 <= end else _SHORT
                length, size = i(entry) & 255, i(entry) >> 8
                code = ahead >> 32 - length
                bit += length
                if covered:
                    covered += size
                else:  # a value of `size` bits that starts with 0 is negative
                    value = code & (1 << size) - 1
                    state[_MEANS + part] += value if 2 * value >> size else value + 1 - (1 << size)
                    value, written[part] = (
                        state[_MEANS + part] - written[part],
                        state[_MEANS + part],
                    )
                    if abs(value) >> 11:
                        return _DAMAGED if bit <= end else _SHORT
                    covered, size = i(1), i(0)
                    while abs(value) >> size:
                        size += 1
                    length, code = 4 + size, size << size | (value - (value < 0)) & (1 << size) - 1
                held, spare = held << length | code, spare + length
                out[u(filled)] = held >> (spare & 31)  # which counts only once it is whole
                filled, spare = filled + (spare >> 5), spare & 31
            if bit > end:
                return _SHORT
    out[u(filled)] = (held + 1 << 32 - spare) - 1  # padded with ones
    state[_BIT], state[_UNITS] = bit, state[_UNITS] + units
    return int(4 * filled + (spare + 7) // 8)
