"""DEFLATE's blocks, inflated by a native loop that can pause anywhere, as libdeflate cannot.

After Deutsch, "DEFLATE Compressed Data Format Specification version 1.3".
"""

from typing import Any

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.native.words import load_word, store_word
from rsrt.runtime.scene.decoders.huffman import (
    DISTANCES,
    END,
    INVALID,
    LITERALS,
    LONG,
    LONGEST,
    MEANINGS,
    ROOM_SHAPE,
    ROOT,
    SYMBOLS,
    TABLE_SIZE,
    WIDTHS,
    fill_table,
    list_symbols,
    long_place,
)

WINDOW = 2**15  # bytes that a match may reach back
SLACK = 1024  # bytes that a step may touch beyond a limit; a header or a match has fewer
_AT_HEADER, _IN_STORED, _IN_CODED, FINISHED, DAMAGED, _UNCOMPILED = range(6)  # stages

_BIT, _WRITTEN, _STAGE, _NEXT_STAGE, _STORED = range(5)  # in the state
_ROOT_MASK, _DISTANCE_ROOT, _WIDTH_ROOT = (1 << ROOT) - 1, 8, 7
_MOST_TIMES = 138  # that a header repeats a width
_WIDTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)


class Blocks:
    """Those of one stream."""

    def __init__(self) -> None:
        self._state, self._widths = np.zeros(5, np.int64), np.zeros(WIDTHS + _MOST_TIMES, np.int64)
        self._tables = np.empty(2 * TABLE_SIZE, np.int64)  # of symbols, and then of distances
        self._room = np.empty(ROOM_SHAPE, np.int64)

    def inflate(self, data: Array, bit: int, out: Array) -> tuple[int, int, int]:
        """From that `bit` of `data` into `out`, which starts with the `WINDOW` last written, until
        either has only `SLACK` left. Returns the stage, the next bit, and the next place in `out`.

        A match may reach back before the stream's start. That fault is left to its checksum.
        """
        self._state[_BIT], self._state[_WRITTEN] = bit, WINDOW
        stage = _inflate(data, out, self._state, self._widths, self._tables, self._room, MEANINGS)
        return stage, int(self._state[_BIT]), int(self._state[_WRITTEN])


def compiles() -> bool:
    nothing = np.zeros(0, np.uint8)
    return Blocks().inflate(nothing, 0, nothing)[0] != _UNCOMPILED


@native.instead_of(lambda *_: _UNCOMPILED)
def _inflate(
    data: Array,
    out: Array,
    state: Array,
    widths: Array,
    tables: Array,
    room: Array,
    meanings: Array,
) -> int:
    stage, limit, stop = state[_STAGE], len(data) - SLACK, len(out) - SLACK
    while stage < FINISHED and state[_BIT] >> 3 < limit and state[_WRITTEN] < stop:
        if stage == _AT_HEADER:
            stage = _read_header(data, state, widths, tables, room, meanings)
        elif stage == _IN_STORED:
            stage = _copy_stored(data, limit, out, stop, state)
        else:
            stage = _decode(data, limit, out, stop, state, tables)
    state[_STAGE] = stage
    return stage


def _take(data: Array, state: Array, count: int) -> int:
    bit = state[_BIT]
    state[_BIT] = bit + count
    return np.int64(load_word(data, bit >> 3)) >> (bit & 7) & (1 << count) - 1


def _read_header(
    data: Array, state: Array, widths: Array, tables: Array, room: Array, meanings: Array
) -> int:
    """Of a block that is stored, or has the fixed codes, or states its own."""
    header = _take(data, state, 3)
    state[_NEXT_STAGE], kind = FINISHED if header & 1 else _AT_HEADER, header >> 1
    if kind == 0:
        state[_BIT] += -state[_BIT] & 7
        state[_STORED] = size = _take(data, state, 16)
        return _IN_STORED if size ^ _take(data, state, 16) == 0xFFFF else DAMAGED
    symbols, count = DISTANCES, WIDTHS
    if kind == 1:
        for n in range(count):
            widths[n] = 5 if n >= symbols else 9 if 144 <= n < 256 else 7 if 256 <= n < 280 else 8
    elif kind == 2:
        symbols = 257 + _take(data, state, 5)
        count = symbols + 1 + _take(data, state, 5)
        stated = 4 + _take(data, state, 4)
        for n in range(len(_WIDTH_ORDER)):
            widths[_WIDTH_ORDER[n]] = _take(data, state, 3 if n < stated else 0)
        if not list_symbols(widths[: len(_WIDTH_ORDER)], meanings[WIDTHS:], room):
            return DAMAGED
        fill_table(tables, _WIDTH_ROOT, room)
        if not _read_widths(data, state, tables, widths, count):
            return DAMAGED
    if kind == 3 or not list_symbols(widths[:symbols], meanings[SYMBOLS:], room):
        return DAMAGED
    fill_table(tables, ROOT, room)
    if not list_symbols(widths[symbols:count], meanings[DISTANCES:], room):
        return DAMAGED
    fill_table(tables[TABLE_SIZE:], _DISTANCE_ROOT, room)
    return _IN_CODED


