"""The demo scene: an airport among fields."""

import cv2
import numpy as np

from rsrt.runtime.diagnostics.synthetic.canvas import FINE, develop, fill, fine, rectangle
from rsrt.utils.arrays import Array

GSD = 20.0  # metres a pixel
SIDE = 600
_CROPS = ((74, 96, 58), (88, 108, 66), (62, 84, 54), (122, 118, 86), (104, 112, 72), (136, 126, 98))
_CONCRETE, _ASPHALT, _GRASS = (206, 203, 194), (150, 149, 146), (98, 116, 74)


def render_scene(seed: int = 0) -> tuple[Array, Array]:
    """An RGB scene [600, 600, 3], and the box of its airport."""
    rng = np.random.default_rng(seed)
    canvas = np.full((SIDE * FINE, SIDE * FINE, 3), _CROPS[0], np.uint8)
    _draw_fields(canvas, rng)
    _draw_town(canvas, rng, np.array([140, 440]))
    course = np.linspace(0, SIDE, 80)
    river = np.column_stack([course, 75 + 28 * np.sin(course / 55) + 9 * np.sin(course / 17)])
    cv2.polylines(canvas, [fine(river)], False, (46, 70, 84), 9 * FINE)
    box = _draw_airport(canvas, np.array([370, 310]), rng.uniform(20, 50))
    return develop(canvas, rng), box


def _draw_fields(canvas: Array, rng: np.random.Generator) -> None:
    for centre in rng.uniform(0, SIDE, (4000, 2)):
        colour = _CROPS[rng.integers(len(_CROPS))] * rng.normal(1, 0.06, 1)
        fill(canvas, rectangle(centre, rng.uniform(6, 26, 2), centre.sum() // 300 * 25), colour)


def _draw_town(canvas: Array, rng: np.random.Generator, centre: Array) -> None:
    for heading in rng.uniform(0, 2 * np.pi, 5):
        turns = heading + rng.normal(0, 0.12, 40).cumsum()
        road = centre + 18 * np.column_stack([np.cos(turns), np.sin(turns)]).cumsum(axis=0)
        cv2.polylines(canvas, [fine(road)], False, _ASPHALT, 3)
    for place in rng.normal(centre, 30, (3500, 2)):
        roof = rng.uniform(85, 190) * np.array([1.05, 0.98, 0.94])
        fill(canvas, rectangle(place, rng.uniform(1, 3, 2), 15), roof)


def _draw_airport(canvas: Array, centre: Array, degrees: float) -> Array:
    """Two runways of about 3 km, their taxiways, and an apron with piers."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))

    def slab(
        along: float,
        across: float,
        size: tuple[float, float],
        colour: tuple[int, int, int],
        turn: float = 0,
    ) -> Array:
        place = centre + along * np.array([cos, sin]) + across * np.array([-sin, cos])
        outline = rectangle(place, size, degrees + turn)
        fill(canvas, outline, colour)
        return outline

    slab(0, 0, (176, 70), _GRASS)
    paved = []
    for side, length in ((-1, 164), (1, 144)):
        paved.append(slab(0, 28 * side, (length, 3.4), _CONCRETE))
        slab(0, 28 * side, (length - 30, 1.2), _ASPHALT)
        slab(0, 19 * side, (length, 1.8), _CONCRETE)
        for along, turn in (
            (-0.49, 90),
            (-0.25, 35),
            (-0.1, 35),
            (0.12, -35),
            (0.27, -35),
            (0.49, 90),
        ):
            slab(
                along * length,
                23.5 * side,
                (9 / abs(np.sin(np.radians(turn))), 1.6),
                _CONCRETE,
                turn,
            )
    slab(-4, 0, (78, 30), _CONCRETE)
    for along in (-50, -46, 42):
        slab(along, 0, (1.8, 38), _CONCRETE)
    slab(0, 0, (60, 5), (120, 124, 130))
    for along in (-26, -9, 9, 26):
        slab(along, 0, (2.5, 20), (240, 240, 238))
    points = np.vstack(paved)
    return np.concatenate([points.min(axis=0), points.max(axis=0)])
