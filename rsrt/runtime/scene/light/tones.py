"""From the blocks' ranges to 8-bit pixels, by a gain and an offset that vary smoothly."""

import cv2
import numpy as np

from rsrt.arrays import Array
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


def lit(values: Array, gain: Array, offset: Array) -> Array:
    """`values` [H, W, C] as uint8, given the tones of its blocks and of one more all round.

    Pixels with no data become black.
    """
    height, width, bands = values.shape
    out: Array = np.empty(values.shape, np.uint8)
    by_block, room = np.stack([gain, offset], axis=1), np.empty((3, 2 * width * bands), np.float32)
    rows = np.ascontiguousarray(values).reshape(height, -1)
    _tone(rows, bands, by_block.astype(np.float32), room, out.reshape(height, -1))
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


def _gaps(values: Array) -> Array:
    """A mask [H, W] of the pixels that are zero in every band."""
    sums = cv2.transform(values, np.ones((1, 3))) if values.shape[2] > 1 else values[..., 0]
    return (sums == 0).view(np.uint8)
