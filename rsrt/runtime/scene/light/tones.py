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
    tones = _across(gain, offset, width, bands)
    rows, tone = (
        np.ascontiguousarray(values).reshape(height, -1),
        _tone_natively if natively else _tone,
    )
    if tone(rows, bands, tones, np.empty_like(tones[0]), out.reshape(height, -1)):
        cv2.subtract(out, out, out, _gaps(values))
    return out


def _across(gain: Array, offset: Array, width: int, bands: int) -> Array:
    """[blocks + 2, 2 * width * bands]: each column's gain, and then its offset."""
    fields = np.stack([gain, offset], axis=1)[..., None]
    columns = fields[:, :, :-1] + (fields[:, :, 1:] - fields[:, :, :-1]) * _SHARES
    columns = columns.reshape(len(gain), 2, -1)[..., BLOCK // 2 :][..., :width]
    return np.ascontiguousarray(columns if bands == 1 else columns.repeat(bands, axis=2)).reshape(
        len(gain), -1
    )


def _tone(values: Array, bands: int, tones: Array, room: Array, out: Array) -> int:
    """`values` [H, N] by `tones`, which a few rows share. Returns whether gaps may be left lit."""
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
            if values.dtype.kind == "f":  # OpenCV wraps around on values beyond int32
                np.minimum(scaled, 1e9, out=scaled)
            cv2.add(scaled, offsets, out[rows], dtype=cv2.CV_8U)
    return int(not values.min() > 0)


@native.instead_of(_tone)
def _tone_natively(values: Array, bands: int, tones: Array, room: Array, out: Array) -> int:
    """As `_tone`, to the last bit. In one band it blacks out the gaps itself."""
    black, white, whole = np.float32(0), np.float32(255), True
    gain, offset = room, room[values.shape[1] :]
    for y in range(len(values)):
        if y % _STEP == 0:
            block, within = divmod(y + _FIRST, BLOCK)
            above, below, share = tones[block], tones[block + 1], np.float32(within / BLOCK)
            for x in range(len(room)):
                room[x] = above[x] + (below[x] - above[x]) * share
        row, into = values[y], out[y]
        for x in range(len(row)):
            level = np.float32(row[x]) * gain[x] + offset[x]
            level = level if level > black else black  # as NaN is not
            into[x] = np.int32(np.rint(level if level < white else white))
        if values.itemsize < 4 and bands == 1:  # they are integers
            for x in range(len(row)):
                into[x] *= row[x] != 0
        elif bands > 1:
            for x in range(len(row)):
                whole &= row[x] > 0
    return int(not whole)


def _gaps(values: Array) -> Array:
    """A mask [H, W] of the pixels that have no data in any band."""
    if values.dtype.kind == "f":
        return np.logical_and.reduce(list(np.isnan(values).transpose(2, 0, 1))).view(np.uint8)
    sums = cv2.transform(values, np.ones((1, 3))) if values.shape[2] > 1 else values[..., 0]
    return (sums == 0).view(np.uint8)
