"""Random shapes of aircraft seen from above, and of the things that pass for them.

A shape is one unit long, with its nose at x = -0.5 and its axis along y = 0.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rsrt.utils.arrays import Array

Bounds: TypeAlias = tuple[float, float]
# Polygons [P, 2] in the order of drawing, each with a brightness to add to the shape's own.
Shape: TypeAlias = list[tuple[Array, float]]


class Build(NamedTuple):
    """The proportions of a family of aircraft, in lengths."""

    girth: Bounds
    span: Bounds
    root: Bounds  # from the nose to the wing
    chord: Bounds  # at the root
    taper: Bounds  # the tip's chord over the root's
    sweep: Bounds  # degrees
    tail_span: Bounds
    nose: Bounds  # over which the fuselage widens
    engines: tuple[int, ...]  # on each wing


AIRLINER = Build((0.08, 0.12), (0.82, 1.1), (0.3, 0.44), (0.16, 0.25), (0.15, 0.3), (24, 38),
                 (0.28, 0.4), (0.07, 0.12), (0, 1, 1, 2))  # fmt: skip
PROPELLER = Build((0.09, 0.15), (1.0, 1.5), (0.18, 0.4), (0.13, 0.21), (0.4, 0.95), (0, 8),
                  (0.3, 0.5), (0.05, 0.15), (0, 0, 1, 2))  # fmt: skip
FIGHTER = Build((0.09, 0.2), (0.52, 0.85), (0.33, 0.5), (0.26, 0.42), (0.1, 0.35), (28, 55),
                (0.3, 0.48), (0.2, 0.4), (0,))  # fmt: skip
DELTA = Build((0.08, 0.15), (0.48, 0.68), (0.3, 0.42), (0.42, 0.55), (0.02, 0.08), (54, 60),
              (0.0, 0.36), (0.18, 0.3), (0,))  # fmt: skip
BUILDS = (AIRLINER, AIRLINER, PROPELLER, PROPELLER, PROPELLER, FIGHTER, FIGHTER, FIGHTER, DELTA)


def aircraft(rng: np.random.Generator) -> Shape:
    build = BUILDS[rng.integers(len(BUILDS))]
    girth, span, root, chord, taper, sweep, tail_span, nose = (rng.uniform(*b) for b in build[:-1])
    slope, wing_tone = np.tan(np.radians(sweep)), rng.uniform(-0.35, 0.1) * (rng.random() < 0.6)
    tail_chord = rng.uniform(0.09, 0.13) + 0.12 * chord
    tail_root = 0.5 - max(tail_chord, slope * tail_span / 2 + tail_chord / 2)
    shape = [
        (_wing(root - 0.5, chord, span, taper, slope), wing_tone),
        (_wing(tail_root, tail_chord, tail_span, 0.45, slope + 0.1), wing_tone / 2),
    ]
    engine_tone, engine_length = rng.uniform(-0.3, 0.2), rng.uniform(0.09, 0.16)
    for out in span * np.array([0.17, 0.31])[: rng.choice(build.engines)]:
        ahead = root - 0.5 + slope * out - 0.2 * engine_length
        shape += [(_bar((ahead, y), engine_length, 0.045), engine_tone) for y in (-out, out)]
    waist = rng.uniform(0.15, 0.75 if nose > 0.17 else 0.3)
    side = [(-0.5, 0.1), (nose / 2 - 0.5, 0.7), (nose - 0.5, 1), (0.15, 1), (0.5, waist)]
    shape.append((_mirrored(np.array(side) * (1, girth / 2)), 0.0))
    if rng.random() < 0.6:  # the canopy
        shape.append((_bar((nose * 0.7 - 0.47, 0), 0.02 + nose / 4, girth / 2), -rng.random() / 2))
    if rng.random() < 0.6:  # the fin, or its shadow
        shape.append((_bar((0.4, rng.uniform(-0.04, 0.04)), 0.18, 0.025), -rng.random() / 2))
    return shape


def lookalike(rng: np.random.Generator) -> Shape:
    kinds: list[Callable[[np.random.Generator], Shape]] = [_helicopter, _star, _boat, _blocks]
    return kinds[rng.choice(len(kinds), p=(0.2, 0.25, 0.1, 0.45))](rng)


def _helicopter(rng: np.random.Generator) -> Shape:
    side = np.array([(-0.42, 0.3), (-0.3, 1), (0, 1), (0.1, 0.25), (0.5, 0.12)])
    blades = _spokes(rng.choice([2, 3, 4, 4, 5, 6]), 0.42, rng.uniform(0.02, 0.04), rng)
    tone = rng.uniform(-0.4, 0.3)
    body = _mirrored(side * (1, rng.uniform(0.06, 0.1)))
    return [(body, 0.0), *((blade - (0.12, 0), tone) for blade in blades)]


def _star(rng: np.random.Generator) -> Shape:
    """A wind turbine, or the cross on a closed runway."""
    return [(arm, 0.0) for arm in _spokes(rng.choice([3, 4, 4]), 0.5, rng.uniform(0.03, 0.25), rng)]


def _boat(rng: np.random.Generator) -> Shape:
    beam = rng.uniform(0.18, 0.36)
    side = np.array([(-0.5, 0.05), (-0.35, 0.65), (-0.1, 1), (0.5, 0.9)]) * (1, beam / 2)
    return [(_mirrored(side), 0.0), (_bar((0.1, 0), 0.3, beam / 2), rng.uniform(-0.5, 0.2))]


def _blocks(rng: np.random.Generator) -> Shape:
    """Sheds, lorries and gangways that happen to touch."""
    shape = [(_bar((0, 0), 1, rng.uniform(0.06, 0.3)), 0.0)]
    for _ in range(rng.integers(0, 4)):
        reach = rng.uniform(0.15, 0.6)
        centre = rng.uniform(-0.5, 0.5), rng.choice([-0.5, 0.5]) * reach
        shape.append((_bar(centre, rng.uniform(0.06, 0.3), reach), rng.uniform(-0.3, 0.1)))
    return shape


def _spokes(count: int, length: float, width: float, rng: np.random.Generator) -> list[Array]:
    angles = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(count) / count
    arm = _bar((length / 2, 0), length, width)
    return [arm @ [(np.cos(a), np.sin(a)), (-np.sin(a), np.cos(a))] for a in angles]


def _wing(root: float, chord: float, span: float, taper: float, slope: float) -> Array:
    tip = min(root + slope * span / 2, 0.5 - taper * chord)
    side = [(root, 0), (tip, span / 2), (tip + taper * chord, span / 2), (root + chord, 0)]
    return _mirrored(np.array(side))


def _bar(centre: tuple[float, float], length: float, width: float) -> Array:
    return centre + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (length / 2, width / 2)


def _mirrored(side: Array) -> Array:
    return np.vstack([side, side[::-1] * (1, -1)])