def _read_widths(data: Array, state: Array, table: Array, widths: Array, count: int) -> bool:
    """Whether there are just `count` of them."""
    done = 0
    while done < count:
        entry = table[_take(data, state, _WIDTH_ROOT)]
        state[_BIT] += (entry & 0xFF) - _WIDTH_ROOT
        width, times = entry >> 16 & 0xFFFF, 1
        if entry & INVALID or (width == 16 and not done):
            return False
        if width > LONGEST:  # the last again, or zeros
            least, extra = (11, 7) if width == 18 else (3, width - 14)
            times = least + _take(data, state, extra)
            width = widths[done - 1] if width == 16 else 0
        for n in range(times):
            widths[done + n] = width
        done += times
    return done == count


def _copy_stored(data: Array, limit: int, out: Array, stop: int, state: Array) -> int:
    at, written = state[_BIT] >> 3, state[_WRITTEN]
    count = min(state[_STORED], limit - at, stop - written)
    for n in range(0, count, 8):
        store_word(out, written + n, load_word(data, at + n))
    state[_BIT], state[_WRITTEN] = 8 * (at + count), written + count
    state[_STORED] -= count
    return _IN_STORED if state[_STORED] else state[_NEXT_STAGE]


def _decode(data: Array, limit: int, out: Array, stop: int, state: Array, tables: Array) -> int:
    """`bits` are the stream's next. The low six bits of `held` say how many precede byte `at`.

    Each filling gives 64: enough for four entries of literals or a match, and to look up the next.
    """
    u = np.uint64
    i: Any = np.int64  # to Numba, that is an int
    at, held, written = (state[_BIT] >> 3) + 7, 56 - (state[_BIT] & 7), state[_WRITTEN]
    bits, stage, end = load_word(data, at - 7) >> u(56 - held), _IN_CODED, limit + 8
    entry = tables[i(bits) & _ROOT_MASK]
    while at < end and written < stop:
        bits, at, held = _filled(data, bits, at, held)
        if entry & LITERALS:
            for _ in range(4):
                bits, held = bits >> u(entry & 63), held - entry
                store_word(out, written, entry >> 32)
                written += entry >> 8 & 0xFF
                entry = tables[i(bits) & _ROOT_MASK]
                if not entry & LITERALS:
                    break
            else:
                continue
            bits, at, held = _filled(data, bits, at, held)

        if entry & (LONG | END | INVALID):
            if entry & LONG:
                entry = tables[u(long_place(i(bits), ROOT))]
            if entry & LITERALS:  # it is long, so three more might not leave enough
                bits, held = bits >> u(entry & 63), held - entry
                store_word(out, written, entry >> 32)
                entry, written = tables[i(bits) & _ROOT_MASK], written + 1
                continue
            if entry & (END | INVALID):
                held, stage = held - entry, state[_NEXT_STAGE] if entry & END else DAMAGED
                break

        length = _number(i(bits), entry)
        bits, held = bits >> u(entry & 63), held - entry
        entry = tables[TABLE_SIZE + (i(bits) & (1 << _DISTANCE_ROOT) - 1)]
        if entry & (LONG | INVALID):
            if entry & LONG:
                entry = tables[u(TABLE_SIZE + long_place(i(bits), _DISTANCE_ROOT))]
            if entry & INVALID:
                stage = DAMAGED
                break
        distance = _number(i(bits), entry)
        bits, held = bits >> u(entry & 63), held - entry
        entry = tables[i(bits) & _ROOT_MASK]
        _repeat(out, written, distance, length)
        written += length
    state[_BIT], state[_WRITTEN] = 8 * at - (held & 63), written
    return stage


def _filled(data: Array, bits: np.uint64, at: int, held: int) -> tuple[np.uint64, int, int]:
    return bits | load_word(data, at) << np.uint64(held & 63), at + (~held >> 3 & 7), held | 56


def _number(bits: int, entry: int) -> int:
    """The length or distance that `entry` gives, with its extra `bits`."""
    return (entry >> 16 & 0xFFFF) + ((bits & (1 << (entry & 63)) - 1) >> (entry >> 32 & 63))


def _repeat(out: Array, at: int, distance: int, length: int) -> None:
    """Of each word that is copied, only the first `distance` bytes are sure to be right."""
    word, step = load_word(out, at - distance), min(distance, 8)
    if distance == 1:
        word, step = (word & np.uint64(0xFF)) * np.uint64(0x0101010101010101), 8
    store_word(out, at, word)
    done = step
    while done < length:
        store_word(out, at + done, word if distance == 1 else load_word(out, at + done - distance))
        done += step
