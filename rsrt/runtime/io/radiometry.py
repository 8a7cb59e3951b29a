"""From a raster's own samples to values that can be averaged, in one of three types.

uint8 and uint16 are zero where there is no data, and float32 is NaN. Radar is amplitude.
"""

import cv2
import numpy as np

from rsrt.runtime.io import radar
from rsrt.runtime.io.raster import Level, Raster
from rsrt.runtime.io.sampling import valid_values
from rsrt.utils.arrays import Array


def read_values(
    raster: Raster, sar_scale: str | None, level: Level, rows: slice, columns: slice
) -> Array:
    """A window [H, W, bands]; radar has one band."""
    pixels, valid = raster.read(level, rows, columns)
    unsigned = pixels.dtype in (np.uint8, np.uint16)
    as_stored = sar_scale is None or (sar_scale == "amplitude" and pixels.shape[2] == 1)
    if unsigned and as_stored and valid is None and not raster.nodata:
        return pixels
    pixels, valid = valid_values(pixels, valid, raster.nodata)
    if sar_scale and not (unsigned and as_stored):
        pixels = radar.to_amplitude(pixels, sar_scale)
    elif pixels.dtype == np.int16:  # contrast normalisation takes any offset away again
        pixels = pixels.view(np.uint16) ^ np.uint16(2**15)
    if pixels.dtype in (np.uint8, np.uint16):
        return cv2.copyTo(pixels, valid.view(np.uint8)).reshape(*valid.shape, -1)
    with np.errstate(over="ignore"):
        values = pixels.astype(np.float32)
    values[~valid] = np.nan
    return values
