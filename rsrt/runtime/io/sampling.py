"""Which of a raster's pixels hold data, and a sample of those from all over it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from rsrt.runtime.io.raster import Level, Raster
from rsrt.utils.arrays import Array

_FILLS = (-9999, -32768)  # often used for nodata without saying so
_SAMPLE_PIXELS = 2**19  # that are kept
_KEPT_WINDOWS = 16


def valid_values(pixels: Array, valid: Array | None, nodata: float | None) -> tuple[Array, Array]:
    """Real values [H, W, C], and which pixels [H, W] hold data."""
    if pixels.dtype.kind == "c":
        pixels = np.abs(pixels)
    elif pixels.dtype == np.float16:
        pixels = pixels.astype(np.float32)
    fills = {
        0,
        *([] if nodata is None else [nodata]),
        *(_FILLS if pixels.dtype.kind != "u" else []),
    }
    planes = pixels.transpose(2, 0, 1)
    tests = [np.logical_or.reduce([plane != fill for plane in planes]) for fill in fills]
    if pixels.dtype.kind == "f":
        tests += [np.abs(plane) < 1e30 for plane in planes]  # false for NaN too
    return pixels, np.logical_and.reduce(tests + ([] if valid is None else [valid]))


def small_windows(level: Level, within: Array | None = None) -> Iterator[tuple[slice, slice]]:
    """Small windows that cover `level` from top to bottom, or else those boxes [N, 4] of it."""
    width, height = (level.width, max(2**16 // level.width, 1)) if level.striped else (256, 256)
    boxes = [(0, 0, level.width, level.height)] if within is None else within.tolist()
    for left, top, right, bottom in boxes:
        for y, x in product(range(top, bottom, height), range(left, right, width)):
            yield np.s_[y : min(y + height, bottom), x : min(x + width, right)]


class Sample(NamedTuple):
    values: Array  # valid ones [N, C]
    windows: list[Array]  # some that hold data, as they were read [H, W, C]


def spread_sample(raster: Raster, count: int) -> Sample:
    """From `count` small windows with data, which are the same on every call."""
    level = raster.level(0)
    windows = list(small_windows(level, raster.extent))
    if not raster.sequential:  # there, reaching the last would decode it all
        windows = [windows[n] for n in np.random.default_rng(0).permutation(len(windows))]
    parts = [np.empty((0, raster.bands))]
    kept: list[Array] = []
    for window in windows:
        stored, shown = raster.read(level, *window)
        pixels, valid = valid_values(stored, shown, raster.nodata)
        if valid.any():
            parts.append(
                pixels[valid][:: 1 + valid.size * min(count, len(windows)) // _SAMPLE_PIXELS]
            )
            kept += [stored] if len(kept) < _KEPT_WINDOWS else []
        if len(parts) > count:
            break
    return Sample(np.concatenate(parts), kept)
