"""What each block of a picture is like: how dark, how bright and how rough."""

from typing import Any

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene.halving import halved
from rsrt.runtime.scene.light.blocks import BLOCK, by_block, has_data, padded, quantile

_STEP, _SPARSE = 4, 8  # pixels: the side of a level, which is a mean, and between samples
_ACROSS = BLOCK // _SPARSE  # samples of a block
_WIDE = np.ones((5, 5), np.uint8)  # levels; anything thinner has no say in a range
# What a range spans at least, so that noise, banding and a colour cast all stay faint.
_FEWEST_GRAINS, _FEWEST_STEPS, _FEWEST_CASTS = 60.0, 16.0, 3.0


def measure_optical(values: Array) -> Array:
    """The measures [rows, columns, 7] of each block of `values` [H, W, C]; NaN without data.

    They are the darkest and the brightest level of wide things; the grain of that brightest, which
    is how much neighbouring pixels differ; the texture, which is how much neighbouring levels do;
    the least range that suits the block; its highest level; and its sharpest detail.
    """
    grey = padded(values if values.shape[2] == 1 else cv2.cvtColor(values, cv2.COLOR_RGB2GRAY))
    levels, stepped = halved(grey[..., None], 2)[..., 0], grey.dtype.kind != "f"
    missing = _missing(grey, levels, *values.shape[:2])
    (dark, bright, top_grain, peak), samples = _survey(grey, levels, missing)

    (texture, grain), detail = quantile(samples[:2], 0.6), quantile(samples[2], 0.95)
    least = _FEWEST_GRAINS * (grain - 1.3 * texture)  # noise has little texture
    least = np.maximum(least, _FEWEST_STEPS * stepped)
    if values.shape[2] > 1:
        bands = list(values[::_SPARSE, ::_SPARSE].transpose(2, 0, 1))
        casts = (np.maximum.reduce(bands) - np.minimum.reduce(bands)).astype(np.float32)
        casts = quantile(_sampled(padded(casts, _ACROSS), missing), 0.5)
        least = np.fmax(least, _FEWEST_CASTS * casts)
    measures = np.dstack([dark, bright, top_grain, texture, least, peak, detail]).astype(np.float32)
    measures[~np.isfinite(bright)] = np.nan
    return measures


def measure_radar(amplitudes: Array) -> Array:
    """Each block's median, bright and brightest amplitude [rows, columns, 3]; NaN without data."""
    samples = padded(amplitudes)[1::_STEP, 1::_STEP]
    samples = np.where(has_data(samples), samples, np.nan).astype(np.float32)
    blocks = by_block(samples, BLOCK // _STEP)
    return np.dstack([quantile(blocks, share) for share in (0.5, 0.98, 1)])


def _missing(grey: Array, levels: Array, height: int, width: int) -> Array | None:
    """Which `levels` of a padded `grey` lack data, if any do."""
    if grey.shape == (height, width) and levels.min() > 0:
        return None
    missing = ~has_data(levels)
    missing[height // _STEP or 1 :] = missing[:, width // _STEP or 1 :] = True
    if grey.dtype.kind != "f":  # levels along a gap may be mixtures
        least = cv2.erode(grey, np.ones((_STEP, _STEP), np.uint8), anchor=(0, 0))[::_STEP, ::_STEP]
        missing |= cv2.dilate(missing.view(np.uint8), np.ones((3, 3), np.uint8)) > least
    return missing


def _sampled(image: Array, missing: Array | None) -> Array:
    """Every second level's place, by block, and NaN where that has no data."""
    image = image if missing is None else np.where(missing[::2, ::2], np.nan, image)
    return by_block(image, _ACROSS)


def _survey(grey: Array, levels: Array, missing: Array | None) -> tuple[Array, Array]:
    """Each block's dark, bright, top grain and peak [4, rows, columns]; and its samples of texture,
    grain and detail [3, rows, columns, N]."""
    levels = levels.astype(np.float32)

    def filled(fill: float) -> Array:
        return levels if missing is None else np.where(missing, np.float32(fill), levels)

    edge: Any = {"borderType": cv2.BORDER_CONSTANT}  # nothing is known to go on beyond it
    lower = cv2.erode(filled(-np.inf), _WIDE, borderValue=-np.inf, **edge)
    upper = cv2.dilate(filled(np.inf), _WIDE, borderValue=np.inf, **edge)
    lower, upper = (by_block(own[::2, ::2], _ACROSS) for own in (lower, upper))
    dark, bright = upper.min(axis=2), lower.max(axis=2)
    if not np.isfinite(bright).any():  # a sliver of data, in which all is thin
        dark = bright = quantile(_sampled(levels[::2, ::2], missing), 0.5)

    present = np.ones(levels.shape, np.uint8) if missing is None else (~missing).view(np.uint8)
    sums, counts = (
        cv2.boxFilter(own, -1, (3, 3), normalize=False, **edge)[::2, ::2]
        for own in (filled(0), present)
    )
    texture = _sampled(np.abs(levels[::2, ::2] - sums / counts.clip(1)), missing)
    left, middle, right = (grey[1::_SPARSE, n::_SPARSE].astype(np.float32) for n in range(3))
    grain = _sampled(np.abs(middle - (left + right) / 2), missing)
    with np.errstate(invalid="ignore"):
        top = lower >= np.minimum(bright, (dark + bright) / 2)[..., None]
    top_grain = np.where(top, grain, 0).sum(axis=2) / top.sum(axis=2, dtype=np.float32).clip(1)

    above, below = (grey[n::_SPARSE, 1::_SPARSE].astype(np.float32) for n in (0, 2))
    upright = by_block(np.abs(middle - (above + below) / 2), _ACROSS)
    detail = np.minimum(grain, upright)  # none along an edge
    peak = filled(-np.inf).reshape(len(dark), BLOCK // _STEP, dark.shape[1], -1)
    peak = peak.max(axis=1).max(axis=2)
    return np.stack([dark, bright, top_grain, peak]), np.stack([texture, grain, detail])
