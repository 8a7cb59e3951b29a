"""The augmentation pipeline: square training crops, cut and changed at random.

A crop is a turned and zoomed view of some place. Objects are then added to it, its tones are
changed, and what can no longer be seen is ignored. Until the end, grey pixels are [S, S].
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import cv2
import numpy as np

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.ops.boxes import areas, holds, intersect
from rsrt.training.data.backscatter import retoned
from rsrt.training.data.crop import Crop
from rsrt.training.data.instances import Instances
from rsrt.training.data.pasting import crowded, paste
from rsrt.training.data.photometry import coarsened, dimmed, disturb, hazed, repainted
from rsrt.training.data.pictures import Picture
from rsrt.training.data.places import Place, Places
from rsrt.training.data.type_sets import TypeSets, types_of
from rsrt.training.data.warping import turn_matrix, warp
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

FAINTEST = 4.5  # grey levels of spread within an object
WHOLE, SLIVER = 0.6, 0.15  # visible shares: an object above, background below, ignored between
TOO_LONG = (1.15, 1.6)  # times the longest length: ignored between, and background beyond
TOO_SHORT = 0.5  # times the shortest length: background below
CENTRED = 3.0  # pixels
FILLING = (0.55, 1.15)  # an enlarged object's length, in sides of its crop
MOST_ENLARGED = 3.5  # times

# Draws on a crop's pixels, and gives its objects as they then are.
Drawer: TypeAlias = Callable[[Array, Instances, np.random.Generator], Instances]


@dataclass(frozen=True)
class CropSettings:
    """Shares are of all crops, unless they say otherwise."""

    crop: int = 256
    zoom: tuple[float, float] = (1.0, 1.0)  # least and most
    lengths: tuple[float, ...] = ()  # objects are zoomed to these pixels; others are ignored
    rotation_step: float = 0.0  # degrees; 0 for any angle
    upright_share: float = 0.25  # that turn only by right angles, if the step is 0
    cross_shaped: bool = False  # objects leave the corners of their oriented boxes empty

    object_share: float = 0.75  # that are cut around an object
    centred: float = 0.0  # of those, that have it in their middle
    enlarged: float = 0.0  # of those, that it nearly fills
    rebalance: float = 0.0  # 0 draws types as often as they occur, 1 equally often
    repeat_factors: tuple[str, ...] = ()  # of sources that are drawn more or less, as `drone=3`
    hard_share: float = 0.0  # of the others, that are cut where the model has been fooled
    mined_tiles: int = 120  # searched for such places, several times in a run
    mine_misses: bool = False  # the objects that it misses are such places too

    transplant: float = 0.0  # that get objects pasted in; as many get bare patches
    crowd: float = 0.0  # in which an object gets copies of itself close by
    recolour: bool = False  # give each another sensor's colours, tones and sharpness
    repaint: float = 0.0  # whose bright things turn grey or dark
    haze: float = 0.0  # that are veiled
    coarsen: float = 0.0  # that look like a coarser scene, enlarged
    coarsest: float = 2.8  # how many times coarser
    dim: float = 0.0  # that lose contrast, as in shade or beside a cloud
    edge_share: float = 0.0  # that are cut by a scene's edge


class CropMaker:
    def __init__(
        self,
        pictures: Sequence[Picture],
        settings: CropSettings,
        spec: ModelSpec,
        sets: TypeSets | None = None,
        drawers: Sequence[tuple[float, Drawer]] = (),
        favoured: tuple[int, float] | None = None,
        fixed: int | None = None,
    ) -> None:
        """Each of `drawers` gets its share of the crops, and so does a `favoured` class. No crowd
        is made of the class `fixed`."""
        self.pictures, self.settings, self.side = pictures, settings, settings.crop
        self._drawers, self._favoured, self._fixed = drawers, favoured, fixed
        self._radar = spec.sensor == "sar"
        self.instances = [
            Instances.of(
                p.outlines, types_of(p.outlines, spec.classes, sets or {}), settings.cross_shaped
            )
            for p in pictures
        ]
        factors = _parse_factors(settings.repeat_factors)
        self.places = Places(
            [replace(p, weight=p.weight * factors.get(p.source, 1)) for p in pictures],
            self.instances,
            settings.zoom,
            settings.lengths,
            spec.scales,
            settings.rebalance,
        )

    def __call__(self, rng: np.random.Generator) -> Crop:
        pixels, objects, place, turn = self.cut(rng)
        objects = self._added(pixels, objects, rng)
        pixels, objects = self._degraded(pixels, objects, rng)
        frame = np.array([0, 0, self.side, self.side])
        if rng.random() < self.settings.edge_share:  # beyond it is black, as tiles are padded
            insets = rng.integers(self.side // 2, size=4) * (rng.random(4) < (0.2, 0.2, 0.6, 0.6))
            left, top, right, bottom = frame = frame + insets * (1, 1, -1, -1)
            pixels[:top], pixels[bottom:], pixels[:, :left], pixels[:, right:] = 0, 0, 0, 0
        # Turned, a bare box no longer says where its object's edges are.
        tight = bool(np.abs(turn).min() < 1e-6 or objects.poses[:, 5].all())
        return _labelled(pixels, objects, frame, self.pictures[place.picture].exhaustive, tight)

    def cut(self, rng: np.random.Generator) -> tuple[Array, Instances, Place, Array]:
        """The pixels and objects of a crop before any change, its place and its turn."""
        place, offset = self._place(rng)
        turn, frame = self.turn(place.zoom, rng), np.array([0, 0, self.side, self.side])
        pixels, shift = self.view(place, turn, self.side / 2 + offset, self.side, rng)
        return pixels, self.instances[place.picture].shown(turn, shift, frame), place, turn

    def turn(self, zoom: float, rng: np.random.Generator) -> Array:
        """A random flip and rotation, times `zoom`, as a matrix [2, 2]."""
        settings = self.settings
        step = settings.rotation_step or (90 if rng.random() < settings.upright_share else 0.01)
        return turn_matrix(step * rng.integers(round(360 / step)), zoom, rng.random() < 0.5)

    def view(
        self, place: Place, turn: Array, target: Array, side: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A square that shows `place` at `target`, and the shift that follows `turn`.

        Mirroring fills the corners with likely ground, but would copy objects unlabelled. Some
        empty pictures get black corners too, lest black come to mean that an object is near.
        """
        picture, shift = self.pictures[place.picture], target - turn @ place.point
        mirrored = not picture.outlines and rng.random() < 0.7
        border = cv2.BORDER_REFLECT if mirrored else cv2.BORDER_CONSTANT
        return warp(picture.pixels(), turn, shift, (side, side), border), shift

    def in_scale(self, lengths: Array) -> Array:
        """Which objects of `lengths` pixels are not background: a speck, or too close to tell."""
        shortest, longest = self.settings.lengths or (0, np.inf)
        return (lengths >= TOO_SHORT * shortest) & (lengths < TOO_LONG[1] * longest)

    def _place(self, rng: np.random.Generator) -> tuple[Place, Array]:
        """What to show, and how far from the middle."""
        settings, anywhere = self.settings, rng.random(2) - 0.5
        favoured = (
            self._favoured[0] if self._favoured and rng.random() < self._favoured[1] else None
        )
        if favoured is not None or rng.random() < settings.object_share:
            place = self.places.of_object(rng, favoured)
            length = self.instances[place.picture].lengths[place.subject]
            room = max(self.side - float(place.zoom * length), 0.7 * self.side)
            if settings.enlarged and rng.random() < settings.enlarged:
                zoom = min(float(rng.uniform(*FILLING) * self.side / length), MOST_ENLARGED)
                place, room = place._replace(zoom=zoom), max(self.side - float(zoom * length), 0)
            return place, anywhere * (1.5 * CENTRED if rng.random() < settings.centred else room)
        if len(self.places.hard) and rng.random() < settings.hard_share:
            return self.places.of_mistake(rng), anywhere * 0.6 * self.side
        return self.places.of_ground(rng, self.side), np.zeros(2)

    def _added(self, pixels: Array, objects: Instances, rng: np.random.Generator) -> Instances:
        for share, draw in self._drawers:
            if rng.random() < share:
                objects = draw(pixels, objects, rng)
        for real in (True, False):  # so that the seam of a patch teaches nothing
            for _ in range(rng.integers(1, 4) * (rng.random() < self.settings.transplant)):
                objects = self._pasted(pixels, objects, real, rng)
        if rng.random() < self.settings.crowd:
            objects = crowded(pixels, objects, rng, self._fixed)
        return objects

    def _pasted(
        self, pixels: Array, objects: Instances, real: bool, rng: np.random.Generator
    ) -> Instances:
        """With an object from elsewhere or, unless `real`, some ground in the shape of one."""
        place = self.places.of_donor(rng)
        hull = self.instances[place.picture].points[place.subject]
        if not real:
            ground = self.places.of_ground(rng, self.side)
            hull, place = hull - place.point + ground.point, ground._replace(zoom=place.zoom)
        source, turn = self.pictures[place.picture].pixels(), self.turn(place.zoom, rng)
        if not (pasted := paste(pixels, objects, source, hull, turn, rng)):
            return objects
        shift, window = pasted
        brought = self.instances[place.picture].shown(turn, shift, window)
        brought = brought[areas(intersect(brought.boxes, window)) > SLIVER * areas(brought.boxes)]
        subject = (np.abs(brought.centres - turn @ place.point - shift) < 1e-3).all(axis=1)
        return objects + brought.ignoring(~subject)

    def _degraded(
        self, pixels: Array, objects: Instances, rng: np.random.Generator
    ) -> tuple[Array, Instances]:
        """As another sensor might show them, ignoring what it could not show."""
        settings, (shortest, longest) = self.settings, self.settings.lengths or (0, np.inf)
        black = (0,) * np.atleast_3d(pixels).shape[2]
        shown = cv2.inRange(pixels, black, black) == 0
        fades = rng.random(3) < (settings.repaint, settings.haze, settings.dim)
        pixels = repainted(pixels, rng) if fades[0] else pixels
        pixels = hazed(pixels, rng) if fades[1] else pixels
        if settings.recolour:
            pixels = (retoned if self._radar else disturb)(pixels, rng)
        if rng.random() < settings.coarsen:
            factor = rng.uniform(1.2, max(settings.coarsest, 1.2))
            pixels, shortest = coarsened(pixels, factor, rng), shortest * max(0.62 * factor, 1)
        pixels = dimmed(pixels, rng) if fades[2] else pixels
        if not shown[::8, ::8].all():  # nodata stays black, but not a speck of shadow
            kept = cv2.morphologyEx(shown.view(np.uint8), cv2.MORPH_CLOSE, np.ones((7, 7), "u1"))
            pixels = cv2.copyTo(pixels, kept)

        objects = objects[self.in_scale(objects.lengths)]
        unseen = (objects.lengths < 0.85 * shortest) | (objects.lengths > TOO_LONG[0] * longest)
        if fades.any() or self._radar:
            unseen |= np.array([not _shows(own, pixels) for own in objects.boxes], bool)
        return pixels, objects.ignoring(unseen)


