"""From the blocks' ranges to 8-bit pixels, by a gain and an offset that vary smoothly."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.scene.light.blocks import BLOCK

_STEP = 4  # rows that share a tone
_AT_ONCE = 2**20  # values that are lit together, and stay in the cache
_FIRST = (BLOCK + _STEP) // 2  # pixels from the middle of the block above to that of the top rows
_SHARES = (np.arange(BLOCK, dtype=np.float32) + 0.5) / BLOCK  # from one block's middle to the next
_TIE_BREAK = 0.0137  # grey levels; so that exact halves round alike, however a file is scaled


def tones(black: Array, white: Array) -> tuple[Array, Array]:
    """The gain and offset of each block but the outermost, smoothed, from its range."""
    known = white > black
    gain = 255 / np.where(known, white - black, np.inf)
    fields = np.dstack([gain, gain * np.where(known, black, 0), known]).astype(np.float32)
    gains, blacks, weights = cv2.blur(fields, (3, 3))[1:-1, 1:-1].transpose(2, 0, 1)
    black = blacks / np.where(weights > 0.01, gains, np.inf)
    own = np.where(known, gain, np.inf)[1:-1, 1:-1]  # more than that would clip it
    gain = np.minimum(gains / np.maximum(weights, 0.01), own).astype(np.float32)
    return gain, np.float32(_TIE_BREAK) - gain * black


def lit(values: Array, gain: Array, offset: Array, natively: bool = False) -> Array:
    """`values` [H, W, C] as uint8, given the tones of its blocks and of one more all round.

    Pixels with no data become black.
    """
    height, width, bands = values.shape
    out: Array = np.empty(values.shape, np.uint8)
    by_block, room = np.stack([gain, offset], axis=1), np.empty((3, 2 * width * bands), np.float32)
    rows = np.ascontiguousarray(values).reshape(height, -1)
    tone = _tone_natively if natively else _tone
    tone(rows, bands, by_block.astype(np.float32), room, out.reshape(height, -1))
    return out


def _tone(values: Array, bands: int, by_block: Array, room: Array, out: Array) -> int:
    """`values` [H, W * bands] by the gains and offsets `by_block` [rows + 2, 2, columns + 2].

    A few rows share a tone.
    """
    across = by_block[..., :-1, None] + np.diff(by_block)[..., None] * _SHARES
    across = across.reshape(len(across), 2, -1)[..., BLOCK // 2 :][..., : values.shape[1] // bands]
    tones = (across if bands == 1 else across.repeat(bands, axis=2)).reshape(len(across), -1)
    length, slopes = values.shape[1], np.diff(tones, axis=0)
    shares = np.arange(_FIRST % _STEP, BLOCK, _STEP, dtype=np.float32)[:, None] / BLOCK
    strip = BLOCK * max(_AT_ONCE // (BLOCK * length), 1)
    for top in range(0, len(values), strip):
        blocks = slice(top // BLOCK, (top + strip) // BLOCK + 1)
        fields = slopes[blocks, None] * shares
        fields += tones[:-1][blocks, None]
        fields = fields.reshape(-1, 2, length)[_FIRST // _STEP :]
        for first in range(top, min(top + _STEP, len(values))):
            rows = np.s_[first : top + strip : _STEP]
            gains, offsets = fields[: len(values[rows])].swapaxes(0, 1)
            scaled = cv2.multiply(values[rows], gains, dtype=cv2.CV_32F)
            if values.dtype.kind == "f":  # OpenCV wraps around on NaN, and beyond int32
                np.minimum(np.fmax(scaled, -1e9, out=scaled), 1e9, out=scaled)
            cv2.add(scaled, offsets, out[rows], dtype=cv2.CV_8U)
    if values.dtype.kind != "f" and not values.min():
        pixels = out.reshape(len(out), -1, bands)
        cv2.subtract(pixels, pixels, pixels, _gaps(values.reshape(pixels.shape)))
    return 0


@native.instead_of(_tone)
def _tone_natively(values: Array, bands: int, by_block: Array, room: Array, out: Array) -> int:
    """As `_tone`, to the last bit."""
    above, below, tones = room[0], room[1], room[2]  # each column's gain, and then its offset
    gain, offset = tones, tones[values.shape[1] :]
    _spread_across(by_block[0], bands, below)
    for y in range(len(values)):
        block, within = divmod(y + _FIRST, BLOCK)
        if y % _STEP == 0:
            if y == 0 or within < _STEP:
                above, below = below, above
                _spread_across(by_block[block + 1], bands, below)
            share = np.float32(within / BLOCK)
            for x in range(len(tones)):
                tones[x] = above[x] + (below[x] - above[x]) * share
        if values.itemsize < 4:
            _tone_integers(values[y], bands, gain, offset, out[y])
        else:
            _tone_reals(values[y], gain, offset, out[y])
    return 0


def _tone_integers(row: Array, bands: int, gain: Array, offset: Array, out: Array) -> None:
    """They stay within int32, where clipping is faster."""
    for x in range(len(row)):
        level = np.int32(np.rint(np.float32(row[x]) * gain[x] + offset[x]))
        out[x] = min(max(level, np.int32(0)), np.int32(255))
    if bands == 1:
        for x in range(len(row)):
            out[x] *= row[x] != 0
        return
    zeros = False
    for x in range(len(row)):
        zeros |= row[x] == 0
    if zeros:
        for x in range(0, len(row), 3):
            if row[x] == 0 and row[x + 1] == 0 and row[x + 2] == 0:
                out[x] = out[x + 1] = out[x + 2] = 0


def _tone_reals(row: Array, gain: Array, offset: Array, out: Array) -> None:
    black, white = np.float32(0), np.float32(255)
    for x in range(len(row)):
        level = np.float32(row[x]) * gain[x] + offset[x]
        out[x] = np.int32(np.rint(min(level, white) if level > black else black))  # as NaN is not


def _spread_across(fields: Array, bands: int, out: Array) -> None:
    """From a row of blocks' gains and offsets [2, columns + 2] to those of every value."""
    length = len(out) // 2
    for kind in range(2):
        for column in range(length // bands // BLOCK + 2):
            first = max(column * BLOCK - BLOCK // 2, 0)
            count = min(column * BLOCK + BLOCK // 2, length // bands) - first
            if count <= 0:
                break
            left, into = fields[kind, column], out[kind * length + first * bands :]
            slope, start = fields[kind, column + 1] - left, 0.5 if column else BLOCK // 2 + 0.5
            for band in range(bands):
                for x in range(count):
                    into[x * bands + band] = left + slope * np.float32((x + start) / BLOCK)


def _gaps(values: Array) -> Array:
    """A mask [H, W] of the pixels that are zero in every band."""
    sums = cv2.transform(values, np.ones((1, 3))) if values.shape[2] > 1 else values[..., 0]
    return (sums == 0).view(np.uint8)
