"""Drawing in a scene's own pixels, on a canvas that is finer."""

import cv2
import numpy as np

from rsrt.utils.arrays import Array

FINE = 4  # times finer


def develop(canvas: Array, rng: np.random.Generator) -> Array:
    """`canvas` averaged down, with uneven light and grain."""
    size = (canvas.shape[1] // FINE, canvas.shape[0] // FINE)
    pixels = cv2.resize(canvas, size, interpolation=cv2.INTER_AREA)
    shading = cv2.resize(rng.normal(1, 0.06, (12, 12)), size, interpolation=cv2.INTER_CUBIC)
    grain = rng.normal(0, 3.5, (*size[::-1], 1))
    return (pixels * shading[..., None] + grain).clip(0, 255).astype(np.uint8)


def fine(points: Array) -> Array:
    return np.rint(points * FINE).astype(np.int32)


def fill(canvas: Array, points: Array, colour: Array | tuple[int, int, int]) -> None:
    cv2.fillConvexPoly(canvas, fine(points), np.asarray(colour, float).tolist())


def rectangle(centre: Array, size: Array | tuple[float, float], degrees: float) -> Array:
    return cv2.boxPoints((centre.tolist(), np.asarray(size, float).tolist(), float(degrees)))
