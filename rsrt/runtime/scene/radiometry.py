"""From a raster's own values to the 8-bit picture that models see. Invalid pixels become black."""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.scene import radar
from rsrt.runtime.scene.raster import Level, Raster
from rsrt.runtime.scene.sampling import sample_values, small_windows, valid_values

PERCENTILES = (0.2, 99.8)
DARKEST, BRIGHTEST = 8, 247  # where the percentiles land
_SAMPLE_WINDOWS = 144
_ENOUGH_WINDOWS = 16  # with valid pixels; fewer may not speak for the scene
_TIE_BREAK = 0.0137  # grey levels; so that exact halves round alike, however a file is scaled


@dataclass(frozen=True)
class Stretch:
    """A linear map, the same for all bands so that colour is kept."""

    gain: float
    offset: float
    sar_scale: str | None = None  # radar samples become amplitudes first
    certain: bool = True  # that the scale is the right one


def read_picture(
    raster: Raster, stretch: Stretch | None, level: Level, rows: slice, columns: slice
) -> Array:
    """A window as uint8 [H, W, bands]; `stretch` is None for a raster that is display-ready."""
    pixels, valid = raster.read(level, rows, columns)
    if stretch is None and valid is None and not raster.nodata:
        return pixels
    pixels, valid = valid_values(pixels, valid, raster.nodata)
    if stretch is not None:
        if stretch.sar_scale:
            pixels = radar.to_amplitude(pixels, stretch.sar_scale)
        if pixels.dtype not in (np.uint8, np.uint16, np.int16, np.float32, np.float64):
            pixels = pixels.astype(np.float64)
        if pixels.dtype.kind == "f":  # OpenCV wraps around on values beyond int32
            pixels = np.clip(
                pixels, *((np.array([0, 255]) - stretch.offset) / stretch.gain).tolist()
            )
        pixels = cv2.addWeighted(pixels, stretch.gain, pixels, 0, stretch.offset, dtype=cv2.CV_8U)
    return cv2.copyTo(pixels, valid.view(np.uint8)).reshape(*valid.shape, -1)


def measure_stretch(raster: Raster, sar_scale: str | None) -> Stretch:
    """The stretch for the whole scene, from valid pixels spread over it."""
    level = raster.level(0)
    windows = list(small_windows(level))
    # Drawn at random, since a regular pick can fall in step with the rows. The seed is fixed.
    picks = np.sort(np.random.default_rng(0).permutation(len(windows))[:_SAMPLE_WINDOWS])
    sample, useful = sample_values(raster, level, [windows[n] for n in picks])
    if useful < _ENOUGH_WINDOWS and len(picks) < len(windows):  # a nearly empty scene
        sample, _ = sample_values(raster, level, windows)
    if not sample.size:
        return Stretch(1.0, 0.0)
    if sar_scale:
        certain = True
        if sar_scale == "auto":
            some = [
                raster.read(level, *windows[n])[0][..., 0] for n in picks[:: -(-len(picks) // 16)]
            ]
            sar_scale, certain = radar.infer_scale(sample, some[0].dtype, some)
        white = radar.white_level(radar.to_amplitude(sample[None], sar_scale))
        return Stretch(255 / white, _TIE_BREAK, sar_scale, certain)
    low, high = np.percentile(sample, PERCENTILES)
    if low == high:
        low, high = sample.min(), sample.max()
    gain = (BRIGHTEST - DARKEST) / ((high - low) or 1.0)
    return Stretch(float(gain), float(DARKEST - low * gain))
