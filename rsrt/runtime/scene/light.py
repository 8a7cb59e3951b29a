"""The local light: a gain and an offset that vary smoothly, and bring any ground to 8 bits.

Blocks of a picture are measured, and each block's range comes from those near it. Every step
commutes with a gain and an offset of the values, so neither changes the outcome.
"""

from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rsrt.arrays import Array
from rsrt.runtime import native
from rsrt.runtime.scene.pyramid import halved

BLOCK = 64  # pixels
SPREAD = 2  # blocks to each side that have a say in a block's range
REACH = SPREAD + 2  # blocks that bear on a pixel: ranges are smoothed, and then interpolated
DARKEST, BRIGHTEST = 8, 247  # where the ends of a range land

_STEP, _SPARSE = 4, 8  # pixels: the side of a level, which is a mean, and between samples
_WIDE = np.ones((5, 5), np.uint8)  # levels; anything thinner has no say in a range
_HEADROOM, _FOOTROOM = 7.0, 3.5  # textures, allowed beyond the wide things for the thin ones
_MARGIN = 0.1  # of a range, allowed above it besides
_CLOUD = 1000.0  # grains; no ground is so smooth for its brightness
_DETAIL = 35.0  # times a block's sharpest detail, that anything in it may rise unclipped
_ADJACENT = np.pad(np.ones((3, 3), bool), SPREAD - 1).ravel()
_OUTLIER = 2.5  # usual ranges; a block that needs more gets it for itself alone
# What a range spans at least, so that noise, banding and a colour cast all stay faint.
_FEWEST_GRAINS, _FEWEST_STEPS, _FEWEST_CASTS = 60.0, 16.0, 3.0
_AT_ONCE = 2**20  # values that are lit together, and stay in the cache
_FIRST = (BLOCK + _STEP) // 2  # pixels from the middle of the block above to that of the top rows
_TIE_BREAK = 0.0137  # grey levels; so that exact halves round alike, however a file is scaled


