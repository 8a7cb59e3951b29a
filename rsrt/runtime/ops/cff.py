"""The circle-frequency filter: a circle around an aircraft crosses its nose, a wing, its tail and
the other wing, so brightness along it has four cycles."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.ops.checks import require_grey
from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

SAMPLES = 40  # around the circle
RADII = (6.0, 9.0, 14.0)  # metres
NOISE_FLOOR = 12.0  # grey levels; keeps flat ground from being normalised into contrast


def circle_frequency(
    image: Array, radii: Sequence[float] = RADII, gsd: float = 1.0, threads: int = 1
) -> Array:
    """The response [len(radii), H, W] of a grey uint8 `image` [H, W], for `radii` in metres.

    It is (sum f cos 4a)^2 + (sum f sin 4a)^2 over the 40 pixels f nearest the circle at evenly
    spaced angles a. Beyond the border, the nearest pixel is repeated.
    """
    require_grey(image)
    if not radii or not gsd > 0 or not all(1 <= radius / gsd <= 1000 for radius in radii):
        raise UsageError(f"radii of {radii} m are not from 1 to 1000 pixels at {gsd} m a pixel")
    margin = math.ceil(max(radii) / gsd)
    padded = cv2.copyMakeBorder(image, *(margin,) * 4, cv2.BORDER_REPLICATE)
    out = np.empty((len(radii), *image.shape), np.float32)

    # Bands on plain threads, since Numba's own pool cannot be entered from two threads at once.
    def band(number: int) -> None:
        top, bottom = (len(image) * n // threads for n in (number, number + 1))
        for plane, radius in zip(out, radii, strict=True):
            _filter(padded[top:], margin, *_quadrant(radius / gsd), plane[top:bottom])

    if threads == 1:
        band(0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(band, range(threads)))
    return out


class Peaks(NamedTuple):
    points: Array  # [N, 2]: x, y of pixel centres
    strengths: Array  # [N]: the amplitude over the local contrast
    headings: Array  # [N]: radians to a bright arm, known only to a quarter turn


def find_peaks(image: Array, radius: float, min_strength: float) -> Peaks:
    """Local maxima of the response to a circle of `radius` pixels, strongest first."""
    (response,) = circle_frequency(image, [radius])
    window = np.ones((2 * max(round(radius / 3), 1) + 1,) * 2, np.uint8)
    floor = (min_strength * NOISE_FLOOR * SAMPLES / 2) ** 2
    rows, columns = np.nonzero((response > floor) & (response == cv2.dilate(response, window)))
    strengths, headings = _describe(image, rows, columns, radius)
    order = np.argsort(-strengths, kind="stable")[: int((strengths > min_strength).sum())]
    return Peaks(np.column_stack([columns, rows])[order] + 0.5, strengths[order], headings[order])


@lru_cache(maxsize=64)
def _quadrant(radius: float) -> tuple[Array, Array]:
    """Offsets [10, 2] (x, y) and weights [10, 2] (cos, sin) of the first quarter of the circle."""
    angles = np.arange(SAMPLES // 4) * 2 * np.pi / SAMPLES
    offsets = np.rint(radius * np.column_stack([np.cos(angles), np.sin(angles)])).astype(np.int64)
    return offsets, np.column_stack([np.cos(4 * angles), np.sin(4 * angles)]).astype(np.float32)


@kernel
def _filter(padded: Array, margin: int, offsets: Array, weights: Array, out: Array) -> None:
    """Samples a quarter turn apart share a weight, so each four are added before multiplying."""
    width = out.shape[1]
    real, imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(len(out)):
        real[:], imaginary[:] = 0, 0
        for k in range(len(offsets)):
            u, v, cos, sin = offsets[k, 0], offsets[k, 1], weights[k, 0], weights[k, 1]
            a, b = padded[y + margin + v, margin + u :], padded[y + margin + u, margin - v :]
            c, d = padded[y + margin - v, margin - u :], padded[y + margin - u, margin + v :]
            for x in range(width):
                total = np.float32(np.int32(a[x] + b[x] + c[x] + d[x]))
                real[x] += total * cos
                imaginary[x] += total * sin
        row = out[y]
        for x in range(width):
            row[x] = real[x] * real[x] + imaginary[x] * imaginary[x]


@kernel
def _describe(image: Array, rows: Array, columns: Array, radius: float) -> tuple[Array, Array]:
    """At each point: the four-cycle amplitude over the spread along the circle, and its phase."""
    angles = np.arange(SAMPLES) * 2 * np.pi / SAMPLES
    us, vs = np.rint(radius * np.cos(angles)), np.rint(radius * np.sin(angles))
    cos, sin = np.cos(4 * angles), np.sin(4 * angles)
    height, width = image.shape
    strengths, headings = np.empty(len(rows)), np.empty(len(rows))
    for n in range(len(rows)):
        real = imaginary = total = squares = 0.0
        for k in range(SAMPLES):
            y, x = rows[n] + int(vs[k]), columns[n] + int(us[k])
            value = float(image[min(max(y, 0), height - 1), min(max(x, 0), width - 1)])
            real, imaginary = real + value * cos[k], imaginary + value * sin[k]
            total, squares = total + value, squares + value * value
        spread = math.sqrt(max(squares / SAMPLES - (total / SAMPLES) ** 2, 0.0))
        strengths[n] = math.hypot(real, imaginary) / (SAMPLES / 2) / (spread + NOISE_FLOOR)
        headings[n] = math.atan2(imaginary, real) / 4
    return strengths, headings
