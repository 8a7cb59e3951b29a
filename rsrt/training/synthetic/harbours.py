"""Real ships, moved to where few are labelled: crowded anchorages, quays and rafts."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.training.data.crop import Crop
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.utils.arrays import Array

MOST_AT_ANCHOR = 48
HALO = 3  # pixels around a hull that come along with it


class Hull(NamedTuple):
    """A labelled ship, and the turn that lays it along x."""

    picture: Picture
    outline: Outline
    middle: Array
    levelling: Array  # [2, 2]
    beam: float  # as a share of its length

    @classmethod
    def of(cls, picture: Picture, outline: Outline) -> "Hull":
        middle, (first, second), degrees = cv2.minAreaRect(outline.points.astype(np.float32))
        levelling = turn_matrix(-degrees - 90 * (second > first), 1, mirrored=False)
        return cls(
            picture, outline, np.array(middle), levelling, min(first, second) / outline.length
        )


class Basin:
    """A crop [S, S] that ships are added to."""

    def __init__(self, crop: Crop, label: int) -> None:
        self._crop, self._label, self.side = crop, label, len(crop.pixels)
        self.pixels, self.boxes = crop.pixels.copy(), list[Array]()
        smooth = cv2.blur(self.pixels, (7, 7))
        seen = smooth[::4, ::4][smooth[::4, ::4] > 0]
        low, high = np.quantile(seen, (0.05, 0.995)) if len(seen) else (0, 0)
        self.white = float(self.pixels.max()) if high > 2 * low + 40 else 255.0
        self.water = (smooth <= 1.7 * low + 8) & (smooth > 0)
        self.taken = np.zeros((self.side, self.side), bool)
        for left, top, right, bottom in np.vstack([crop.boxes, crop.ignored]).astype(int):
            self.taken[top:bottom, left:right] = True

    def crop(self) -> Crop:
        return self._crop._replace(
            pixels=self.pixels,
            boxes=np.vstack([self._crop.boxes, *self.boxes]).astype(np.float32),
            labels=np.append(self._crop.labels, np.full(len(self.boxes), self._label)),
        )

    def stamp(
        self, hull: Hull, place: Array, degrees: float, length: float, mirrored: bool
    ) -> tuple[tuple[slice, slice], Array, Array, Array] | None:
        """The window that `hull` would fill, its pixels, mask and box; None if it is cut."""
        turn = turn_matrix(degrees, length / hull.outline.length, mirrored) @ hull.levelling
        points = (hull.outline.points - hull.middle) @ turn.T + place
        box = np.concatenate([points.min(axis=0), points.max(axis=0)])
        if box.min() < 0 or box.max() > self.side:
            return None
        first = np.maximum(box[:2] - HALO, 0).astype(int)
        last = np.minimum(box[2:] + HALO + 1, self.side).astype(int)
        shift = place - first - turn @ hull.middle
        patch = warp(hull.picture.pixels(), turn, shift, last - first)[..., 0]
        mask = np.zeros(patch.shape, np.uint8)
        cv2.fillPoly(mask, [np.rint((points - first - 0.5) * 8).astype(np.int32)], (1,), shift=3)
        return np.s_[first[1] : last[1], first[0] : last[0]], patch, mask, box

    def add(
        self,
        hull: Hull,
        place: Array,
        degrees: float,
        length: float,
        rng: np.random.Generator,
        afloat: bool = True,
    ) -> bool:
        """Lay `hull` at `place` if there is room. On land it is a building, and gets no label."""
        if not (stamp := self.stamp(hull, place, degrees, length, rng.random() < 0.5)):
            return False
        window, patch, mask, box = stamp
        inside = mask.view(bool)
        if not inside.any() or self.taken[window][inside].mean() > 0.15:
            return False
        wet = self.water[window]
        if wet[inside].mean() < 0.8 if afloat else wet.mean() > 0.5:
            return False
        gain = rng.uniform(0.85, 1.3) * self.white / max(patch.max(), 60)
        ship, ground = np.minimum(patch * gain, self.white), self.pixels[window]
        if ship[inside].mean() < 1.5 * np.median(ground[inside]) + 25:  # it would hardly show
            return False
        halo = (2.5 * cv2.blur(mask.astype(np.float32), (HALO + 2,) * 2)).clip(0, 1)
        np.maximum(ground, (ship * halo).astype(np.uint8), out=ground)
        self.taken[window] |= inside
        self.boxes += [box] * afloat
        return True


class Harbours:
    """Each method takes a crop of grey pixels [S, S], and gives it with more in it."""

    def __init__(self, pictures: Sequence[Picture], ship: int) -> None:
        self._ship = ship
        hulls = [
            Hull.of(p, o) for p in pictures for o in p.objects if o.label == ship and o.length > 8
        ]
        self.hulls = sorted(hulls, key=lambda hull: hull.outline.length)
        self._lengths = np.array([hull.outline.length for hull in self.hulls])

    def hull(self, length: float, rng: np.random.Generator, beam: float = 1.0) -> Hull:
        """One that needs little zoom to be that long, and if it can be, no wider than `beam`."""
        ends = np.searchsorted(self._lengths, (0.8 * length, 1.8 * length))
        first = min(ends[0], len(self.hulls) * 19 // 20)
        choices = [self.hulls[n] for n in rng.integers(first, max(ends[1], first + 1), 6)]
        return next((hull for hull in choices if hull.beam <= beam), choices[0])

    def anchorage(self, sea: Crop, rng: np.random.Generator) -> Crop:
        """Ships in rows, which a wind may have swung alike."""
        basin, length = Basin(sea, self._ship), log_uniform((12, 75), rng)
        degrees, sister = _heading(rng), self.hull(length, rng)
        alike, disorder = rng.random() < 0.4, rng.choice([0, rng.uniform(0, 1)])
        extent = np.abs(turn_matrix(degrees, length, False)) @ (1, sister.beam)
        extent += disorder * (length - extent)
        pitch = extent + log_uniform((3, 40), rng)
        axes = [np.arange(rng.uniform(0, step), basin.side, step) for step in pitch]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        nearest = np.abs(places - rng.uniform(0, basin.side, 2)).max(axis=1).argsort()
        for place in places[nearest[:MOST_AT_ANCHOR]]:
            own = length * (1 if alike else rng.uniform(0.65, 1.1))
            hull = sister if alike else self.hull(own, rng)
            place = place + disorder * rng.normal(0, 0.15, 2) * pitch
            basin.add(hull, place, degrees + disorder * rng.normal(0, 50), own, rng)
        return basin.crop()

    def moorings(self, coast: Crop, rng: np.random.Generator) -> Crop:
        """Rafts of ships side by side, along the shore or with their sterns to it."""
        basin, length = Basin(coast, self._ship), log_uniform((24, 130), rng)
        broad = cv2.blur(coast.pixels, (11, 11))
        basin.water &= broad < 0.42 * np.quantile(broad[::4, ::4], 0.95)
        clear = (basin.water | (broad < 6) | (coast.pixels == 0)).view(np.uint8)
        clear = cv2.morphologyEx(clear, cv2.MORPH_CLOSE, np.ones((5, 5)))
        open_water = cv2.morphologyEx(clear, cv2.MORPH_OPEN, np.ones((15, 15)))
        basin.water = (cv2.dilate(open_water, np.ones((9, 9))) > 0) & (
            cv2.blur(coast.pixels, (3, 3)) > 0
        )
        distance = cv2.distanceTransform(open_water, cv2.DIST_L2, 3)
        shore = np.argwhere((distance > 0) & (distance < 2))
        field = cv2.blur(np.minimum(distance, 12) - 12.0 * (open_water == 0), (21, 21))
        down, across = np.gradient(field)
        rafts = rng.integers(1, 4)
        for y, x in rng.permutation(shore)[:16]:
            outward = np.degrees(np.arctan2(down[y, x], across[y, x]))
            square = 90 * np.round(outward / 90)
            outward = outward if abs(outward - square) > 20 else square + rng.normal(0, 4)
            rafts -= self._raft(basin, np.array([x, y]), outward, length, rng)
            if not rafts:
                break
        return basin.crop()

    def _raft(
        self, basin: Basin, start: Array, outward: float, length: float, rng: np.random.Generator
    ) -> bool:
        """Whether any ship found room at the point `start` of the shore."""
        seaward, alongshore = turn_matrix(outward, 1, mirrored=False).T
        stern_to = length < 70 and np.abs(seaward).max() > 0.95 and rng.random() < 0.6
        place = start + seaward * (0.5 * length * stern_to - rng.uniform(2, 6))
        sideways, forward = (alongshore, seaward) if stern_to else (seaward, alongshore)
        count, before = (
            rng.integers(2, 8) if stern_to else rng.choice([1, 1, 2, 2, 3]),
            len(basin.boxes),
        )
        for _ in range(count):
            own = length * rng.uniform(0.8, 1.1)
            hull = self.hull(own, rng, beam=0.33)
            step = sideways * (own * hull.beam * rng.uniform(0.88, 1.05) + rng.uniform(0, 2)) / 2
            middle = place + step + forward * rng.normal(0, 0.07) * length
            degrees = outward + 90 * (not stern_to) + rng.normal(0, 1.5)
            if not basin.add(hull, middle, degrees, own, rng):
                break
            place = place + 2 * step
        return len(basin.boxes) > before

    def buildings(self, land: Crop, rng: np.random.Generator) -> Crop:
        """Ships' shapes on dry ground, so that only the water around it makes a ship."""
        basin = Basin(land, self._ship)
        basin.water = cv2.blur(land.pixels, (7, 7)) < 35
        for place in rng.uniform(0, basin.side, (rng.integers(1, 6), 2)):
            length = log_uniform((12, 110), rng)
            basin.add(self.hull(length, rng), place, _heading(rng), length, rng, afloat=False)
        return basin.crop()

    def ghosts(self, sea: Crop, rng: np.random.Generator) -> Crop:
        """The faint smears that a bright ship leaves elsewhere along the radar's track."""
        basin = Basin(sea, self._ship)
        for place in rng.uniform(0, basin.side, (rng.integers(1, 4), 2)):
            length = log_uniform((25, 110), rng)
            stamp = basin.stamp(self.hull(length, rng), place, _heading(rng), length, False)
            if stamp and not basin.taken[stamp[0]].any():
                window, patch, mask, _ = stamp
                smear = cv2.blur(patch * mask / np.float32(255), (3, 3))
                own = basin.pixels[window]
                own[:] = np.minimum(own * (1 + rng.uniform(0.8, 2.4) * smear), 255)
        return basin.crop()


def _heading(rng: np.random.Generator) -> float:
    """Degrees; as often near an axis as not."""
    return rng.uniform(0, 360) if rng.random() < 0.5 else 90 * rng.integers(4) + rng.normal(0, 6)
