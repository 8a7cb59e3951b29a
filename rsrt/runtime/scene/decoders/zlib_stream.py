"""Inflating one long zlib stream, a lot at a time.

A PNG that was written for speed has small blocks of mostly literals, on which ISA-L takes a third
longer than the native loop. On other PNGs they are level, and on a TIFF's tiles ISA-L is faster.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene.decoders import deflate
from rsrt.runtime.scene.decoders.deflate import SLACK, WINDOW
from rsrt.runtime.scene.decoders.inflating import InflateError, adler32, inflater

Pieces: TypeAlias = Iterable[Sequence[bytes | memoryview]]  # each in parts, which are joined

_HEADER, _CHECKSUM = 2, 4  # bytes


def inflated(pieces: Pieces, most: int, natively: bool) -> Iterator[Array]:
    """Lots of about `most` bytes or fewer. An InflateError for damage, and EOFError for a cut."""
    return (_natively if natively and deflate.compiles() else _by_isal)(pieces, most)


def _by_isal(pieces: Pieces, most: int) -> Iterator[Array]:
    stream = inflater()
    for parts in pieces:
        yield np.frombuffer(stream.decompress(b"".join(parts), most), np.uint8)
        while not (stream.needs_input or stream.eof):
            yield np.frombuffer(stream.decompress(b"", most), np.uint8)
        if stream.eof:
            return
    raise EOFError


def _natively(pieces: Pieces, most: int) -> Iterator[Array]:
    blocks, window, checksum = deflate.Blocks(), np.zeros(WINDOW, np.uint8), 1
    data, bit, padding = b"", 8 * _HEADER, [bytes(SLACK)]
    for parts in chain(pieces, [padding]):
        used = min(bit // 8, len(data))
        data, bit = b"".join([data[used:], *parts]), bit - 8 * used
        length = len(data) - SLACK * (parts is padding)
        while bit // 8 < len(data) - SLACK:
            out = np.empty(WINDOW + most + SLACK, np.uint8)
            out[:WINDOW] = window
            stage, bit, end = blocks.inflate(np.frombuffer(data, np.uint8), bit, out)
            window, lot, after = out[end - WINDOW : end], out[WINDOW:end], -(-bit // 8)
            if after + _CHECKSUM > length:
                raise EOFError
            if stage == deflate.DAMAGED:
                raise InflateError("a block is not valid")
            checksum = adler32(lot.data, checksum)
            if stage == deflate.FINISHED:
                if checksum != int.from_bytes(data[after : after + _CHECKSUM], "big"):
                    raise InflateError("the checksum is wrong")
                yield lot
                return
            yield lot
    raise EOFError
