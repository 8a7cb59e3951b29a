"""Drawn aircraft on real ground: kinds, paints and tight parking that labelled images seldom show.

Look-alikes are drawn in just the same way, so that the drawing itself teaches nothing.
"""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from rsrt.training.data.instances import Instances
from rsrt.training.data.pictures import Outline
from rsrt.training.data.warping import log_uniform, turn_matrix
from rsrt.training.synthetic import planforms
from rsrt.utils.arrays import Array

FINE = 2  # times the crop's resolution, at which shapes are drawn
_SHIFT = 3  # fractional bits of OpenCV's points


def draw_fleets(
    lengths: Sequence[float], pixels: Array, present: Instances, rng: np.random.Generator
) -> Instances:
    """Draw groups of things on the free ground of a crop, and give all its objects.

    The crop turns grey. Its drawn aircraft are of the first class.
    """
    added, side = [], len(pixels)
    taken, paint, drawn = np.zeros((3, FINE * side, FINE * side), np.uint8)
    for points in present.points:
        cv2.fillConvexPoly(taken, cv2.convexHull((FINE * points).astype(np.int32)), (1,))
    ground = float(np.median(pixels[::8, ::8]))
    usual = log_uniform((1.3 * lengths[0], 0.65 * lengths[1]), rng)
    for _ in range(rng.integers(2, 5)):
        real, tone = rng.random() < 0.55, _tone(ground, rng)
        make, mixed = planforms.aircraft if real else planforms.lookalike, rng.random() < 0.3
        shape, length = make(rng), usual * rng.uniform(0.8, 1.25)
        for place, degrees in _parking(length * np.ptp(_points(shape), axis=0), side, rng):
            shape = make(rng) if mixed else shape
            turn = turn_matrix(degrees, length * (rng.uniform(0.75, 1.3) if mixed else 1), False)
            parts = [(points @ turn.T + place, change) for points, change in shape]
            if _stamp(parts, tone * rng.uniform(0.93, 1.05), taken, paint, drawn) and real:
                added.append(_points(parts))
    bare = _lay(planes := np.atleast_3d(pixels), paint, drawn, usual, rng)
    types = np.zeros((len(added), present.types.shape[1]), bool)
    types[:, 0] = [not _is_lost(points, planes, bare) for points in added]
    return present + Instances.of([Outline(points, 0, ignore=False) for points in added], types)


def _is_lost(points: Array, pixels: Array, bare: Array) -> bool:
    """Whether it changes the `bare` ground by less than that varies."""
    left, top, width, height = cv2.boundingRect(points.clip(0, len(bare) - 1).astype(np.int32))
    own = np.s_[top : top + height, left : left + width]
    return bool((pixels[own][..., 0] - bare[own]).std() < 3 + 0.6 * bare[own].std())


def _tone(ground: float, rng: np.random.Generator) -> float:
    """White, dark, or hardly different from the ground."""
    kind = rng.random()
    if kind < 0.65:
        return rng.uniform(min(ground + 40, 235), 275)
    return ground * rng.uniform(0.35, 0.75) if kind < 0.8 else ground + rng.uniform(-40, 30)


def _parking(size: Array, side: int, rng: np.random.Generator) -> Iterator[tuple[Array, float]]:
    """Places and headings for things of `size` (length, span): alone, in rows, or in a heap."""
    start, degrees, kind = rng.uniform(0.1, 0.9, 2) * side, rng.uniform(0, 360), rng.random()
    if kind < 0.2:
        yield start, degrees
    elif kind < 0.7:
        turn, slant = turn_matrix(degrees, 1, False), rng.choice([0, rng.uniform(-50, 50)])
        pitch = np.maximum(size * rng.uniform((0.65, 0.8), (1.4, 1.35)), 0.3 * size[0])
        facing, count = rng.choice([0, 180]), rng.integers(2, 6)
        for row, n in np.ndindex(rng.integers(1, 4), count):
            place = turn @ (pitch * (row, n + row % 2 / 2 - count / 2)) + rng.normal(0, 0.5, 2)
            yield start + place, degrees + slant + row * facing + rng.normal(0, 4)
    else:
        for _ in range(14):
            yield start + rng.normal(0, 0.9 * size.max(), 2), rng.uniform(0, 360)


def _points(shape: planforms.Shape) -> Array:
    return np.vstack([points for points, _ in shape])


def _stamp(parts: planforms.Shape, tone: float, taken: Array, paint: Array, drawn: Array) -> bool:
    """Draw `parts` unless they would lie on something. Wing tips may overlap."""
    points = _points(parts)
    middle = points.mean(axis=0)
    inner = FINE * (middle + np.multiply.outer((0.2, 0.55, 0.85), points - middle)).reshape(-1, 2)
    inside = inner[((inner >= 0) & (inner < len(taken))).all(axis=1)].astype(int)
    if not len(inside) or taken[inside[:, 1], inside[:, 0]].mean() > 0.04:
        return False
    for polygon, change in parts:
        fixed = [np.rint((FINE * polygon - 0.5) * 2**_SHIFT).astype(np.int32)]
        for layer, value in (taken, 1), (drawn, 255), (paint, min(tone * (1 + change), 255)):
            cv2.fillPoly(layer, fixed, (value,), shift=_SHIFT)
    return True


def _lay(
    pixels: Array, paint: Array, drawn: Array, length: float, rng: np.random.Generator
) -> Array:
    """Smooth the ground about what is `drawn`, cast its shadows, and lay its `paint` on top.

    Gives the smoothed ground [S, S].
    """
    size, softness = pixels.shape[1::-1], rng.uniform(0.35, 0.7 + length / 60)

    def seen(layer: Array) -> Array:
        small = cv2.resize(layer, size, interpolation=cv2.INTER_AREA).astype(np.float32)
        return cv2.GaussianBlur(small, (0, 0), softness)

    cover, reach = seen(drawn) / 255, int(length) | 1
    grey = pixels[..., pixels.shape[2] // 2].astype(np.float32)
    apron = np.minimum(cv2.blur(cover, (reach, reach)) * 12, 1) * rng.uniform(0.45, 0.97)
    bare = grey + apron * (cv2.blur(grey, (reach, reach)) - grey)
    sun = turn_matrix(rng.uniform(0, 360), length * rng.uniform(0.02, 0.16), False)[:, :1]
    shadow = cv2.warpAffine(cover, np.hstack([np.eye(2), sun]), size)
    grey = bare * (1 - shadow * np.float32(max(rng.uniform(-0.15, 0.85), 0)))
    mottle = cv2.resize(rng.standard_normal((64, 64), np.float32), size) * rng.uniform(0.01, 0.1)
    grey = grey * (1 - cover) + seen(paint) * (1 + mottle)
    pixels[:] = grey.clip(0, 255).astype(np.uint8)[..., None]
    return bare
