"""How radar pictures look: their grain, their tones, and what sends back much or little."""

from functools import partial

import cv2
import numpy as np

from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import log_uniform
from rsrt.utils.arrays import Array


def speckled(amplitude: Array, rng: np.random.Generator) -> Array:
    """`amplitude` [H, W] as uint8, under speckle of a random number of looks and grain."""
    looks, grain = log_uniform((1, 14), rng), rng.uniform(1, 2)
    power = rng.standard_gamma(looks, [int(n / grain) for n in amplitude.shape], np.float32) / looks
    return cv2.multiply(
        amplitude, np.sqrt(cv2.resize(power, amplitude.shape[::-1])), dtype=cv2.CV_8U
    )


def patchy(side: int, spreads: Array, rng: np.random.Generator) -> Array:
    """A factor [side, side] near one that varies broadly, less so, and finely, by `spreads` [3]."""
    layers = [
        cv2.resize(rng.normal(0, spread, (n, n)), (side // 2,) * 2, interpolation=cv2.INTER_CUBIC)
        for n, spread in zip((side // 40 + 1, side // 12, side // 4), spreads, strict=True)
    ]
    return cv2.resize(np.exp(sum(layers), dtype=np.float32), (side, side))


def roughened(pixels: Array, rng: np.random.Generator) -> Array:
    """The sea in `pixels` [S, S] under a wind, which makes it as bright as land."""
    swell = rng.uniform(25, 65) * patchy(len(pixels), rng.uniform(0, 0.18, 3), rng)
    return np.maximum(pixels, speckled(swell, rng))


def retoned(pixels: Array, rng: np.random.Generator, crush: float = 0.15) -> Array:
    """Another processor's gain and tone curve; now and then, more speckle or a clipped white.

    The share `crush` lose their darkest tones to black.
    """
    if rng.random() < 0.15:
        pixels = speckled(pixels, rng)
    if rng.random() < crush:
        black = np.quantile(pixels[::4, ::4], rng.uniform(0, 0.25))
        pixels = ((pixels - black) * rng.uniform(1.3, 2.5)).clip(0, 255).astype(np.uint8)
    levels = (np.arange(256) / 255) ** log_uniform((0.75, 1.3), rng) * log_uniform((0.6, 1.8), rng)
    if rng.random() < 0.2:  # the light dims a picture that is largely saturated
        levels = np.minimum(levels * rng.uniform(1, 1.8), 1) * rng.uniform(0.4, 0.9)
    return cv2.LUT(
        np.ascontiguousarray(pixels), (255 * levels).clip(0, 255).round().astype(np.uint8)
    )


def as_radar(picture: Picture) -> Picture:
    """An optical picture, shrunk until its bridges are about 40 px, as radar would see it."""
    zoom = min(40 / float(np.median([outline.length for outline in picture.objects])), 1)
    return picture.shrunk(zoom, partial(_backscatter, picture.objects))


def _backscatter(structures: list[Outline], pixels: Array) -> Array:
    """Smooth surfaces, such as water, send little back; rough ground and structures much."""
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY).astype(np.float32)
    roughness = cv2.blur(np.abs(grey - cv2.GaussianBlur(grey, (0, 0), 2)), (5, 5))
    for outline in structures:
        cv2.fillConvexPoly(roughness, cv2.convexHull(outline.points.astype(np.int32)), (14.0,))
    amplitude = 12 + 120 * np.tanh(np.maximum(roughness - 0.8, 0) / 6)
    return cv2.cvtColor(amplitude.astype(np.uint8), cv2.COLOR_GRAY2RGB)
