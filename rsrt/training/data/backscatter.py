"""How radar pictures look: their grain, their tones, and what sends back much or little."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import log_uniform
from rsrt.utils.arrays import Array

SIMULATED_WORTH = 0.04  # of a picture, beside a real one
BRIGHTEST_SEA = 88  # grey levels; normalisation leaves an empty sea at 64 or less
HALO = 20  # pixels about a ship that its sidelobes brighten
LEAST_LAND = 0.006  # of an inshore picture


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


def retoned(pixels: Array, rng: np.random.Generator) -> Array:
    """Amplitudes [S, S] as another radar and its processor might give them.

    Some get a rough sea, more speckle or a clipped black. Some are in decibels or in power, which
    8 bits cannot declare.
    """
    if rng.random() < 0.1:  # a wind makes the sea as bright as land
        swell = rng.uniform(15, 60) * patchy(len(pixels), rng.uniform(0, 0.18, 3), rng)
        pixels = np.maximum(pixels, speckled(swell, rng))
    if rng.random() < 0.2:
        pixels = speckled(pixels, rng)
    sample, levels, kind = pixels[::4, ::4], np.arange(256) / 255, rng.random()
    if kind < 0.2:
        levels = 1 + 20 * np.log10(levels.clip(1e-3)) / rng.uniform(25, 50)
    elif kind < 0.28:
        levels = (levels - np.quantile(sample, rng.uniform(0, 0.25)) / 255) * rng.uniform(1.3, 2.5)
    else:
        levels **= log_uniform((1.3, 2) if kind < 0.38 else (0.7, 1.3), rng)
        levels *= log_uniform((0.7, 2), rng)
    # Normalisation then dims a picture until its usual ground is a quarter of white, or less.
    # Far from anything bright, it raises a calm sea as high.
    levels, lit = levels.clip(0, 1), sample[sample > 0]
    usual = levels[int(np.median(lit))] if lit.size else 0
    brightest = levels[sample.max()] if rng.random() < 0.6 else 1
    levels = (levels / max(usual * rng.uniform(2.5, 4.5), brightest, 0.01)).clip(max=1)
    return cv2.LUT(np.ascontiguousarray(pixels), (255 * levels).round().astype(np.uint8))


def is_inshore(picture: Picture) -> bool:
    """Whether anything broad is bright, away from the labelled objects."""
    levels = cv2.blur(picture.pixels()[..., 0], (19, 19))
    land = np.asarray(levels > max(BRIGHTEST_SEA, 2 * np.quantile(levels[::4, ::4], 0.1)), np.uint8)
    for outline in picture.outlines:
        hull = cv2.convexHull(outline.points.astype(np.int32))
        cv2.fillConvexPoly(land, hull, (0,))
        cv2.polylines(land, [hull], True, (0,), 2 * HALO)
    return bool(land.mean() > LEAST_LAND)


def as_radar(picture: Picture) -> Picture:
    """An optical picture, shrunk until its bridges are about 40 px, as radar would see it."""
    zoom = min(40 / float(np.median([outline.length for outline in picture.objects])), 1)
    simulated = picture.shrunk(zoom, partial(_backscatter, picture.objects))
    return replace(simulated, exhaustive=False, weight=SIMULATED_WORTH)


def _backscatter(structures: list[Outline], pixels: Array) -> Array:
    """Smooth surfaces, such as water, send little back; rough ground and structures much."""
    grey = pixels[..., 0].astype(np.float32)
    roughness = cv2.blur(np.abs(grey - cv2.GaussianBlur(grey, (0, 0), 2)), (5, 5))
    for outline in structures:
        cv2.fillConvexPoly(roughness, cv2.convexHull(outline.points.astype(np.int32)), (14.0,))
    amplitude = 12 + 120 * np.tanh(np.maximum(roughness - 0.8, 0) / 6)
    return amplitude.astype(np.uint8)
