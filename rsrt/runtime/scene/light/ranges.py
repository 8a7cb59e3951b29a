"""The values that each block should show as black and as white, from the measures around it."""

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene.light.blocks import SPREAD, quantile

DARKEST, BRIGHTEST = 8, 247  # where the ends of a range land

_HEADROOM, _FOOTROOM = 7.0, 3.5  # textures, allowed beyond the wide things for the thin ones
_MARGIN = 0.1  # of a range, allowed above it besides
_CLOUD = 1000.0  # grains; no ground is so smooth for its brightness
_DETAIL = 35.0  # times a block's sharpest detail, that anything in it may rise unclipped
_ADJACENT = slice(SPREAD - 1, SPREAD + 2)
_OUTLIER = 2.5  # usual ranges; a block that needs more gets it for itself alone


def optical_ranges(measures: Array) -> tuple[Array, Array]:
    """The values to show as black and as white, for all but the outer `SPREAD` blocks."""
    dark, bright, top_grain, texture, least, peak, detail = measures.transpose(2, 0, 1)
    lowest = dark, dark - _FOOTROOM * texture
    highest = bright + _HEADROOM * texture, _CLOUD * top_grain, peak, _DETAIL * detail
    near = _neighbours(np.array([*lowest, least, *highest]))
    floor, low = np.fmin.reduce(near[:2], axis=(1, 2))
    votes, adjacent = np.minimum(near[3], floor + near[4]), near[5:, _ADJACENT, _ADJACENT]
    usual = _among(votes, 0.4) - low
    high = np.minimum(np.fmax.reduce(votes, axis=(0, 1)), low + _OUTLIER * usual)
    high = np.fmax(high, votes[SPREAD, SPREAD])
    peaks = np.minimum(adjacent[0], floor + adjacent[1])
    high = np.fmax(high, np.fmax.reduce(peaks, axis=(0, 1)))
    high += _MARGIN * (high - low)
    extra = np.maximum(np.maximum(_among(near[2], 0.3), 1e-4 * np.abs(high)) - (high - low), 0)
    low, high = low - 0.4 * extra, high + 0.6 * extra
    level = (high - low) / (BRIGHTEST - DARKEST)
    black, white = low - DARKEST * level, high + (255 - BRIGHTEST) * level
    return _inner(black, measures), _inner(white, measures)


def radar_ranges(measures: Array) -> tuple[Array, Array]:
    """As `optical_ranges`. Zero stays black.

    On open sea the brightest pixels are only speckle, and must stay dark; in a port they are so
    bright that all else would be black.
    """
    near = _neighbours(measures.transpose(2, 0, 1))
    middle, bright, brightest = map(_among, near, (0.5, 0.85, 1))
    white = _inner(np.clip(brightest, 4 * middle, np.maximum(20 * middle, bright)), measures)
    return 0 * white, white


def overall_range(black: Array, white: Array) -> tuple[float, float]:
    """One range that suits most blocks. Flat ones, such as sea and cloud, count for less."""
    black, white = black[white > black], white[white > black]
    if not len(black):
        return 0.0, 1.0
    lively = white - black >= 0.5 * np.quantile(white - black, 0.7)
    return float(np.quantile(black[lively], 0.2)), float(np.quantile(white[lively], 0.7))


def _neighbours(planes: Array) -> Array:
    """A view [P, side, side, N] of `planes` [P, rows, columns], about each of the `_inner` blocks.

    The rows are run together, since NumPy is slow on short ones.
    """
    (count, rows, columns), side = planes.shape, 2 * SPREAD + 1
    run = np.concatenate([planes.ravel(), np.zeros(2 * SPREAD, planes.dtype)])
    steps = np.multiply((rows * columns, columns, 1, 1), run.itemsize)
    shape = count, side, side, (rows - 2 * SPREAD) * columns
    return np.ndarray(shape, run.dtype, run, strides=steps.tolist())


def _inner(values: Array, measures: Array) -> Array:
    """`values` [N] in rows, less those whose neighbours ran over into the next."""
    return values.reshape(-1, measures.shape[1])[:, : -2 * SPREAD]


def _among(neighbours: Array, share: float) -> Array:
    """A quantile of each block's `neighbours` [side, side, N]."""
    by_block = neighbours.reshape(-1, neighbours.shape[2]).T
    return quantile(np.ascontiguousarray(by_block), share)
