"""Drawn airfields, for the layouts and tones that a few hundred real ones lack.

Highways, fields and warehouses are drawn with the same brush, so that being drawn means nothing.
Lengths are in metres.
"""

from typing import NamedTuple

import cv2
import numpy as np

from rsrt.training.data.instances import Instances
from rsrt.training.data.pasting import free_place
from rsrt.training.data.pictures import Outline
from rsrt.training.data.warping import log_uniform, turn_matrix
from rsrt.utils.arrays import Array

COARSER = (0.85, 1.4)  # times the working resolution
FINE = 3  # the brush's pixels to one of the crop's
MARGIN = 45  # of an outline beyond the pavement, as real labels have
FAINTEST = 22  # grey levels between a runway or a taxiway and the field around it
_FIELD_TINTS = np.array([(1, 1, 1), (0.88, 1.08, 0.78), (1.25, 0.97, 0.8), (1.3, 1.18, 0.95)])
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


class Shape(NamedTuple):
    points: Array  # [P, 2], convex
    colour: Array  # [3]


class Palette:
    """Colours that suit some ground: a field, and pavements that are darker or brighter."""

    def __init__(self, pixels: Array, rng: np.random.Generator) -> None:
        sample = pixels[::8, ::8].reshape(-1, 3)
        ground = np.maximum(np.median(sample, axis=0), 35)
        self._rng, self._cast = rng, (ground / ground.mean()) ** rng.uniform(0, 0.5)
        tint = 1 + (_FIELD_TINTS[rng.integers(len(_FIELD_TINTS))] - 1) * rng.uniform(0.3, 1.3)
        self.field = (ground * tint * rng.uniform(0.75, 1.3)).clip(25, 215)
        self._white = rng.uniform(min(max(self.field.mean() + 70, 170), 250), 255)

    def pavement(self, dark: float) -> Array:
        """Asphalt, with the chance `dark`, or else concrete."""
        field = self.field.mean()
        if self._rng.random() < dark and field > 2.5 * FAINTEST:
            return self._cast * (field - log_uniform((FAINTEST, 0.6 * field), self._rng))
        return self._cast * (
            field + log_uniform((FAINTEST, max(self._white - field, 30)), self._rng)
        )

    def roof(self) -> Array:
        level = self._white * self._rng.choice([1, 1, 0.9, 0.75, 0.45])
        return self._cast * level * self._rng.normal(1, 0.03, 3)


def draw_airfield(
    label: int, gsd: float, pixels: Array, present: Instances, rng: np.random.Generator
) -> Instances:
    """Draw an airfield on `pixels` [S, S, 3] where it hides no object, and give all the objects."""
    gsd *= log_uniform(COARSER, rng)
    fields, paved = _airfield(Palette(pixels, rng), rng)
    turn = _any_turn(gsd, rng)
    points = np.vstack([shape.points for shape in paved])
    points = (points[:, None] + _SQUARE * 2 * MARGIN).reshape(-1, 2) @ turn.T
    if (shift := free_place(points, present, len(pixels), 8, rng)) is None:
        return present
    _paint(pixels, fields, turn, shift, rng.uniform(0.7, 0.97), rng)
    _paint(pixels, paved, turn, shift, 1, rng)
    types = np.eye(present.types.shape[1], dtype=bool)[[label]]
    return present + Instances.of([Outline(points + shift, label, ignore=False)], types)


def draw_look_alike(
    gsd: float, pixels: Array, present: Instances, rng: np.random.Generator
) -> Instances:
    """Draw highways across an empty crop [S, S, 3], or a long field with warehouses by it."""
    if len(present):
        return present
    gsd *= log_uniform(COARSER, rng)
    palette, reach = Palette(pixels, rng), 1.2 * len(pixels) * gsd
    fields, paved = [], []
    if rng.random() < 0.7:
        for heading in rng.uniform(0, 180, rng.choice([1, 1, 2, 3])):
            verges, lanes = _highway(reach, palette, rng)
            fields += _placed(verges, heading, (0, 0))
            paved += _placed(lanes, heading, (0, 0))
    else:
        fields.append(Shape(_slab(0, 0, *rng.uniform((1000, 150), (3200, 800))), palette.field))
    if rng.random() < 0.6:
        length, depth = rng.uniform((400, 120), (2200, 500))
        paved += _apron(0, rng.uniform(100, 500), length, depth, palette, rng, built=1.5)
    turn, shift = _any_turn(gsd, rng), rng.uniform(0.15, 0.85, 2) * len(pixels)
    _paint(pixels, fields, turn, shift, rng.uniform(0.7, 0.97), rng)
    _paint(pixels, paved, turn, shift, 1, rng)
    return present