def _parse_factors(texts: Sequence[str]) -> dict[str, float]:
    pairs = [re.fullmatch(r"(.*)=(\d*\.?\d+)", text) for text in texts]
    if not all(pair and float(pair[2]) for pair in pairs):
        raise UsageError("each of repeat_factors must be SOURCE=NUMBER, and above zero")
    return {pair[1]: float(pair[2]) for pair in pairs if pair}


def _shows(box: Array, pixels: Array) -> bool:
    """Whether anything is left to see of an object."""
    left, top, right, bottom = box.clip(0).astype(int).tolist()
    own = pixels[top : bottom + 1, left : right + 1]
    return bool(own.size) and cv2.meanStdDev(own)[1].max() > FAINTEST


def _labelled(
    pixels: Array, objects: Instances, frame: Array, exhaustive: bool, tight: bool
) -> Crop:
    """With the labels of what lies in `frame` [4]."""
    boxes = intersect(objects.boxes, frame).astype(np.float32)
    shares = areas(boxes) / areas(objects.boxes).clip(1e-9)
    kept = objects.real & (shares >= WHOLE) & holds(frame, objects.centres)
    ignored = ~kept & (shares > SLIVER * objects.real)
    return Crop(
        np.atleast_3d(pixels), boxes[kept], objects.types[kept].argmax(axis=1), boxes[ignored],
        exhaustive, tight, objects.poses[kept], objects.types[kept],
    )  # fmt: skip
