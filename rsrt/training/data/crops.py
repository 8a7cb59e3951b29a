"""Square training crops, cut and composed at random from labelled pictures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import corners
from rsrt.training.data.clutter import crowded, draw_decoys, on_other_ground, transplanted
from rsrt.training.data.crop import Crop
from rsrt.training.data.pasting import paste, subject_length
from rsrt.training.data.photometry import coarsened, dimmed, disturb, repainted
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import log_uniform, mirrored_view, pick, turn_matrix, warp
from rsrt.training.synthetic.fleets import with_fleets
from rsrt.utils.arrays import Array

NO_PLACES = np.zeros((0, 5), np.float32)  # each is an empty picture's number, x, y, zoom and score
FAINTEST = 4.5  # grey levels of spread within an object
CLOSE_UP = 0.4  # an object this share of its picture's side leaves no context to learn from
WHOLE, SLIVER = 0.7, 0.2  # visible shares: an object above, background below, ignored between


@dataclass(frozen=True)
class CropSettings:
    crop: int = 608
    zoom: tuple[float, ...] = (1.0, 1.0)  # least and most
    rotation_step: float = 30.0  # degrees; 0 for any angle
    paste: bool = False  # shrink close-ups and empty pictures, and blend them into backgrounds
    recolour: bool = False
    object_share: float = 0.75  # of crops that are cut around an object; less if close-ups add some
    by_area: bool = False  # draw empty pictures in proportion to their area
    clutter: float = 0.0  # the share of empty crops that get other ground, and of those with decoys
    lengths: tuple[float, ...] = ()  # objects are zoomed to these pixels; others are ignored
    transplant: float = 0.0  # the share of crops whose objects are moved to empty ground
    crowd: float = 0.0  # the share in which an object gets copies of itself close by
    fleets: float = 0.0  # the share that get drawn aircraft, as the first class, and look-alikes
    repaint: float = 0.0  # the share whose bright things turn grey or dark
    coarsen: float = 0.0  # the share that look like a coarser scene, enlarged
    dim: float = 0.0  # the share that lose contrast, as in shade or beside a cloud
    hard_share: float = 0.0  # of empty crops, that are cut where the model has been fooled
    mined_tiles: int = 400  # searched for such places, several times in a run


class CropMaker:
    """Makes crops from three kinds of picture: scenes with objects, close-ups, and empty land."""

    def __init__(self, pictures: Sequence[Picture], settings: CropSettings, bands: int = 3) -> None:
        self.settings, self.side, self.bands = settings, settings.crop, bands
        self.empty = [p for p in pictures if not p.outlines]
        odds = np.array([p.size.prod() if settings.by_area else 1.0 for p in self.empty])
        self._empty_odds = odds.cumsum() / max(odds.sum(), 1)
        occupied = [p for p in pictures if p.objects]
        self.close_ups = [p for p in occupied if settings.paste and self._is_close_up(p)]
        self.scenes = [p for p in occupied if not (settings.paste and self._is_close_up(p))]
        crowds = np.array([min(len(p.objects), 400) ** 0.5 for p in self.scenes])
        self._scene_odds = crowds.cumsum() / max(crowds.sum(), 1)
        self.hard_places = NO_PLACES
        # Close-ups shrink to the sizes that objects have in the scenes.
        lengths = [o.length for p in self.scenes or occupied for o in p.objects]
        self.lengths = np.quantile(lengths, [0.02, 0.9]) * (0.85, 0.95)

    def __call__(self, rng: np.random.Generator) -> Crop:
        around_object = rng.random() < (0.4 if self.close_ups else self.settings.object_share)
        if self.close_ups and rng.random() < 0.05:
            pixels, outlines = self._cut(pick(self.close_ups, rng), rng, around_object=True)
        elif self.scenes and (
            around_object or not self.empty or rng.random() < 0.4 * (1 - self.settings.clutter)
        ):
            pixels, outlines = self._cut(self._scene(rng), rng, around_object)
        else:
            pixels, outlines = self._land(rng)
        if self.settings.paste:
            patches = [self.close_ups] * rng.integers(0, 2 if around_object else 3)
            patches += [self.empty] * rng.integers(0, 4)
            for pictures in filter(None, patches):
                self._paste(pixels, outlines, pick(pictures, rng), rng)
        if self.settings.clutter:
            pixels = self._cluttered(pixels, bool(outlines), rng)
        if self.empty and rng.random() < self.settings.transplant:
            pixels, outlines = transplanted(pixels, outlines, self._land(rng)[0], rng)
        if rng.random() < self.settings.crowd:
            outlines = crowded(pixels, outlines, rng)
        pixels, outlines = self._degraded(pixels, outlines, rng)

        visible = np.array([0, 0, self.side, self.side])
        if rng.random() < 0.12:  # the black beyond a scene's edge, as tiles are padded
            visible[2:] -= rng.integers(0, int(self.side * 0.55), 2) * (rng.random(2) < 0.7)
            pixels[visible[3] :], pixels[:, visible[2] :] = 0, 0
        return Crop(np.atleast_3d(pixels), *label_within(outlines, corners(visible)))

    def _scene(self, rng: np.random.Generator) -> Picture:
        """Where objects of all lengths are wanted, crowded pictures are worth more."""
        if not self.settings.lengths:
            return pick(self.scenes, rng)
        return self.scenes[int(np.searchsorted(self._scene_odds, rng.random()))]

    def _degraded(
        self, pixels: Array, outlines: list[Outline], rng: np.random.Generator
    ) -> tuple[Array, list[Outline]]:
        """As another sensor might show it, in the model's bands; ignoring what it cannot show."""
        shortest, longest = self.settings.lengths or (0, np.inf)
        if self.settings.fleets and rng.random() < self.settings.fleets:
            outlines = with_fleets(pixels, outlines, self.settings.lengths or self.lengths, rng)
        elif rng.random() < self.settings.repaint:
            pixels = repainted(pixels, rng)
        if self.settings.recolour:
            pixels = disturb(pixels, rng, grey=self.bands == 1)
        elif self.bands == 1:
            pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        if rng.random() < self.settings.coarsen:
            factor = rng.uniform(1.3, 2.8)
            pixels, shortest = coarsened(pixels, factor, rng), shortest * max(0.62 * factor, 1)
        if rng.random() < self.settings.dim:
            pixels = dimmed(pixels, rng)
        if not self.settings.lengths:
            return pixels, outlines
        return pixels, [_as_taught(o, pixels, 0.85 * shortest, 1.15 * longest) for o in outlines]

    def _is_close_up(self, picture: Picture) -> bool:
        longest = max(o.length for o in picture.objects)
        return max(picture.size) <= self.side and longest > CLOSE_UP * max(picture.size)

    def _turn(self, rng: np.random.Generator, zoom: float) -> Array:
        """A random flip and rotation, times `zoom`, as a matrix [2, 2]."""
        step = self.settings.rotation_step or (90 if rng.random() < 0.25 else 0.01)
        return turn_matrix(step * rng.integers(round(360 / step)), zoom, rng.choice([True, False]))

    def _cluttered(self, pixels: Array, occupied: bool, rng: np.random.Generator) -> Array:
        """Objects get other ground too, if less often, lest the ground alone come to decide."""
        share = self.settings.clutter
        if not occupied and rng.random() < share:
            draw_decoys(pixels, rng)
        if self.empty and rng.random() < (share / 4 if occupied else share):
            ground = mirrored_view(pick(self.empty, rng), self.side, log_uniform((2, 30), rng), rng)
            reach, gain = ((48, 96), (0.7, 1.1)) if occupied else ((12, 64), (0.35, 1.1))
            return on_other_ground(pixels, ground, reach, gain, rng)
        return pixels

    def _cut(
        self,
        picture: Picture,
        rng: np.random.Generator,
        around_object: bool,
        place: Array | None = None,
    ) -> tuple[Array, list[Outline]]:
        """A turned and zoomed view of `picture`; of `place` (x, y, zoom) if that is given."""
        zoom = log_uniform(self.settings.zoom, rng)
        chosen = picture.objects[rng.integers(len(picture.objects))] if around_object else None
        if chosen and self.settings.lengths:
            least, most = self.settings.zoom
            zoom = log_uniform(
                np.divide(self.settings.lengths, chosen.length).clip(least, most), rng
            )
        elif place is not None:
            zoom = place[2] * log_uniform((0.85, 1.18), rng)
        turn = self._turn(rng, zoom)
        slack = np.maximum(picture.size - self.side / zoom, 0.2 * picture.size)
        source = picture.size / 2 + (rng.random(2) - 0.5) * slack
        target = np.full(2, self.side / 2)
        if chosen:
            source = chosen.points.mean(axis=0)
            room = max(self.side - zoom * chosen.length, self.side / 4)
            target += (rng.random(2) - 0.5) * room
        elif place is not None:
            source, target = place[:2], target + (rng.random(2) - 0.5) * self.side / 2
        shift = target - turn @ source
        border = self._border(picture, rng)
        pixels = warp(picture.pixels(), turn, shift, (self.side, self.side), border)
        near = np.abs(picture.centres @ turn.T + shift - self.side / 2).max(axis=1)
        near = near < self.side / 2 + zoom * picture.lengths
        return pixels, [o.moved(turn, shift) for o in compress(picture.outlines, near)]

    def _border(self, picture: Picture, rng: np.random.Generator) -> int:
        """Mirroring fills the corners with likely ground, but would copy objects unlabelled.

        Empty pictures get black corners too, lest black come to mean that an object is near.
        """
        return cv2.BORDER_CONSTANT if picture.outlines or rng.random() < 0.5 else cv2.BORDER_REFLECT

    def _land(self, rng: np.random.Generator) -> tuple[Array, list[Outline]]:
        """Ground with no object: one or two empty pictures, or plain grey if there are none."""
        if not self.empty:
            return np.full((self.side, self.side, 3), rng.integers(40, 200), np.uint8), []

        def cut() -> Array:
            if len(self.hard_places) and rng.random() < self.settings.hard_share:
                place = pick_place(self.hard_places, rng)
                return self._cut(self.empty[int(place[0])], rng, False, place[1:4])[0]
            picture = self.empty[int(np.searchsorted(self._empty_odds, rng.random()))]
            return self._cut(picture, rng, around_object=False)[0]

        pixels = cut()
        if self.settings.paste and rng.random() < 0.3:
            seam = rng.integers(self.side // 4, 3 * self.side // 4)
            pixels[seam:] = cut()[seam:]
        return pixels, []

    def _paste(
        self, pixels: Array, outlines: list[Outline], picture: Picture, rng: np.random.Generator
    ) -> None:
        """Blend `picture` into `pixels` where it hides no object, if such a place turns up."""
        length = subject_length(picture)
        zoom = min(log_uniform(self.lengths, rng) / length, 1.1)
        margin = max(4.0, zoom * length * rng.uniform(0.06, 0.25))
        paste(pixels, outlines, picture, self._turn(rng, zoom), margin, rng)


def pick_place(places: Array, rng: np.random.Generator) -> Array:
    """One of the hard `places` [N, 5], with odds in proportion to its score."""
    odds = places[:, 4].cumsum()
    return places[np.searchsorted(odds, rng.random() * odds[-1] * 0.999999)]


def _as_taught(outline: Outline, pixels: Array, shortest: float, longest: float) -> Outline:
    """Of an object that is too long only the middle is ignored: its tail is no small object."""
    if outline.length > longest and not outline.ignore:
        outline = outline.moved(np.eye(2) / 2, outline.points.mean(axis=0) / 2)
    elif outline.length >= shortest and _shows(outline, pixels):
        return outline
    return replace(outline, ignore=True)


def _shows(outline: Outline, pixels: Array) -> bool:
    """Whether anything is left to see of it."""
    left, top, width, height = cv2.boundingRect(outline.points.clip(0).astype(np.int32))
    own = pixels[top : top + height, left : left + width]
    return bool(own.size) and own.std() > FAINTEST


def label_within(
    outlines: Sequence[Outline], frame: Array, whole: float = WHOLE, sliver: float = SLIVER
) -> tuple[Array, Array, Array]:
    """The boxes, labels and ignored boxes of what lies in the convex `frame` [P, 2]."""
    frame = frame.astype(np.float32)
    boxes, labels, ignored = [], [], []
    for outline in outlines:
        hull = cv2.convexHull(outline.points.astype(np.float32))
        area, part = cv2.intersectConvexConvex(hull, frame)
        if part is None or area < 1:
            continue
        box = np.concatenate([part.min(axis=(0, 1)), part.max(axis=(0, 1))])
        share = area / cv2.contourArea(hull)
        if share >= whole and not outline.ignore:
            boxes.append(box)
            labels.append(outline.label)
        elif share >= sliver or outline.ignore:
            ignored.append(box)
    return (
        np.array(boxes, np.float32).reshape(-1, 4),
        np.array(labels, np.int64),
        np.array(ignored, np.float32).reshape(-1, 4),
    )
