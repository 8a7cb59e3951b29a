"""The values that each block should show as black and as white, from the measures around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rsrt.arrays import Array
from rsrt.runtime.scene.light.blocks import SPREAD, quantile

DARKEST, BRIGHTEST = 8, 247  # where the ends of a range land

_HEADROOM, _FOOTROOM = 7.0, 3.5  # textures, allowed beyond the wide things for the thin ones
_MARGIN = 0.1  # of a range, allowed above it besides
_CLOUD = 1000.0  # grains; no ground is so smooth for its brightness
_DETAIL = 35.0  # times a block's sharpest detail, that anything in it may rise unclipped
_ADJACENT = np.pad(np.ones((3, 3), bool), SPREAD - 1).ravel()
_OUTLIER = 2.5  # usual ranges; a block that needs more gets it for itself alone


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


def _neighbours(measures: Array) -> Array:
    """[measures, N, rows, columns]: those of the blocks within `SPREAD` of each."""
    planes = np.ascontiguousarray(measures.transpose(2, 0, 1))
    inner = len(measures) - 2 * SPREAD, measures.shape[1] - 2 * SPREAD
    return sliding_window_view(planes, inner, (1, 2)).reshape(len(planes), -1, *inner)


def _among(neighbours: Array, share: float) -> Array:
    """A quantile of each block's `neighbours` [N, rows, columns]."""
    return quantile(np.ascontiguousarray(neighbours.transpose(1, 2, 0)), share)
