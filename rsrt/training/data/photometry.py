"""Changes of tone and colour that stand for other sensors, seasons and processing."""

import cv2
import numpy as np

from rsrt.utils.arrays import Array


def disturb(pixels: Array, rng: np.random.Generator) -> Array:
    """uint8 `pixels` [H, W] or [H, W, 3] with random colour, tone, sharpness and noise."""
    if pixels.ndim == 3:
        saturation = 0.0 if rng.random() < 0.25 else rng.uniform(0.5, 1.5)
        mixing = saturation * np.eye(3) + (1 - saturation) * rng.dirichlet((6, 10, 3))
        pixels = cv2.transform(
            pixels, mixing * (rng.uniform(0.9, 1.1, (3, 1)) if saturation else 1)
        )

    levels = np.arange(256, dtype=np.float32)
    sample = pixels[::8, ::8]
    if rng.random() < 0.25:  # a percentile stretch
        low, high = np.percentile(sample, [rng.uniform(0, 2), rng.uniform(98, 100)])
        levels = (levels - low) * 255 / max(high - low, 64)
    else:
        middle = sample.mean()
        levels = (levels - middle) * np.exp(rng.uniform(-0.5, 0.4)) + middle + rng.uniform(-30, 30)
    levels = 255 * (np.clip(levels, 0, 255) / 255) ** np.exp(rng.uniform(-0.3, 0.3))
    pixels = cv2.LUT(pixels, levels.round().astype(np.uint8))

    # Warping softens a picture, so sharpening is needed as often as blur.
    if (kind := rng.random()) < 0.6:
        soft = cv2.GaussianBlur(pixels, (5, 5), rng.uniform(0.6, 1.4))
        sharpness = 0.0 if kind < 0.2 else rng.uniform(1, 2)
        pixels = cv2.addWeighted(pixels, sharpness, soft, 1 - sharpness, 0)
    if rng.random() < 0.2:
        noise = rng.standard_normal(pixels.shape[:2], np.float32) * rng.uniform(1, 7)
        pixels = cv2.add(pixels, cv2.merge([noise] * (pixels.size // noise.size)), dtype=cv2.CV_8U)
    return pixels


def coarsened(pixels: Array, factor: float, rng: np.random.Generator) -> Array:
    """As a sensor `factor` times as coarse would show them, enlarged again."""
    size = pixels.shape[1::-1]
    small = cv2.resize(
        pixels, [round(side / factor) for side in size], interpolation=cv2.INTER_AREA
    )
    if rng.random() < 0.4:
        small = cv2.GaussianBlur(small, (3, 3), rng.uniform(0.4, 0.8))
    return cv2.resize(small, size, interpolation=cv2.INTER_CUBIC)


def dimmed(pixels: Array, rng: np.random.Generator) -> Array:
    """With far less contrast about any level, or with so much more that bright things clip."""
    gain = np.exp(rng.uniform(-1.4, -0.4)) if rng.random() < 0.7 else rng.uniform(1.4, 2.2)
    level = rng.uniform(25, 200) if gain < 1 else rng.uniform(110, 190)
    return cv2.addWeighted(pixels, gain, pixels, 0, level - gain * pixels[::8, ::8].mean())


def repainted(pixels: Array, rng: np.random.Generator) -> Array:
    """With all that outshines the usual ground made grey or dark. Shadows stay as they are."""
    shown = pixels[::8, ::8][pixels[::8, ::8] > 0]
    levels, ground = np.arange(256), np.median(shown) if shown.size else 0
    slope = rng.uniform(0.15, 0.4) if rng.random() < 0.35 else rng.uniform(-1, -0.2)
    curve = np.where(levels > ground, ground + slope * (levels - ground), levels)
    return cv2.LUT(pixels, curve.clip(0, 255).astype(np.uint8))


def hazed(pixels: Array, rng: np.random.Generator) -> Array:
    """Under an uneven veil, which is often blue."""
    size = pixels.shape[1::-1]
    veil = rng.uniform(0, 0.3) + rng.uniform(0, 0.12) * rng.standard_normal((4, 4))
    veil = cv2.resize(veil.astype(np.float32), size, interpolation=cv2.INTER_CUBIC).clip(0, 0.7)
    tint = rng.uniform(-0.15, 0.4) * np.array([-1, 0, 1] if pixels.ndim == 3 else [0])
    colour = (rng.uniform(70, 230) * (1 + tint)).clip(0, 255).astype(np.uint8)
    return cv2.blendLinear(cv2.resize(colour[None, None], size), pixels, veil, 1 - veil)