def measure_optical(values: Array) -> Array:
    """The measures [rows, columns, 7] of each block of `values` [H, W, C]; NaN without data.

    They are the darkest and the brightest level of wide things; the grain of that brightest, which
    is how much neighbouring pixels differ; the texture, which is how much neighbouring levels do;
    the least range that suits the block; its highest level; and its sharpest detail.
    """
    grey = _padded(values if values.shape[2] == 1 else cv2.cvtColor(values, cv2.COLOR_RGB2GRAY))
    levels = halved(grey[..., None], 2)[..., 0]
    missing = ~has_data(levels)
    missing[len(values) // _STEP or 1 :] = missing[:, values.shape[1] // _STEP or 1 :] = True
    if (gaps := missing.any()) and grey.dtype.kind != "f":  # levels along a gap may be mixtures
        least = cv2.erode(grey, np.ones((_STEP, _STEP), np.uint8), anchor=(0, 0))[::_STEP, ::_STEP]
        missing |= cv2.dilate(missing.view(np.uint8), np.ones((3, 3), np.uint8)) > least
    levels = levels.astype(np.float32)

    def filled(image: Array, fill: float) -> Array:
        return np.where(missing, np.float32(fill), image) if gaps else image

    def sampled(image: Array) -> Array:
        """Every second level's place, by block, and NaN where that has no data."""
        return _blocks(
            np.where(missing[::2, ::2], np.nan, image) if gaps else image, BLOCK // _SPARSE
        )

    edge: Any = {"borderType": cv2.BORDER_CONSTANT}  # nothing is known to go on beyond it
    lower = cv2.erode(filled(levels, -np.inf), _WIDE, borderValue=-np.inf, **edge)
    upper = cv2.dilate(filled(levels, np.inf), _WIDE, borderValue=np.inf, **edge)
    lower, upper = (_blocks(own[::2, ::2], BLOCK // _SPARSE) for own in (lower, upper))
    dark, bright = upper.min(axis=2), lower.max(axis=2)
    if not np.isfinite(bright).any():  # a sliver of data, in which all is thin
        dark = bright = _quantile(sampled(levels[::2, ::2]), 0.5)

    around: Array = cv2.blur(filled(levels, 0), (3, 3), **edge)[::2, ::2]
    around /= _shares((~missing).astype(np.float32)) if gaps else _whole_shares(levels.shape)
    texture = _quantile(sampled(np.abs(levels[::2, ::2] - around)), 0.6)
    left, middle, right = (grey[1::_SPARSE, n::_SPARSE].astype(np.float32) for n in range(3))
    grain = sampled(np.abs(middle - (left + right) / 2))
    with np.errstate(invalid="ignore"):
        top = lower >= np.minimum(bright, (dark + bright) / 2)[..., None]
    top_grain = np.where(top, grain, 0).sum(axis=2) / top.sum(axis=2).clip(1)

    above, below = (grey[n::_SPARSE, 1::_SPARSE].astype(np.float32) for n in (0, 2))
    detail = np.minimum(grain, sampled(np.abs(middle - (above + below) / 2)))  # none along an edge
    peak = filled(levels, -np.inf).reshape(len(dark), BLOCK // _STEP, dark.shape[1], -1)
    peak, detail = peak.max(axis=1).max(axis=2), _quantile(detail, 0.95)

    least = _FEWEST_GRAINS * (_quantile(grain, 0.6) - 1.3 * texture)  # noise has little texture
    least = np.maximum(least, _FEWEST_STEPS * (grey.dtype.kind != "f"))
    if values.shape[2] > 1:
        bands = list(values[::_SPARSE, ::_SPARSE].transpose(2, 0, 1))
        casts = (np.maximum.reduce(bands) - np.minimum.reduce(bands)).astype(np.float32)
        casts = _quantile(sampled(_padded(casts, BLOCK // _SPARSE)), 0.5)
        least = np.fmax(least, _FEWEST_CASTS * casts)
    measures = np.dstack([dark, bright, top_grain, texture, least, peak, detail]).astype(np.float32)
    measures[~np.isfinite(bright)] = np.nan
    return measures


def optical_ranges(measures: Array) -> tuple[Array, Array]:
    """The values to show as black and as white, for all but the outer `SPREAD` blocks."""
    dark, bright, top_grain, texture, least, peak, detail = _neighbours(measures)
    floor, low = np.fmin.reduce(dark), np.fmin.reduce(dark - _FOOTROOM * texture)
    votes = np.minimum(bright + _HEADROOM * texture, floor + _CLOUD * top_grain)
    usual = _among(votes, 0.4) - low
    high = np.minimum(np.fmax.reduce(votes), low + _OUTLIER * usual)
    high = np.fmax(high, votes[len(votes) // 2])
    peaks = np.minimum(peak[_ADJACENT], floor + _DETAIL * detail[_ADJACENT])
    high = np.fmax(high, np.fmax.reduce(peaks))
    high += _MARGIN * (high - low)
    extra = np.maximum(np.maximum(_among(least, 0.3), 1e-4 * np.abs(high)) - (high - low), 0)
    low, high = low - 0.4 * extra, high + 0.6 * extra
    level = (high - low) / (BRIGHTEST - DARKEST)
    return low - DARKEST * level, high + (255 - BRIGHTEST) * level


def measure_radar(amplitudes: Array) -> Array:
    """Each block's median, bright and brightest amplitude [rows, columns, 3]; NaN without data."""
    samples = _padded(amplitudes)[1::_STEP, 1::_STEP]
    blocks = _blocks(np.where(has_data(samples), samples, np.nan).astype(np.float32))
    return np.dstack([_quantile(blocks, share) for share in (0.5, 0.98, 1)])


def radar_ranges(measures: Array) -> tuple[Array, Array]:
    """As `optical_ranges`. Zero stays black.

    On open sea the brightest pixels are only speckle, and must stay dark; in a port they are so
    bright that all else would be black.
    """
    middle, bright, brightest = map(_among, _neighbours(measures), (0.5, 0.85, 1))
    white = np.clip(brightest, 4 * middle, np.maximum(20 * middle, bright))
    return 0 * white, white


def overall_range(black: Array, white: Array) -> tuple[float, float]:
    """One range that suits most blocks. Flat ones, such as sea and cloud, count for less."""
    black, white = black[white > black], white[white > black]
    if not len(black):
        return 0.0, 1.0
    lively = white - black >= 0.5 * np.quantile(white - black, 0.7)
    return float(np.quantile(black[lively], 0.2)), float(np.quantile(white[lively], 0.7))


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
    across = [cv2.resize(own, None, fx=BLOCK, fy=1)[:, BLOCK:][:, :width] for own in (gain, offset)]
    rows = np.ascontiguousarray(values).reshape(height, -1)
    tones = np.hstack(across).repeat(bands, axis=1)
    tone = _tone_natively if natively else _tone
    if tone(rows, tones, np.empty_like(tones[0]), out.reshape(height, -1)):
        cv2.subtract(out, out, out, _gaps(values))
    return out


def _tone(values: Array, tones: Array, room: Array, out: Array) -> int:
    """`values` [H, N] by `tones` [blocks + 2, 2 N]: each column's gain, and then its offset.

    A few rows share a tone. Returns whether any value may lack data.
    """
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
def _tone_natively(values: Array, tones: Array, room: Array, out: Array) -> int:
    """As `_tone`, to the last bit."""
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
            into[x] = np.int32(np.rint(min(level, white) if level > black else black))
            whole &= row[x] > 0
    return int(not whole)


def _gaps(values: Array) -> Array:
    """A mask [H, W] of the pixels that have no data in any band."""
    if values.dtype.kind == "f":
        return np.logical_and.reduce(list(np.isnan(values).transpose(2, 0, 1))).view(np.uint8)
    sums = cv2.transform(values, np.ones((1, 3))) if values.shape[2] > 1 else values[..., 0]
    return (sums == 0).view(np.uint8)


def is_blank(values: Array) -> bool:
    """Whether none of them holds data. Most that do are told at a glance."""
    return not (has_data(values[::32, ::32]).any() or has_data(values).any())


def has_data(values: Array) -> Array:
    return values == values if values.dtype.kind == "f" else values != 0


def _shares(present: Array) -> Array:
    """How much of the 3 x 3 around every second level is `present`."""
    return cv2.blur(present, (3, 3), borderType=cv2.BORDER_CONSTANT)[::2, ::2] + 1e-20


@lru_cache(8)
def _whole_shares(shape: tuple[int, ...]) -> Array:
    return _shares(np.ones(shape, np.float32))


def _padded(values: Array, block: int = BLOCK) -> Array:
    """[H, W] in whole blocks, with no data in what is added."""
    below, beside = -values.shape[0] % block, -values.shape[1] % block
    values = values.reshape(values.shape[:2])
    fill = np.nan if values.dtype.kind == "f" else 0
    return (
        np.pad(values, ((0, below), (0, beside)), constant_values=fill)
        if below + beside
        else values
    )


def _blocks(samples: Array, side: int = BLOCK // _STEP) -> Array:
    """[rows, columns, N]: the samples of each block."""
    rows, columns = len(samples) // side, samples.shape[1] // side
    return samples.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)


def _neighbours(measures: Array) -> Array:
    """[measures, N, rows, columns]: those of the blocks within `SPREAD` of each."""
    planes = np.ascontiguousarray(measures.transpose(2, 0, 1))
    inner = len(measures) - 2 * SPREAD, measures.shape[1] - 2 * SPREAD
    return sliding_window_view(planes, inner, (1, 2)).reshape(len(planes), -1, *inner)


def _among(neighbours: Array, share: float) -> Array:
    """A quantile of each block's `neighbours` [N, rows, columns]."""
    return _quantile(np.ascontiguousarray(neighbours.transpose(1, 2, 0)), share)


def _quantile(values: Array, share: float) -> Array:
    """Along the last axis, passing over NaN, and far faster than NumPy's own."""
    values = np.sort(values, axis=-1)
    if not np.isnan(values[..., -1]).any():
        return values[..., round(share * (values.shape[-1] - 1))]
    ranks = (share * ((values == values).sum(axis=-1, keepdims=True) - 1).clip(0)).round()
    return np.take_along_axis(values, ranks.astype(int), axis=-1)[..., 0]
