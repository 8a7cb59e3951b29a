"""Tiles to compare two runs of a model on, with something for every bundled model to find."""

import cv2
import numpy as np

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.diagnostics.synthetic.airport import SIDE, render_scene
from rsrt.runtime.diagnostics.synthetic.canvas import FINE, develop, fill, fine, rectangle
from rsrt.utils.arrays import Array

# From nose to tail, in lengths.
_HALF_AIRCRAFT = np.array(
    [(0.5, 0), (0.42, 0.05), (0.14, 0.05), (-0.12, 0.47), (-0.17, 0.47), (-0.06, 0.16),
     (-0.06, 0.05), (-0.36, 0.035), (-0.46, 0.17), (-0.5, 0.17), (-0.47, 0)]
)  # fmt: skip
_HALF_HULL = np.array([(0.5, 0), (0.42, 0.055), (0.3, 0.085), (-0.44, 0.085), (-0.5, 0.06)])


def probe_tiles(spec: ModelSpec) -> list[Array]:
    """The drawn scenes, noise and black."""
    noise = np.random.default_rng(0).integers(0, 256, (spec.tile, spec.tile, spec.bands), np.uint8)
    renderers = (render_scene, render_apron, render_street, render_sea, render_port)
    scenes = [render()[0][: spec.tile, : spec.tile, : spec.bands] for render in renderers]
    return [*map(np.ascontiguousarray, scenes), noise, np.zeros_like(noise)]


def render_apron(seed: int = 0) -> tuple[Array, Array]:
    """An RGB apron [300, 600, 3] at 1 m a pixel, and the boxes of the aircraft parked on it."""
    rng = np.random.default_rng(seed)
    canvas = np.full((SIDE // 2 * FINE, SIDE * FINE, 3), 128, np.uint8)
    boxes = []
    for x, y in np.ndindex(5, 2):
        angle, length = rng.uniform(0, 2 * np.pi), rng.uniform(38, 66)
        points = length * _whole(_HALF_AIRCRAFT, angle) + (80 + 110 * x, 85 + 130 * y)
        cv2.fillPoly(canvas, [fine(points + 2.5)], (70, 72, 78))
        cv2.fillPoly(canvas, [fine(points)], (232, 232, 236))
        boxes.append([*points.min(axis=0), *points.max(axis=0)])
    return develop(canvas, rng), np.array(boxes)


def render_street(seed: int = 0) -> tuple[Array, Array]:
    """RGB asphalt [150, 300, 3] at 0.2 m a pixel, and the boxes of the cars on it."""
    rng = np.random.default_rng(seed)
    canvas, boxes = np.full((150 * FINE, 300 * FINE, 3), 118, np.uint8), []
    for x, y in np.ndindex(5, 2):
        centre, degrees = np.array([42 + 54 * x, 45 + 60 * y]), 90 * y + rng.normal(0, 8)
        along = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        paint = ((235, 235, 238), (190, 45, 40), (200, 204, 210), (60, 90, 170))[(x + y) % 4]
        body = rectangle(centre, (22, 9), degrees)
        fill(canvas, body + 1.5, (52, 54, 62))
        fill(canvas, body, paint)
        fill(canvas, rectangle(centre - 1.5 * along, (13, 7.5), degrees), (40, 46, 58))
        fill(canvas, rectangle(centre - 2 * along, (7, 6.5), degrees), paint)
        boxes.append([*body.min(axis=0), *body.max(axis=0)])
    return cv2.GaussianBlur(develop(canvas, rng), (0, 0), 0.6), np.array(boxes)


def render_sea(seed: int = 0) -> tuple[Array, Array]:
    """Radar amplitude of open water [300, 400, 3], and the boxes of the ships on it."""
    rng = np.random.default_rng(seed)
    canvas, boxes = np.full((300 * FINE, 400 * FINE, 3), 22, np.uint8), []
    for x, y in np.ndindex(3, 2):
        centre, length = np.array([80 + 120 * x, 80 + 140 * y]), rng.uniform(24, 56)
        axes = (round(length / 2 * FINE), round(length / 9 * FINE))
        hull = np.array(
            cv2.ellipse2Poly(fine(centre).tolist(), axes, int(rng.integers(180)), 0, 360, 15)
        )
        cv2.fillConvexPoly(canvas, hull, (240, 240, 240))
        boxes.append([*hull.min(axis=0) / FINE, *hull.max(axis=0) / FINE])
    speckle = np.sqrt(cv2.resize(rng.gamma(3, 1 / 3, (200, 266)), (400, 300)))[..., None]
    return (develop(canvas, rng) * speckle).clip(0, 255).astype(np.uint8), np.array(boxes)


def render_anchorage(seed: int = 0) -> tuple[Array, Array]:
    """RGB water [300, 400, 3] at 1 m a pixel, and the boxes of the ships on it."""
    rng = np.random.default_rng(seed)
    canvas, boxes = np.full((300 * FINE, 400 * FINE, 3), (38, 72, 88), np.uint8), []
    for x, y in np.ndindex(3, 2):
        centre, angle = np.array([80 + 120 * x, 80 + 140 * y]), rng.uniform(0, 2 * np.pi)
        length, along = rng.uniform(45, 80), np.array([np.cos(angle), np.sin(angle)])
        hull = length * _whole(_HALF_HULL, angle) + centre
        fill(canvas, hull + 1.5, (16, 30, 42))
        fill(canvas, hull, ((150, 78, 62), (128, 134, 138))[(x + y) % 2])
        for place in (-0.35, -0.17, -0.02, 0.13, 0.28):  # the deckhouse, then the hatches
            block = rectangle(
                centre + place * length * along, (length / 9, length / 8), np.degrees(angle)
            )
            fill(canvas, block, (240, 240, 236) if place < -0.3 else (186, 150, 132))
        boxes.append([*hull.min(axis=0), *hull.max(axis=0)])
    return develop(canvas, rng), np.array(boxes)


def render_tank_farm(seed: int = 0) -> tuple[Array, Array]:
    """RGB ground [300, 200, 3] at 1 m a pixel, and the boxes of the storage tanks on it."""
    rng = np.random.default_rng(seed)
    canvas, boxes = np.full((300 * FINE, 200 * FINE, 3), (132, 124, 108), np.uint8), []
    for x, y in np.ndindex(2, 3):
        centre, radius = np.array([62 + 76 * x, 70 + 80 * y]), rng.uniform(14, 22)
        for shift, inset, grey in ((5, 0, 40), (2.5, 0, 40), (0, 0, 226), (0, 1, 70), (1, 2, 208)):
            size = round((radius - inset) * FINE)  # its shadow, its rim and a sunken roof
            cv2.circle(canvas, fine(centre + shift).tolist(), size, (grey,) * 3, -1)
        boxes.append([*centre - radius, *centre + radius])
    return develop(canvas, rng), np.array(boxes)


def render_port(seed: int = 0) -> tuple[Array, Array]:
    """[300, 600, 3]: the anchorage, and the tank farm beside it."""
    (water, ships), (land, tanks) = render_anchorage(seed), render_tank_farm(seed)
    return np.hstack([water, land]), np.vstack([ships, tanks + (water.shape[1], 0) * 2])


def _whole(half: Array, angle: float) -> Array:
    """The outline [2 * P, 2] of which `half` is one side, turned."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return np.vstack([half, half[::-1] * (1, -1)]) @ turn