def _airfield(palette: Palette, rng: np.random.Generator) -> tuple[list[Shape], list[Shape]]:
    """The open ground and the pavement of one to four runways, with their aprons."""
    length = log_uniform((1350, 3700), rng)
    large = length > 2200
    taxiway, gap = palette.pavement(dark=0.2), rng.uniform(70, 130) + length / 40
    depth = rng.uniform(60, 200) * (rng.uniform(1, 3.5) if large else 1)

    # Each runway's length, heading and centre. Its taxiway lies to its right.
    runways = [(length, 0.0, (0.0, 0.0))]
    if rng.random() < (0.5 if large else 0.2):
        beyond = large and rng.random() < 0.6  # the aprons lie between the two
        across = 2 * gap + depth + 120 if beyond else -rng.uniform(130, 260)
        centre = (rng.uniform(-0.2, 0.2) * length, across)
        runways.append((length * rng.uniform(0.6, 1), 180.0 * beyond, centre))
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2])):
        centre = (rng.uniform(-0.4, 0.4) * length, rng.uniform(-0.25, 0.1) * length)
        runways.append((length * rng.uniform(0.5, 0.95), rng.uniform(25, 155), centre))

    fields, paved, verge = list[Shape](), list[Shape](), rng.uniform(50, 190)
    for _ in range(rng.integers(1, 4)):
        along, span = rng.uniform(-0.3, 0.3) * length, rng.uniform(0.12, 0.5) * length
        own = depth * rng.uniform(0.6, 1)
        across = gap + 30 + own / 2 if not paved or rng.random() < 0.7 else -verge - own / 2
        paved += _apron(along, across, span, own, palette, rng, built=rng.uniform(0.2, 1))
    surface = palette.pavement(dark=0.45)
    for own, heading, centre in runways:
        field = _slab(0, gap / 2, own + rng.uniform(100, 600), gap + 2 * verge)
        fields += _placed([Shape(field, palette.field)], heading, centre)
        paved += _placed(_runway(own, gap, surface, taxiway, palette, rng), heading, centre)
        surface = palette.pavement(dark=0.45) if rng.random() < 0.3 else surface
    if rng.random() < 0.6:
        around = np.vstack([field.points for field in fields]).astype(np.float32)
        fields = [Shape(cv2.convexHull(around)[:, 0], palette.field)]
    return fields, paved


def _runway(
    length: float,
    gap: float,
    surface: Array,
    taxiway: Array,
    palette: Palette,
    rng: np.random.Generator,
) -> list[Shape]:
    """A runway along x, with a taxiway `gap` away and the links between the two."""
    width, narrow = rng.uniform(18, 30) + length / 130, rng.uniform(9, 18) + length / 400
    shapes = []
    for side in (1, -1)[: 1 + (rng.random() < 0.3)]:
        ends = np.where(rng.random(2) < 0.75, 0.5, rng.uniform(0.05, 0.4, 2)) * (-length, length)
        y = side * gap
        shapes.append(Shape(_strip((ends[0], y), (ends[1], y), narrow), taxiway))
        links = [(x, 0.0) for x in ends]
        for x in rng.uniform(0.8 * ends[0], 0.8 * ends[1], rng.integers(1, 3 + int(length / 600))):
            links.append((x, rng.choice([0, 0, -1.6, 1.6]) * gap))
        shapes += [Shape(_strip((x, 0), (x + s, y), 1.3 * narrow), taxiway) for x, s in links]
    if rng.random() < 0.35:  # shoulders
        shapes.append(Shape(_slab(0, 0, length + 120, width + 30), palette.pavement(dark=0.3)))
    shapes.append(Shape(_slab(0, 0, length, width), surface))
    paint, rubber = (surface + palette.roof()) / 2, surface * rng.uniform(0.55, 1)
    marked = rng.random() < 0.6
    for end in (-1, 1):
        shapes.append(Shape(_slab(end * 0.3 * length, 0, 0.22 * length, width / 2), rubber))
        for inset in (30, 330) if marked else ():
            shapes.append(Shape(_slab(end * (length / 2 - inset), 0, 45, 0.8 * width), paint))
    return shapes


