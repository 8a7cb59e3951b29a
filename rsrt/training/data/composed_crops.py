"""Crops for objects that are few and large: real ground, with others pasted and drawn on it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import corners
from rsrt.training.data.crop import Crop
from rsrt.training.data.crops import CropMaker, CropSettings, label_within, pick_place
from rsrt.training.data.pasting import paste, subject_length
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.regions import ENOUGH, as_shown, is_region, pieces_of, valid_pixels
from rsrt.training.data.warping import log_uniform, mirrored_view, pick, turn_matrix, warp
from rsrt.training.synthetic.airfields import draw_airfield, draw_look_alike
from rsrt.utils.arrays import Array


@dataclass(frozen=True)
class CompositionSettings:
    """Shares are of all crops."""

    compose: bool = False  # make crops in this way
    region_share: float = 0.5  # whose ground is from a region, such as a city, if there is one
    filled_share: float = 0.1  # that are one small picture alone, as a scene of a few km is
    edge_share: float = 0.2  # that are cut by a scene's edge
    haze: float = 0.25  # that are veiled
    drawn: float = 0.4  # of the added objects, that are drawn airfields, if a class is `airport`


class ComposedCropMaker(CropMaker):
    def __init__(
        self,
        pictures: Sequence[Picture],
        settings: CropSettings,
        composition: CompositionSettings,
        gsd: float | None,
        airport: int | None,
    ) -> None:
        """Airfields are drawn with the label `airport`, if there is one and `gsd` is known."""
        super().__init__(pictures, settings)
        self.composition, self._gsd, self._airport = composition, gsd, airport
        self._pieces = [piece for p in filter(is_region, pictures) for piece in pieces_of(p)]
        self._regions = [p for p in map(as_shown, filter(is_region, self.scenes)) if p.objects]
        self.scenes = [p for p in self.scenes if not is_region(p)]
        self.empty = [p for p in self.empty if not is_region(p)]
        # Empty pictures of one size tend to be of one source, and a small source should be seen.
        sizes = Counter(tuple(p.size) for p in self.empty)
        self._peers = np.array([sizes[tuple(p.size)] for p in self.empty])
        self._sides = np.array([np.sqrt(p.size.prod()) for p in self.empty])
        self.ground = [p for p in (*self._pieces, *self.scenes, *self.empty) if p.exhaustive]

    def __call__(self, rng: np.random.Generator) -> Crop:
        frame = corners(np.array([0.0, 0, self.side, self.side]))
        if self.close_ups and rng.random() < self.composition.filled_share:
            pixels, outlines, frame = self._filled(rng)
        else:
            pixels, outlines = self._ground(rng)
            if not outlines or rng.random() < 0.7:
                self._fill_gaps(pixels, rng)
                self._add(pixels, outlines, rng)
            if rng.random() < self.composition.edge_share:
                frame = self._edge(rng)
        shown = np.zeros(pixels.shape[:2], np.uint8)
        cv2.fillConvexPoly(shown, frame.round().astype(np.int32), (1,))
        shown &= valid_pixels(pixels)
        if rng.random() < self.composition.haze:
            pixels = _hazed(pixels, rng)
        pixels, outlines = self._degraded(pixels, outlines, rng)
        pixels = cv2.bitwise_and(pixels, pixels, mask=shown)
        square = corners(np.array([0, 0, self.side, self.side], np.float32))
        frame = cv2.intersectConvexConvex(square, frame.astype(np.float32))[1]
        return Crop(pixels, *label_within(outlines, frame, ENOUGH, 0.08))

    def _ground(self, rng: np.random.Generator) -> tuple[Array, list[Outline]]:
        """A view of one picture, with the objects that it has of its own."""
        if self.scenes and rng.random() < 0.17:
            return self._cut(pick(self.scenes, rng), rng, around_object=True)
        if self._regions and rng.random() < 0.06:
            return self._cut(pick(self._regions, rng), rng, around_object=True)
        if len(self.hard_places) and rng.random() < self.settings.hard_share:
            place = pick_place(self.hard_places, rng)
            return self._cut(self.ground[int(place[0])], rng, False, place[1:4])
        if self._pieces and rng.random() < self.composition.region_share:
            return self._cut(pick(self._pieces, rng), rng, around_object=False)
        if self.scenes and (not self.empty or rng.random() < 0.35):
            return self._cut(pick(self.scenes, rng), rng, around_object=False)
        return self._cut(self._empty(rng), rng, False) if self.empty else self._land(rng)

    def _empty(self, rng: np.random.Generator, evenly: bool = False) -> Picture:
        """An empty picture. Sources count by the root of their area, or `evenly`."""
        odds = 1 / self._peers if evenly else self._sides / np.sqrt(self._peers)
        return self.empty[rng.choice(len(odds), p=odds / odds.sum())]

    def _border(self, picture: Picture, rng: np.random.Generator) -> int:
        return cv2.BORDER_CONSTANT if picture.outlines else cv2.BORDER_REFLECT

    def _fill_gaps(self, pixels: Array, rng: np.random.Generator) -> None:
        if self.empty and not pixels[::16, ::16].any(axis=2).all():
            bare = [p for p in self._pieces if not p.outlines]
            picture = pick(bare, rng) if bare and rng.random() < 0.6 else self._empty(rng)
            gaps = cv2.dilate(1 - valid_pixels(pixels), np.ones((3, 3), np.uint8))
            cv2.copyTo(mirrored_view(picture, self.side, 1, rng), gaps, pixels)

    def _add(self, pixels: Array, outlines: list[Outline], rng: np.random.Generator) -> None:
        """Add objects, and as many look-alikes made in the same ways."""
        gsd = (self._gsd or 0) * log_uniform((0.85, 1.4), rng)
        draws = self._airport is not None and gsd and self.composition.drawn
        if draws and not outlines and rng.random() < 0.35:
            draw_look_alike(pixels, gsd, rng)
        for objects in [True] * rng.choice([0, 1, 1, 2, 2, 3]) + [False] * rng.integers(0, 3):
            pictures = self.close_ups if objects else self.empty
            if objects and draws and rng.random() < self.composition.drawn:
                assert self._airport is not None
                draw_airfield(pixels, outlines, self._airport, gsd, rng)
            elif pictures:
                picture = pick(pictures, rng)
                length = log_uniform(self.lengths * (0.95, 1.1), rng)
                turn = self._turn(rng, min(length / subject_length(picture), 1.1))
                margin = max(3.0, length * log_uniform((0.02, 0.2), rng))
                paste(pixels, outlines, picture, turn, margin, rng, partial(_retoned, rng=rng))

    def _filled(self, rng: np.random.Generator) -> tuple[Array, list[Outline], Array]:
        """A close-up or an empty picture in the corner of a black crop, and its frame."""
        empty = self.empty and rng.random() < 0.45
        picture = self._empty(rng, evenly=True) if empty else pick(self.close_ups, rng)
        zoom = min(rng.uniform(0.42, 1.15) * self.side / max(picture.size), rng.uniform(1, 1.4))
        turn = turn_matrix(90 * rng.integers(4), zoom, mirrored=rng.random() < 0.5)
        size = np.abs(turn) @ picture.size
        trims = size * rng.uniform(0, 0.25, (2, 2)) * (rng.random((2, 2)) < 0.5)
        shift = size / 2 - turn @ picture.size / 2 - trims[0]
        pixels = _retoned(warp(picture.pixels(), turn, shift, (self.side, self.side)), rng)
        frame = corners(np.array([0, 0, *(size - trims.sum(axis=0) - 1)]))
        return pixels, [o.moved(turn, shift) for o in picture.outlines], frame

    def _edge(self, rng: np.random.Generator) -> Array:
        """The corners [4, 2] of a scene that covers part of the crop, upright or as a swath."""
        insets = rng.uniform(0, 0.4, 4) * (rng.random(4) < 0.4)
        frame = corners(np.array([-0.5, -0.5, 0.5, 0.5]) + insets * (1, 1, -1, -1))
        degrees = rng.uniform(-45, 45) if rng.random() < 0.25 else 0
        return (frame @ turn_matrix(degrees, 1, mirrored=False).T + 0.5) * self.side


def _retoned(patch: Array, rng: np.random.Generator) -> Array:
    """With other contrast; sometimes its thin bright lines fade or turn dark, as asphalt is."""
    if rng.random() < 0.18:
        side = rng.choice([3, 5])
        grey = cv2.cvtColor(patch, cv2.COLOR_RGB2GRAY)
        lines = cv2.morphologyEx(grey, cv2.MORPH_TOPHAT, np.ones((side, side), np.uint8))
        loss = rng.uniform(0.2, 0.5) if rng.random() < 0.4 else rng.uniform(1.6, 2.2)
        patch = cv2.addWeighted(patch, 1, cv2.cvtColor(lines, cv2.COLOR_GRAY2RGB), -loss, 0)
    gain = log_uniform((0.75, 1.45), rng)
    return cv2.addWeighted(patch, gain, patch, 0, (1 - gain) * patch[::4, ::4].mean())


def _hazed(pixels: Array, rng: np.random.Generator) -> Array:
    """Under an uneven veil, which is often blue, and with each band's gain changed."""
    size = pixels.shape[1::-1]
    veil = rng.uniform(0, 0.3) + rng.uniform(0, 0.12) * rng.standard_normal((4, 4))
    veil = cv2.resize(veil.astype(np.float32), size, interpolation=cv2.INTER_CUBIC).clip(0, 0.7)
    colour = rng.uniform(70, 230) * (1 + rng.uniform(-0.15, 0.4) * np.array([-1, 0, 1]))
    air = cv2.resize(colour.clip(0, 255).astype(np.uint8)[None, None], size)
    return cv2.transform(
        cv2.blendLinear(air, pixels, veil, 1 - veil), np.diag(rng.uniform(0.85, 1.15, 3))
    )
