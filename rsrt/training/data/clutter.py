"""More kinds of empty land than a few images show. A large scene is nearly all such land."""

from dataclasses import replace
from typing import TypeAlias

import cv2
import numpy as np

from rsrt.training.data.photometry import blend
from rsrt.training.data.pictures import Outline
from rsrt.training.data.warping import turn_matrix, warp
from rsrt.utils.arrays import Array

Bounds: TypeAlias = tuple[float, float]


def on_other_ground(
    pixels: Array, ground: Array, reach: Bounds, gain: Bounds, rng: np.random.Generator
) -> Array:
    """The detail of `pixels` [S, S, 3], up to `reach` pixels, on the broad tones of `ground`."""
    tones = cv2.blur(pixels, (int(rng.uniform(*reach)) | 1,) * 2)
    detail = cv2.subtract(pixels, tones, dtype=cv2.CV_16S)
    return cv2.addWeighted(detail, rng.uniform(*gain), ground, 1, 0, dtype=cv2.CV_8U)


def transplanted(
    pixels: Array, outlines: list[Outline], ground: Array, rng: np.random.Generator
) -> tuple[Array, list[Outline]]:
    """One of the objects in `pixels` [S, S, 3], alone on `ground` with a little of its own.

    Where there is none a bare patch is moved, so that the patch itself comes to mean nothing.
    """
    side = len(pixels)
    inside = _whole(outlines, side)
    if outlines and not inside:
        return pixels, outlines
    chosen = inside[rng.integers(len(inside))] if inside else None
    centre = chosen.points.mean(axis=0) if chosen else rng.uniform(0, side, 2)
    radius = (chosen.length if chosen else rng.uniform(14, 80)) * rng.uniform(0.55, 0.9)
    across, down = (np.arange(side, dtype=np.float32) + 0.5 - middle for middle in centre)
    alpha = (radius - np.hypot(across, down[:, None])) / (radius * rng.uniform(0.1, 0.5)) + 1
    blend(ground, pixels, alpha.clip(0, 1), rng)
    near = [o for o in outlines if np.hypot(*(o.points - centre).T).min() < 1.5 * radius]
    return ground, [o if o is chosen else replace(o, ignore=True) for o in near]


def crowded(pixels: Array, outlines: list[Outline], rng: np.random.Generator) -> list[Outline]:
    """Park copies of one object in `pixels` [S, S, 3] close by it, and give all the outlines.

    What differs from the ground within its outline is taken for the object and its shadow.
    """
    side, outlines = len(pixels), list(outlines)
    small = [o for o in _whole(outlines, side) if o.length < side / 4]
    if not small:
        return outlines
    chosen = small[rng.integers(len(small))]
    middle, size = chosen.points.mean(axis=0), int(1.3 * chosen.length) + 2
    patch = warp(pixels, np.eye(2), size / 2 - middle, (size, size))
    hull = np.zeros((size, size), np.uint8)
    points = (chosen.points - middle + size / 2).astype(np.int32)
    cv2.fillConvexPoly(hull, cv2.convexHull(points), (1,))
    grey = patch[..., 1].astype(np.float32)
    contrast = np.abs(grey - np.median(grey)) * hull
    alpha = (4 * contrast / (np.quantile(contrast, 0.97) + 1) - 0.8).clip(0, 1).astype(np.float32)

    place, heading = middle, rng.uniform(0, 2 * np.pi)
    for _ in range(rng.integers(2, 8)):
        heading += rng.normal(0, 0.7)
        place = place + chosen.length * rng.uniform(0.62, 1.05) * np.array(
            [np.cos(heading), np.sin(heading)]
        )
        left, top = np.rint(place - size / 2).astype(int)
        gaps = [
            np.hypot(*(o.points.mean(axis=0) - place)) / max(o.length, chosen.length)
            for o in outlines
        ]
        if min(gaps) < 0.6 or min(left, top) < 0 or max(left, top) + size > side:
            continue
        turn = turn_matrix(rng.choice([0, 180, rng.uniform(0, 360)]), 1, mirrored=False)
        shift = size / 2 - turn @ (size / 2, size / 2)
        own, spot = (
            warp(alpha, turn, shift, (size, size)),
            pixels[top : top + size, left : left + size],
        )
        spot[:] = cv2.blendLinear(warp(patch, turn, shift, (size, size)), spot, own, 1 - own)
        outlines.append(chosen.moved(turn, np.add((left, top), size / 2) - turn @ middle))
    return outlines


def _whole(outlines: list[Outline], side: int) -> list[Outline]:
    return [o for o in outlines if not o.ignore and (np.abs(o.points - side / 2) < side / 2).all()]


def draw_decoys(pixels: Array, rng: np.random.Generator) -> None:
    """Lay crossing paths and piers on `pixels`: crosses, but straight-armed and of even width."""
    marks = np.zeros(pixels.shape[:2], np.uint8)
    for centre in rng.uniform(0, len(pixels), (rng.integers(1, 5), 2)):
        heading, length = rng.uniform(0, 2 * np.pi), rng.uniform(12, 70)
        along = length * np.array([np.cos(heading), np.sin(heading)])
        across, width = along[::-1] * (-1, 1), int(rng.uniform(1, 3 + length / 25))
        strokes = [(centre - along * rng.uniform(0.2, 1), centre + along * rng.uniform(0.5, 2))]
        for place in np.linspace(0, 1, rng.choice([1, 1, 2, 4, 6]), endpoint=False):
            joint = centre + place * along
            strokes.append(
                (joint - across * rng.uniform(0, 0.7), joint + across * rng.uniform(0.2, 0.7))
            )
        ends = np.rint(np.array(strokes) * 8).astype(np.int32)
        cv2.polylines(marks, list(ends), False, (rng.uniform(25, 130),), width, cv2.LINE_AA, 3)
    cv2.add(pixels, cv2.cvtColor(marks, cv2.COLOR_GRAY2RGB), pixels)