def _apron(
    x: float,
    y: float,
    length: float,
    depth: float,
    palette: Palette,
    rng: np.random.Generator,
    built: float,
) -> list[Shape]:
    """Pavement centred on (x, y), with sheds that cover more of it the more it is `built`."""
    colour = palette.pavement(dark=0.15)
    shapes = [Shape(_slab(x, y, length, 0.7 * depth), colour)]
    for along in rng.uniform(-0.4, 0.4, 3) * length:
        patch = _slab(x + along, y, rng.uniform(0.1, 0.3) * length, rng.uniform(0.6, 1.1) * depth)
        shapes.append(Shape(patch, colour * rng.uniform(0.8, 1.15)))
    for _ in range(min(int(built * length * depth / 9000) + 1, 40)):
        along, across = rng.uniform(-0.5, 0.5) * length, rng.uniform(-0.2, 0.5) * depth
        size = rng.uniform(15, 45 + depth / 5, 2)
        shapes.append(Shape(_slab(x + along, y + np.sign(y) * across, *size), palette.roof()))
    return shapes


def _highway(
    reach: float, palette: Palette, rng: np.random.Generator
) -> tuple[list[Shape], list[Shape]]:
    """The verges and the lanes of a road that runs `reach` either way, straight or winding."""
    steps = 24
    headings = rng.normal(0, rng.choice([0, 0.04, 0.12]), steps).cumsum()
    course = (np.column_stack([np.cos(headings), np.sin(headings)]) * 2 * reach / steps).cumsum(0)
    course += rng.normal(0, reach / 12, 2) - course[steps // 2]

    def band(offset: float, width: float, colour: Array) -> list[Shape]:
        line = course + np.array([0, offset])
        return [Shape(_strip(line[n], line[n + 1], width), colour) for n in range(steps - 1)]

    colour, width = palette.pavement(dark=0.25), log_uniform((10, 60), rng)
    lanes = band(0, width, colour)
    if rng.random() < 0.35:
        lanes += band(width + rng.uniform(15, 70), width * rng.uniform(0.4, 1), colour)
    for joint in course[rng.integers(0, steps, rng.integers(0, 8))]:  # side roads
        lanes.append(Shape(_strip(joint, joint + rng.normal(0, 500, 2), 10), colour))
    return band(0, rng.uniform(80, 300), palette.field) if rng.random() < 0.4 else [], lanes


def _slab(x: float, y: float, length: float, width: float) -> Array:
    return _SQUARE * (length, width) + (x, y)


def _strip(
    start: Array | tuple[float, float], end: Array | tuple[float, float], width: float
) -> Array:
    along = np.subtract(end, start)
    across = along[::-1] * (-1, 1) * width / np.hypot(*along)
    return _SQUARE @ np.array([along, across]) + start + along / 2


def _placed(shapes: list[Shape], degrees: float, centre: tuple[float, float]) -> list[Shape]:
    turn = turn_matrix(degrees, 1, mirrored=False)
    return [Shape(points @ turn.T + centre, colour) for points, colour in shapes]


def _any_turn(gsd: float, rng: np.random.Generator) -> Array:
    """From metres to pixels. Many runways follow the compass, as the streets around them do."""
    degrees = rng.normal(90 * rng.integers(4), 4) if rng.random() < 0.25 else rng.uniform(0, 360)
    return turn_matrix(degrees, 1 / gsd, mirrored=rng.random() < 0.5)


def _paint(
    pixels: Array,
    shapes: list[Shape],
    turn: Array,
    shift: Array,
    opacity: float,
    rng: np.random.Generator,
) -> None:
    """Lay `shapes` on `pixels`, mottled and softened as a sensor would show them."""
    if not shapes:
        return
    polygons = [shape.points @ turn.T + shift for shape in shapes]
    every = np.vstack(polygons)
    first = (every.min(axis=0) - 2).clip(0, len(pixels)).astype(int)
    last = (every.max(axis=0) + 3).clip(0, len(pixels)).astype(int)
    width, height = (last - first).tolist()
    if not width or not height:
        return
    layer = np.zeros((height * FINE, width * FINE, 4), np.uint8)
    for polygon, shape in zip(polygons, shapes, strict=True):
        corners = ((polygon - first) * FINE * 16).astype(np.int32)
        cv2.fillConvexPoly(layer, corners, (*shape.colour.tolist(), 255), shift=4)
    small = cv2.resize(layer, (width, height), interpolation=cv2.INTER_AREA).astype(np.float32)
    small = cv2.GaussianBlur(small, (3, 3), rng.uniform(0.35, 0.8)) * np.float32(opacity)
    mottle = np.ones((height, width), np.float32)
    for cell in (2, 9):
        noise = rng.standard_normal((height // cell + 2, width // cell + 2), np.float32)
        mottle += cv2.resize(noise, (width, height)) * rng.uniform(0.01, 0.07)
    ground = pixels[first[1] : last[1], first[0] : last[0]]
    mixed = ground * (1 - small[..., 3:] / 255) + small[..., :3] * mottle[..., None]
    ground[:] = mixed.clip(0, 255)
