"""Crops whose objects keep their oriented boxes, and the types that each may be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import holds
from rsrt.training.data.crop import Crop
from rsrt.training.data.crops import NO_PLACES
from rsrt.training.data.photometry import coarsened, dimmed, disturb
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.type_sets import parse_sets
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.training.networks.poses import corners
from rsrt.utils.arrays import Array


@dataclass(frozen=True)
class PosedCropSettings:
    crop: int = 160
    shares: tuple[float, ...] = (0.25, 0.42, 0.33)  # about a known type, any vehicle, and ground
    zoom: tuple[float, ...] = (0.75, 1.33)
    rebalance: float = 0.6  # 0 draws types as often as they occur, 1 equally often
    coarsen: float = 0.12  # the share that look like a coarser scene, enlarged
    dim: float = 0.1  # the share that lose contrast, as in shade or beside a cloud
    hard_share: float = 0.65  # of ground, that is cut where the model has been fooled
    mined_tiles: int = 130  # searched for such places, several times in a run
    sets: tuple[str, ...] = ()  # labels that are one of several types, as `small vehicle=car|van`


class PosedCropMaker:
    def __init__(
        self, pictures: Sequence[Picture], settings: PosedCropSettings, classes: Sequence[str]
    ) -> None:
        self.settings, self.hard_places = settings, NO_PLACES
        self.ground = [p for p in pictures if p.exhaustive]
        self._pictures, sets = pictures, parse_sets(settings.sets)
        self._poses = {id(p): np.reshape([*map(_pose, p.outlines)], (-1, 6)) for p in pictures}
        self._types = {  # none, for a region that is ignored
            id(p): np.array(
                [
                    [c in sets.get(o.name, [o.name]) and not o.ignore for c in classes]
                    for o in p.outlines
                ],
                bool,
            ).reshape(-1, len(classes))
            for p in pictures
        }
        self._vehicles = [
            (p, n) for p in pictures for n, o in enumerate(p.outlines) if not o.ignore
        ]
        types = np.array([self._types[id(p)][n] for p, n in self._vehicles])
        _, kinds, counts = np.unique(types, axis=0, return_inverse=True, return_counts=True)
        rarity = counts[kinds.ravel()] ** -settings.rebalance
        known = rarity * (types.sum(axis=1) == 1)
        # A crowd shares its crops, and a partly labelled picture teaches no ground.
        worth = [len(p.objects) ** -0.3 * (1 if p.exhaustive else 0.1) for p, _ in self._vehicles]
        self._vehicle_odds = [known.cumsum(), np.cumsum(worth)]
        self._ground_odds = np.cumsum([p.size.prod() for p in self.ground or pictures])

    def __call__(self, rng: np.random.Generator) -> Crop:
        settings, side = self.settings, self.settings.crop
        picture, source, zoom = self._place(rng)
        degrees = 90 * rng.integers(4) if rng.random() < 0.2 else rng.uniform(0, 360)
        turn = turn_matrix(degrees, zoom, mirrored=rng.random() < 0.5)
        shift = side * rng.uniform(0.16, 0.84, 2) - turn @ source
        pixels = disturb(warp(picture.pixels(), turn, shift, (side, side)), rng)
        if rng.random() < settings.coarsen:
            pixels = coarsened(pixels, rng.uniform(1.2, 2.0), rng)
        if rng.random() < settings.dim:
            pixels = dimmed(pixels, rng)

        poses, types = self._poses[id(picture)], self._types[id(picture)]
        centres = poses[:, :2] @ turn.T + shift
        near = (
            np.abs(centres - side / 2).max(axis=1) < (side + zoom * poses[:, 2:4].max(axis=1)) / 2
        )
        poses, types = poses[near], types[near]
        x, y = turn @ (np.cos(poses[:, 4]), np.sin(poses[:, 4]))
        poses[:, :2], poses[:, 2:4], poses[:, 4] = (
            centres[near],
            zoom * poses[:, 2:4],
            np.arctan2(y, x),
        )
        boxes = oriented_boxes.bounds(corners(poses)).astype(np.float32)
        kept = types.any(axis=1) & holds(np.array([0, 0, side, side]), poses[:, :2])
        return Crop(
            pixels, boxes[kept], types[kept].argmax(axis=1), boxes[~kept], picture.exhaustive,
            poses=poses[kept].astype(np.float32), types=types[kept],
        )  # fmt: skip

    def _place(self, rng: np.random.Generator) -> tuple[Picture, Array, float]:
        """A picture, a point of it to show, and the zoom."""
        settings = self.settings
        kind, zoom = _draw(np.cumsum(settings.shares), rng), log_uniform(settings.zoom, rng)
        if kind < 2:
            picture, number = self._vehicles[_draw(self._vehicle_odds[kind], rng)]
            return picture, picture.centres[number], zoom
        if len(self.hard_places) and rng.random() < settings.hard_share:
            place = self.hard_places[_draw(self.hard_places[:, 4].cumsum(), rng)]
            return self.ground[int(place[0])], place[1:3], float(place[3]) * zoom**0.5
        picture = (self.ground or self._pictures)[_draw(self._ground_odds, rng)]
        return picture, rng.random(2) * picture.size, zoom


def _pose(outline: Outline) -> list[float]:
    """Its pose, and 1; or where only a box is labelled, that box as a pose, and 0."""
    if outline.boxed:
        low, high = outline.points.min(axis=0), outline.points.max(axis=0)
        return [*(low + high) / 2, *(high - low).clip(1), 0, 0]
    rectangle = oriented_boxes.enclosing(outline.points)
    across, along = sorted(rectangle[[1, 3]] - rectangle[0], key=lambda side: side @ side)
    sides = np.linalg.norm([along, across], axis=1).clip(1)
    return [*rectangle.mean(axis=0), *sides, np.arctan2(along[1], along[0]), 1]


def _draw(totals: Array, rng: np.random.Generator) -> int:
    """An index, by the running `totals` of their odds."""
    return int(np.searchsorted(totals[:-1], rng.random() * totals[-1], side="right"))
