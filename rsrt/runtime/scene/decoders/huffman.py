"""DEFLATE's codes as tables, for a native loop.

The next bits of the stream index a table. From its lowest bit up, an entry holds:

    8 bits   how many bits of the stream it uses
    8 bits   how many literals it gives, and the flags
    16 bits  a length or a distance, to which extra bits are to be added
    32 bits  the literals or, if there are none, how many bits precede the extra ones

Filtered pixels are mostly literals of a few bits, so an entry gives up to four at once.
"""

from itertools import accumulate

import numpy as np

from rsrt.arrays import Array

LONGEST = 15  # bits of a code
LITERAL, LITERALS = 1 << 8, 7 << 8  # one of them, and their count
LONG, END, INVALID = 1 << 11, 1 << 12, 1 << 13  # flags
ROOT = 11  # bits that index a table, at most
TABLE_SIZE = (1 << ROOT) + (1 << LONGEST)  # with the second table, for the codes that are `LONG`

# Rows of the room that tables are built in. Symbols, and runs of literals, are listed shortest
# first, each by its code and its entry. The other two rows say where each width begins.
_FIRSTS, _CODES, _ENTRIES, _RUN_FIRSTS, _RUN_CODES, _RUN_ENTRIES = range(6)
ROOM_SHAPE = 6, 2 << ROOT


def _ranges(first: int, extras: list[int]) -> list[int]:
    """Entries for ranges that follow one another, each with so many extra bits."""
    starts = accumulate((1 << extra for extra in extras), initial=first)
    return [start << 16 | extra for start, extra in zip(starts, extras, strict=False)]


# The entries of the three alphabets, but for the bits of their codes, and where each starts.
SYMBOLS, DISTANCES, WIDTHS = 0, 288, 320
MEANINGS = np.array(
    [
        *(LITERAL | literal << 32 for literal in range(256)),
        *(END, *_ranges(3, [max(n // 4 - 1, 0) for n in range(28)]), 258 << 16, INVALID, INVALID),
        *(*_ranges(1, [max(n // 2 - 1, 0) for n in range(30)]), INVALID, INVALID),
        *(width << 16 for width in range(19)),
    ],
    np.int64,
)


def long_place(bits: int, root: int) -> int:
    """Of a code that is longer than `root`. Those that begin alike lie together, in the cache."""
    spare = LONGEST - root
    return (1 << ROOT) + ((bits & (1 << root) - 1) << spare | bits >> root & (1 << spare) - 1)


def list_symbols(widths: Array, meanings: Array, room: Array) -> bool:
    """Whether codes of those `widths` use up all bits, as they must unless there is but one."""
    firsts, codes, entries = room[_FIRSTS], room[_CODES], room[_ENTRIES]
    for width in range(LONGEST + 3):
        firsts[width] = 0
    for width in widths:
        firsts[width + 2] += 1
    spare = 1
    for width in range(1, LONGEST + 1):
        spare = 2 * spare - firsts[width + 2]
    if spare and not len(widths) - firsts[2] == firsts[3] <= 1:
        return False
    for width in range(LONGEST + 1):
        firsts[width + 2] += firsts[width + 1]
    for symbol in range(len(widths)):  # which moves each width's first place down by one
        width, meaning = widths[symbol], meanings[symbol]
        entries[firsts[width + 1]] = meaning + width + (0 if meaning & LITERAL else width << 32)
        firsts[width + 1] += 1
    code = 0  # at the top of 16 bits; the stream has it the other way round
    for width in range(1, LONGEST + 1):
        for n in range(firsts[width], firsts[width + 1]):
            bits = (code & 0x5555) << 1 | code >> 1 & 0x5555
            bits = (bits & 0x3333) << 2 | bits >> 2 & 0x3333
            bits = (bits & 0x0F0F) << 4 | bits >> 4 & 0x0F0F
            codes[n] = (bits & 0xFF) << 8 | bits >> 8
            code += 1 << 16 - width
    return True


def fill_table(table: Array, root: int, room: Array) -> None:
    """For `root` bits, with the symbols that were listed.

    The table for one bit more is two copies of the last, and the symbols and runs of just that
    width. A run is a literal, alone or before a shorter run.
    """
    firsts, codes, entries = room[_FIRSTS], room[_CODES], room[_ENTRIES]
    run_firsts, run_codes, run_entries = room[_RUN_FIRSTS], room[_RUN_CODES], room[_RUN_ENTRIES]
    u, runs = np.uint64, 0  # Numba tests a signed index for being negative
    table[0] = LONG if firsts[LONGEST + 1] > firsts[root + 1] else INVALID
    for bits in range(1, root + 1):
        half = 1 << bits - 1
        for n in range(half):
            table[u(half + n)] = table[n]
        run_firsts[bits] = runs
        for n in range(firsts[bits], firsts[bits + 1]):
            run_codes[u(runs)] = code = codes[u(n)]
            run_entries[u(runs)] = table[u(code)] = entry = entries[u(n)]
            runs += entry & LITERAL != 0
        for width in range(1, bits):
            first, last = run_firsts[bits - width], run_firsts[bits - width + 1]
            for n in range(firsts[width], firsts[width + 1]):
                code, literal = codes[u(n)], entries[u(n)]
                if first == last or not literal & LITERAL:
                    break
                for run in range(first, last):
                    rest = run_entries[u(run)]
                    entry = literal + (rest & 0xFFFF) + (rest >> 32 << 40)
                    run_codes[u(runs)] = joined = code | run_codes[u(run)] << width
                    run_entries[u(runs)] = table[u(joined)] = entry
                    runs += entry & 4 * LITERAL == 0  # a full one ends no other
    for width in range(root + 1, LONGEST + 1):
        for n in range(firsts[width], firsts[width + 1]):
            for bits in range(codes[n], 1 << LONGEST, 1 << width):
                table[u(long_place(bits, root))] = entries[u(n)]
