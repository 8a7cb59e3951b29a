"""Rivers and their bridges, drawn into radar ground, since few real bridges are labelled."""

from typing import SupportsFloat

import cv2
import numpy as np

from rsrt.runtime.ops.oriented_boxes import rectangles
from rsrt.training.data.backscatter import patchy, speckled
from rsrt.training.data.instances import Instances
from rsrt.training.data.pictures import Outline
from rsrt.training.data.warping import log_uniform
from rsrt.utils.arrays import Array

STEPS = 160  # along a river's course
NARROW, WIDE_SHARE = (3.5, 14), 0.35  # widths in pixels, and how many rivers are wider
TONES = (0.08, 0.45)  # as shares of the ground's; anything paler is a road
MARGINS = (1, 2.5), (3, 5)  # least and most pixels that a label adds to length and breadth


def draw_river(
    label: int, pixels: Array, present: Instances, rng: np.random.Generator
) -> Instances:
    """Draw a river across `pixels` [S, S], and give its bridges. What was there is ignored."""
    land, side = pixels, len(pixels)
    # On water or beyond the picture a river would not show, so land is drawn there.
    dry = np.clip((cv2.blur(land, (15, 15)).astype(np.float32) - 20) / 12, 0, 1)
    if dry.mean() < 0.97:
        land = cv2.blendLinear(land, speckled(_drawn_land(side, rng), rng), dry, 1 - dry)

    wide = rng.random() < WIDE_SHARE
    width = log_uniform((14, side / 2.2) if wide else NARROW, rng)
    bends = (rng.normal(0, 0.05, STEPS).cumsum() + rng.normal(0, 0.1, STEPS)).cumsum()
    bends = (bends - bends[STEPS // 2]) * rng.uniform(0.1, 0.55) / width
    bends = 1.3 * np.tanh(bends) + rng.normal(0, rng.uniform(0, 0.4) / width**0.5, STEPS).cumsum()
    turns = rng.uniform(0, 2 * np.pi) + bends
    headings = np.column_stack([np.cos(turns), np.sin(turns)])
    course = side / 70 * headings.cumsum(axis=0)
    course += side * rng.uniform(0.3, 0.7, 2) - course[STEPS // 2]
    spread = 0.5 if width < 30 else 0.2
    widths = width * np.exp(cv2.blur(rng.normal(0, spread, (STEPS, 1)), (1, 9))[:, 0])
    water = np.zeros((side, side), np.uint8)
    for start, stop, own in zip(course, course[1:], widths, strict=False):
        _line(water, start, stop, 255, own)
    water = _ragged(water, rng)

    level, decks, bridges = float(np.median(land[::4, ::4])), np.zeros_like(water), []
    dark, gap = level * log_uniform(TONES, rng), max(round(width / 2), 5)
    places = np.arange(rng.integers(gap), STEPS, gap)
    places = rng.permutation(places[(np.abs(course[places] - side / 2) < side / 2 - 4).all(1)])
    crossings = rng.integers(0, 7)
    for n in places[:crossings]:
        skew = turns[n] + np.pi / 2 + rng.normal(0, 0.22)
        along = np.array([np.cos(skew), np.sin(skew)])
        thickness = rng.uniform(1, 3 + width / 12)
        reach = (widths[n] / 2 / abs(np.sin(skew - turns[n])) + rng.uniform(0.5, 3)) * along
        # Many a real deck is duller than the banks, and shows only as a break in the water.
        shine = log_uniform((0.8, 4) if wide else (0.6, 2.5), rng)
        tone = min(dark + (level - dark + 8) * shine, 255)
        _line(decks, course[n] - reach, course[n] + reach, tone, thickness)
        sides = np.array([2 * np.hypot(*reach), thickness]) + rng.uniform(*MARGINS)
        bridges.append(Outline(rectangles(course[n], sides, skew), label, ignore=False))
    for n in places[crossings:][: rng.integers(0, 4) * (width > 9)]:  # jetties do not cross
        across = headings[n, ::-1] * (-1, 1) * widths[n] * rng.choice([-1, 1])
        tip = course[n] + rng.uniform(-0.05, 0.3) * across
        _line(decks, course[n] + 0.6 * across, tip, rng.uniform(level, 255), rng.uniform(1, 3))

    surface = np.maximum(decks, dark * patchy(side, rng.uniform(0, 0.15, 3), rng))
    if rng.random() < 0.6:  # the ground's own grain, lest a drawn one come to mean water
        grain = (land + np.float32(1)) / (cv2.blur(land, (5, 5)) + np.float32(1))
        surface = cv2.multiply(surface, grain, dtype=cv2.CV_8U)
    else:
        surface = cv2.GaussianBlur(speckled(surface, rng), (0, 0), rng.uniform(0.3, 0.9))
    alpha = (
        cv2.GaussianBlur(np.maximum(water, decks), (0, 0), rng.uniform(0.6, 1.3)).astype(np.float32)
        / 255
    )
    pixels[:] = cv2.blendLinear(surface, land, alpha, 1 - alpha)
    types = np.eye(present.types.shape[1], dtype=bool)[[label] * len(bridges)]
    return present.ignoring(present.real) + Instances.of(bridges, types)


def _line(
    image: Array, start: Array, stop: Array, value: SupportsFloat, thickness: SupportsFloat
) -> None:
    ends = np.rint((np.array([start, stop]) - 0.5) * 8).astype(int).tolist()
    cv2.line(image, *ends, (float(value),), max(round(float(thickness)), 1), cv2.LINE_AA, 3)  # type: ignore[call-overload]


def _ragged(mask: Array, rng: np.random.Generator) -> Array:
    """`mask` with each pixel moved a little, so that its edges look like banks."""
    side = len(mask)
    moves = cv2.resize(rng.normal(0, rng.uniform(0.3, 1.6), (side // 5, side // 5, 2)), mask.shape)
    places = (np.mgrid[:side, :side].T + moves).astype(np.float32)
    return cv2.remap(mask, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _drawn_land(side: int, rng: np.random.Generator) -> Array:
    """Mean amplitude [side, side]: patchy ground, bright buildings, and lines of either tone."""
    level = rng.uniform(30, 70)  # the white level leaves its median at 64 or less
    land = (level * patchy(side, rng.uniform(0.04, 0.25, 3), rng)).clip(1, 255).astype(np.uint8)
    tones = level / 2, min(level * log_uniform((1.5, 5), rng), 255)
    for point in rng.uniform(0, side, (rng.integers(300), 2)):
        _line(land, point, point + rng.normal(0, 1.5, 2), rng.uniform(*tones), rng.integers(1, 4))
    for point in rng.uniform(0, side, (rng.integers(8), 2)):
        _line(
            land,
            point,
            point + rng.normal(0, 40, 2),
            rng.choice([255, 255, 60]),
            rng.integers(1, 3),
        )
    return land
