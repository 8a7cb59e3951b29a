"""Both inflaters give what zlib does, and the native one keeps within its arrays."""

import ctypes
import mmap
import sys
import zlib
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.scene.decoders import deflate
from rsrt.runtime.scene.decoders.inflating import InflateError
from rsrt.runtime.scene.decoders.zlib_stream import inflated

rng = np.random.default_rng(0)
NOISE = rng.bytes(70_000)
CONTENTS = {
    "nothing": b"",
    "one byte": b"\xff",
    "filtered pixels": np.diff(render_scene()[0][:90], axis=1).tobytes(),
    "noise": NOISE,
    "flat": bytes(100_000),
    "two values": rng.choice(np.uint8([3, 250]), 50_000).tobytes(),
    "the longest codes": (255 - rng.geometric(0.45, 200_000)).astype(np.uint8).tobytes(),
    "every period": b"".join(
        (NOISE[n : 2 * n] * 300)[: 3 * n + k] for n in range(1, 20) for k in range(0, 300, 7)
    ),
    "far matches": b"".join(
        NOISE[n : n + 2**k] for k in range(2, 16) for n in rng.integers(9000, size=9)
    ),
}
WAYS = {
    "stored": {"level": 0},
    "fixed codes": {"strategy": zlib.Z_FIXED},
    "as OpenCV": {"level": 1, "strategy": zlib.Z_RLE},
    "as libpng": {"strategy": zlib.Z_FILTERED},
    "no matches": {"strategy": zlib.Z_HUFFMAN_ONLY, "memLevel": 9},
    "tiny blocks": {"level": 9, "memLevel": 1},
}


def deflated(content, **way):
    """With an empty block in the middle, as a writer that flushes leaves."""
    stream, middle = zlib.compressobj(**way), len(content) // 5
    first = stream.compress(content[:middle]) + stream.flush(zlib.Z_SYNC_FLUSH)
    return first + stream.compress(content[middle:]) + stream.flush()


def whole(stream, natively, piece=2**20, most=2**20):
    pieces = ([stream[n : n + piece]] for n in range(0, len(stream), piece))
    return b"".join(lot.tobytes() for lot in inflated(pieces, most, natively))


def test_it_compiles():
    """If it did not, ISA-L would pass the other tests for it."""
    assert deflate.compiles()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", CONTENTS)
def test_any_stream_may_pause_anywhere(natively, name, way):
    stream = deflated(CONTENTS[name], **WAYS[way])
    for piece, most in ((2**20, 2**20), (37, 2**16), (2**20, 101)):
        assert whole(stream, natively, piece, most) == CONTENTS[name]


def test_a_match_may_reach_back_the_whole_window(natively):
    """zlib's own never do. This is a stored block, and a fixed one with one match of 258."""
    start, match = NOISE[: 2**15], "110" + "11000101" + "11101" + 13 * "1" + 7 * "0"
    content = start + start[:258]
    blocks = b"\0\0\x80\xff\x7f" + start + int(match[::-1], 2).to_bytes(5, "little")
    stream = b"\x78\x01" + blocks + zlib.adler32(content).to_bytes(4, "big")
    assert whole(stream, natively, most=2**15) == zlib.decompress(stream) == content


@pytest.mark.parametrize("way", WAYS)
def test_a_cut_is_told_from_damage_and_gives_no_wrong_byte(natively, way):
    content = CONTENTS["filtered pixels"][:3000]
    stream = deflated(content, **WAYS[way])
    for length in range(len(stream)):
        given = b""
        with pytest.raises(EOFError):
            for lot in inflated([[stream[:length]]], 500, natively):
                given += lot.tobytes()
        assert content.startswith(given)


def damaged_streams():
    random = np.random.default_rng(1)
    for name in ("filtered pixels", "the longest codes", "every period"):
        for way in WAYS.values():
            stream = deflated(CONTENTS[name][:6000], **way)
            for reach in (90, len(stream)) * 100:  # a header, or anywhere
                damaged = np.frombuffer(stream, np.uint8).copy()
                damaged[random.integers(2, min(reach, len(stream)))] ^= random.integers(
                    1, 256, dtype="u1"
                )
                yield damaged.tobytes()


def test_damage_is_refused_just_where_zlib_refuses_it():
    def outcome(inflate, stream, *errors):
        with suppress(*errors):
            return inflate(stream)

    refused = []
    for stream in damaged_streams():
        ours = outcome(partial(whole, natively=True), stream, InflateError, EOFError)
        assert ours == outcome(zlib.decompress, stream, zlib.error)
        refused.append(ours is None)
    assert 0.9 < np.mean(refused) < 1


def fenced(size):
    """Bytes in whole pages, between two that end the process if they are touched."""
    size += -size % mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, size + 2 * mmap.PAGESIZE), np.uint8)
    for fence in (pages, pages[-mmap.PAGESIZE :]):
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(fence.ctypes.data), mmap.PAGESIZE, 0)
    return pages[mmap.PAGESIZE : -mmap.PAGESIZE]


@pytest.mark.skipif(sys.platform != "linux", reason="needs mprotect")
def test_no_stream_leads_the_loop_out_of_its_arrays():
    room, out, stages = fenced(2**14), fenced(deflate.WINDOW + 4096), set()
    for n, stream in enumerate(damaged_streams()):
        data = room[-min(len(stream), deflate.SLACK + 3 + n % 2000) :]
        data[:] = np.frombuffer(stream, np.uint8, len(data))
        stage, bit, end = deflate.Blocks().inflate(data, 16, out)
        assert bit <= 8 * len(data) and end <= len(out)
        stages.add(stage)
    assert {deflate.DAMAGED} < stages
