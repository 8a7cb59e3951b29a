"""The shapes that labelling tools draw, as boxes and outlines."""

from collections import Counter

import numpy as np

from rsrt.runtime.ops.boxes import centres
from rsrt.runtime.ops.oriented_boxes import rectangles
from rsrt.utils.arrays import Array

_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def oriented_box(box: Array, degrees: float) -> Array:
    """The corners [4, 2] of `box`, turned clockwise about its centre."""
    if not (box[2:] > box[:2]).all():
        raise ValueError("the box has no area")
    return rectangles(centres(box), box[2:] - box[:2], np.radians(degrees))


def ellipse(centre: Array, radii: Array, degrees: float = 0) -> Array:
    """Points [P, 2] around it."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return centre + _CIRCLE * radii @ np.array([[cos, sin], [-sin, cos]])


def has_area(points: Array) -> bool:
    return len(points) >= 3 and bool(np.linalg.matrix_rank(points - points[0]) == 2)


def passed_over(kinds: Counter[str]) -> list[str]:
    """A note on the shapes that outline nothing, if there were any."""
    listed = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    return [f"shapes with no area were left out: {listed}"] if kinds else []
