"""Local contrast normalisation: a gain and an offset that vary smoothly, and give 8-bit pixels.

Each block of a picture is measured, and shows the range of the blocks around it as black to white.
For an optical picture that is all pooling and interpolation. Every step commutes with a gain and an
offset of the values, so neither changes the outcome.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rsrt.runtime.ops.halving import halved
from rsrt.utils.arrays import Array

BLOCK = 64  # pixels
WINDOW = 5  # blocks across the neighbourhood that sets a block's range
REACH = WINDOW // 2 + 2  # blocks that bear on a pixel: ranges are smoothed, and then interpolated

HEADROOM = 0.2  # of a range, left above it for things that are too thin to be measured
# A range is at most this times the detail, so that smooth cloud beside the ground turns white; or,
# where all is smooth, this times the range of the calmest block.
MOST_DETAILS, MOST_CALMS = 12.0, 3.0
# It is at least this times the noise, so that sea stays flat; and so many steps of an integer type.
LEAST_NOISES, LEAST_STEPS = 32.0, 16.0
LEAST_RADAR_STEPS = 64.0  # or a calm sea, rounded to 0 and 1, would show as bright specks


def has_data(values: Array) -> Array:
    return values == values if values.dtype.kind == "f" else values != 0


def is_blank(values: Array) -> bool:
    """Whether none of them holds data. Most that do are told at a glance."""
    return not (has_data(values[len(values) // 2]).any() or has_data(values).any())


def measure_optical(values: Array) -> Array:
    """The measures [rows, columns, 4] of each block of `values` [H, W, C]; NaN without data.

    They are its lowest value, its highest and its detail, at a quarter of the picture's size, where
    a hot pixel counts little; and the least range that suits its noise.
    """
    values = _in_whole_blocks(values)
    bands: Array = np.ascontiguousarray(halved(values, 2).transpose(2, 0, 1))
    missing = np.all(~has_data(bands), axis=0).view(np.uint8)
    missing = cv2.dilate(missing, np.ones((3, 3))) > 0  # a gap's neighbours may be mixtures

    def highest(plane: Array) -> Array:
        return _max_pool(np.where(missing, np.float32(np.nan), plane), BLOCK // 4)

    bands = bands.astype(np.float32)
    detail = _diagonal_detail(np.pad(bands.mean(axis=0), (0, 1), "edge"), 1)
    detail = cv2.erode(np.fmax(detail, 0), np.ones((2, 2)))  # which leaves none along an edge
    noise = _diagonal_detail(values[..., len(bands) // 2], 8)
    noise = np.where(missing[::2, ::2], 0, np.fmax(noise, 0))
    noise = cv2.resize(noise, None, fx=8 / BLOCK, fy=8 / BLOCK, interpolation=cv2.INTER_AREA)
    least = np.maximum(LEAST_NOISES * noise, LEAST_STEPS * (values.dtype.kind != "f"))
    low, high = -highest(-bands.min(axis=0)), highest(bands.max(axis=0))
    return np.dstack([low, high, highest(detail), least])


def optical_ranges(measures: Array) -> tuple[Array, Array]:
    """The values to show as black and as white, for each block whose whole window is there."""
    lows, highs, details, leasts = _windows(measures)
    low, calmest = np.fmin.reduce(lows), np.fmin.reduce(highs - lows)
    most = np.maximum(MOST_DETAILS * np.fmax.reduce(details), MOST_CALMS * calmest)
    span = np.minimum(np.fmax.reduce(highs) - low, most) * (1 + HEADROOM)
    present = lows == lows
    least = leasts.sum(axis=0, where=present) / present.sum(axis=0, dtype=np.float32).clip(1)
    least = np.maximum(least, 1e-4 * np.abs(low))  # or float32's own rounding would show
    shortfall = np.maximum(least - span, 0)
    return low - shortfall / 2, low + span + shortfall / 2


def measure_radar(amplitudes: Array) -> Array:
    """The measures [rows, columns, 4] of each block of `amplitudes`; NaN without data.

    They are its median, a bright value and its brightest, and the least white that suits its type.
    """
    samples = amplitudes[1::4, 1::4, 0]
    samples = np.where(has_data(samples), samples, np.nan).astype(np.float32)
    side, (rows, columns) = BLOCK // 4, (-(-own // BLOCK) for own in amplitudes.shape[:2])
    room = (0, rows * side - samples.shape[0]), (0, columns * side - samples.shape[1])
    samples = np.pad(samples, room, constant_values=np.nan)
    blocks = samples.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)
    least = np.full((rows, columns), LEAST_RADAR_STEPS * (amplitudes.dtype.kind != "f"), "f4")
    return np.dstack([*(_quantile(blocks, share) for share in (0.5, 0.98, 1)), least])


def radar_ranges(measures: Array) -> tuple[Array, Array]:
    """As `optical_ranges`. Zero stays black.

    On open sea the brightest pixels are only speckle, and must stay dark; in a port they are so
    bright that all else would be black.
    """
    near = np.moveaxis(_windows(measures), 1, -1)
    median, bright, brightest, least = map(_quantile, near, (0.5, 0.85, 1, 1))
    white = np.maximum(np.clip(brightest, 4 * median, np.maximum(20 * median, bright)), least)
    return 0 * white, white


def normalised(values: Array, black: Array, white: Array) -> Array:
    """`values` [H, W, C] as uint8, by the ranges of its blocks and of two more all round.

    Pixels with no data become black.
    """
    height, width, bands = values.shape
    rows, pixels = values.reshape(height, -1), np.empty(values.shape, np.uint8)

    def interpolated(field: Array) -> Array:
        """For each value of every fourth row; the next three share it."""
        across = cv2.resize(field, (field.shape[1] * BLOCK, len(field)))[:, BLOCK:][:, :width]
        size = width * bands, len(field) * BLOCK // 4
        return cv2.resize(across.repeat(bands, axis=1), size)[BLOCK // 4 :]

    gain, offset = map(interpolated, _gains_and_offsets(black, white))
    for first in range(min(4, height)):
        scaled = cv2.multiply(own := rows[first::4], gain[: len(own)], dtype=cv2.CV_32F)
        if values.dtype.kind == "f":  # OpenCV wraps around on NaN, and beyond int32
            scaled = np.minimum(np.fmax(scaled, -1e9), 1e9)
        cv2.add(scaled, offset[: len(own)], pixels.reshape(height, -1)[first::4], dtype=cv2.CV_8U)
    if values.dtype.kind != "f" and not values.min():
        cv2.subtract(pixels, pixels, pixels, cv2.inRange(values, (0,) * bands, (0,) * bands))
    return pixels


def _gains_and_offsets(black: Array, white: Array) -> tuple[Array, Array]:
    """Of all but the outermost blocks: the mean of the 3 x 3 around each, of those with data."""
    known = white > black
    gain = 255 / np.where(known, white - black, np.inf)
    fields = np.dstack([gain, gain * np.where(known, black, 0), known]).astype(np.float32)
    gains, blacks, weights = cv2.blur(fields, (3, 3))[1:-1, 1:-1].transpose(2, 0, 1)
    black = blacks / np.where(weights > 0.01, gains, np.inf)
    own = np.where(known, gain, np.inf)[1:-1, 1:-1]  # more than that would clip it
    gain = np.minimum(gains / np.maximum(weights, 0.01), own).astype(np.float32)
    return gain, np.float32(0.0137) - gain * black  # so that no scaling of a file makes ties


def _in_whole_blocks(values: Array) -> Array:
    below, beside = (-side % BLOCK for side in values.shape[:2])
    if not below + beside:
        return values
    return np.atleast_3d(cv2.copyMakeBorder(values, 0, below, 0, beside, cv2.BORDER_REFLECT))


def _diagonal_detail(plane: Array, stride: int) -> Array:
    """The size of the diagonal Haar wavelet at every `stride`th pixel."""
    a, b, c, d = (
        plane[y : len(plane) - 1 + y : stride, x : plane.shape[1] - 1 + x : stride].astype("f4")
        for y, x in np.ndindex(2, 2)
    )
    return np.abs(a - b - c + d) / 2


def _max_pool(plane: Array, side: int) -> Array:
    """It passes over NaN."""
    rows = np.fmax.reduce(plane.reshape(-1, side, plane.shape[1]), axis=1)
    return np.fmax.reduce(rows.reshape(len(rows), -1, side), axis=2)


def _windows(measures: Array) -> Array:
    """[M, WINDOW * WINDOW, rows, columns]: the neighbourhoods that lie wholly in `measures`."""
    windows = sliding_window_view(measures, (WINDOW, WINDOW), axis=(0, 1)).transpose(2, 3, 4, 0, 1)
    return windows.reshape(len(windows), -1, *windows.shape[3:])


def _quantile(values: Array, share: float) -> Array:
    """Along the last axis, passing over NaN, and far faster than NumPy's own."""
    ranks = (share * ((values == values).sum(axis=-1, keepdims=True) - 1).clip(0)).round()
    return np.take_along_axis(np.sort(values, axis=-1), ranks.astype(int), axis=-1)[..., 0]
