"""The mix of real and simulated crops that a radar detector learns from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rsrt.training.data.crop import Crop, CropSource
from rsrt.training.data.crops import NO_PLACES, CropMaker, CropSettings, pick_place
from rsrt.training.data.pictures import Picture
from rsrt.training.data.warping import log_uniform, mirrored_view, pick, turn_matrix, warp
from rsrt.training.synthetic.backscatter import as_radar, retoned, roughened, speckled
from rsrt.training.synthetic.harbours import Harbours
from rsrt.training.synthetic.rivers import RURAL, URBAN, Rivers
from rsrt.utils.arrays import Array

BRIDGE, SHIP = "bridge", "ship"
LARGE = 60  # pixels; a ship this long has detail enough to be enlarged
BRIGHTEST_SEA = 88  # grey levels; the light leaves an empty sea at about 64
_NO_BOXES = np.zeros((0, 4), np.float32)


@dataclass(frozen=True)
class SimulationSettings:
    """Shares of the crops, where the data allows their kind. The rest are drawn as usual."""

    real_bridges: float = 0.12
    drawn_rivers: float = 0.25
    optical_bridges: float = 0.03
    empty_ground: float = 0.0
    anchorages: float = 0.0
    moorings: float = 0.0
    large_ships: float = 0.0
    troubled_seas: float = 0.0  # rough, or with ghosts


class RadarCrops:
    def __init__(
        self,
        pictures: Sequence[Picture],
        settings: CropSettings,
        shares: SimulationSettings,
        classes: Sequence[str],
    ) -> None:
        """Optical `pictures` are turned into simulated radar."""
        self.settings, self.hard_places = settings, NO_PLACES
        bridge, ship = (classes.index(name) if name in classes else -1 for name in (BRIDGE, SHIP))
        real = [p for p in pictures if not p.optical]
        self.empty = [p for p in real if not p.outlines]
        spans, waters = ([p for p in real if _holds(p, label)] for label in (bridge, ship))
        ashore = {id(p) for p in real if p.objects and is_inshore(p)}
        coasts = [p for p in waters if id(p) in ashore]
        seas = [p for p in waters if id(p) not in ashore]
        close = [p for p in waters if min(o.length for o in p.objects) > LARGE]

        self._spans = self._maker(spans, zoom=(0.65, 1.8))
        self._rivers, self._harbours = Rivers(spans, bridge), Harbours(waters, ship)
        rest = [p for p in real if p.outlines or not shares.empty_ground]
        usual = self._maker(rest + 5 * [p for p in real if id(p) in ashore])
        optical = self._maker(
            [as_radar(p) for p in pictures if p.optical and p.objects], zoom=(0.4, 1.3)
        )
        sea = self._maker(seas, zoom=(0.9, 1.5), rotation_step=90, object_share=0.2)
        coast = self._maker(coasts or waters, object_share=0.3)
        large = self._maker(close, zoom=(1, 2.8), lengths=(110, 300), object_share=0.9)
        harbours = self._harbours
        if not harbours.hulls:  # there is no ship to paste
            sea = coast = None
        kinds: list[tuple[float, CropSource | None]] = [
            (shares.real_bridges, self._spans),
            (shares.drawn_rivers, self._river if bridge >= 0 else None),
            (shares.optical_bridges, _changed(optical, _grainy)),
            (shares.empty_ground, self._land if self.empty else None),
            (shares.anchorages, _changed(sea, harbours.anchorage)),
            (shares.moorings, _changed(coast, harbours.moorings)),
            (shares.large_ships / 2, large),
            (shares.large_ships / 2, _changed(large, _grainy)),
            (shares.troubled_seas / 2, _changed(sea, harbours.ghosts)),
            (shares.troubled_seas / 2, _changed(self._maker(seas), _windy)),
        ]
        assert usual
        self._odds = np.cumsum([share for share, _ in kinds])
        self._sources = [source or usual for _, source in kinds] + [usual]

    def __call__(self, rng: np.random.Generator) -> Crop:
        source = self._sources[np.searchsorted(self._odds, rng.random())]
        crop = source(rng)
        crush = 0.02 if source == self._land else 0.12  # a black road is a river
        return crop._replace(pixels=retoned(crop.pixels, rng, crush)[..., None])

    def _maker(self, pictures: Sequence[Picture], **changes: object) -> CropSource | None:
        """Grey crops [S, S]. Many turn only by quarters, as sidelobes follow a scene's axes."""
        if not pictures:
            return None
        settings = replace(self.settings, **changes)  # type: ignore[arg-type]
        squarely = replace(settings, rotation_step=settings.rotation_step or 90)
        makers = [CropMaker(pictures, own, bands=1) for own in (settings, squarely)]

        def make(rng: np.random.Generator) -> Crop:
            crop = makers[int(rng.random() < 0.4)](rng)
            return crop._replace(pixels=crop.pixels[..., 0])

        return make

    def _land(self, rng: np.random.Generator) -> Crop:
        """Empty ground: where the model has been fooled, or anywhere and perhaps from close by."""
        side = self.settings.crop
        if len(self.hard_places) and rng.random() < self.settings.hard_share:
            number, x, y, zoom, _ = pick_place(self.hard_places, rng)
            degrees = 90.0 * int(rng.integers(4)) if rng.random() < 0.5 else rng.uniform(0, 360)
            turn = turn_matrix(degrees, zoom * log_uniform((0.85, 1.18), rng), rng.random() < 0.5)
            shift = side * rng.uniform(0.2, 0.8, 2) - turn @ (x, y)
            pixels = self.empty[int(number)].pixels()
            return _bare(warp(pixels, turn, shift, (side, side), cv2.BORDER_REFLECT)[..., 0])
        zoom = log_uniform((0.7, 1.3) if rng.random() < 0.7 else (1.3, 3), rng)
        land = _bare(mirrored_view(pick(self.empty, rng), side, zoom, rng)[..., 0])
        if self._harbours.hulls and rng.random() < 0.3:
            return self._harbours.buildings(land, rng)
        return land

    def _river(self, rng: np.random.Generator) -> Crop:
        side = self.settings.crop
        if self.empty and rng.random() < 0.4:
            city = mirrored_view(pick(self.empty, rng), side, log_uniform((0.8, 1.4), rng), rng)
            crop = self._rivers.through(_bare(city[..., 0]), URBAN, rng)
            if self._harbours.hulls and rng.random() < 0.3:
                return self._harbours.moorings(crop, rng)
            return crop
        if self._spans and rng.random() < 0.65:
            return self._rivers.through(self._spans(rng), RURAL, rng)
        return self._rivers.through(_bare(np.zeros((side, side), np.uint8)), RURAL, rng)


def _changed(
    source: CropSource | None, change: Callable[[Crop, np.random.Generator], Crop]
) -> CropSource | None:
    return source and (lambda rng: change(source(rng), rng))


def _grainy(crop: Crop, rng: np.random.Generator) -> Crop:
    return crop._replace(pixels=speckled(crop.pixels, rng))


def _windy(crop: Crop, rng: np.random.Generator) -> Crop:
    return crop._replace(pixels=roughened(crop.pixels, rng))


def _bare(pixels: Array) -> Crop:
    return Crop(pixels, _NO_BOXES, np.zeros(0, np.int64), _NO_BOXES)


def _holds(picture: Picture, label: int) -> bool:
    return any(outline.label == label for outline in picture.objects)


def is_inshore(picture: Picture) -> bool:
    """Whether broad things are bright away from the objects. Such pictures hold most errors."""
    grey = cv2.blur(picture.pixels()[..., 0], (19, 19))
    bright = (grey > max(BRIGHTEST_SEA, 2 * np.quantile(grey[::4, ::4], 0.1))).astype(np.uint8)
    for outline in picture.outlines:
        hull = cv2.convexHull(outline.points.astype(np.int32))
        cv2.fillConvexPoly(bright, hull, (0,))
        cv2.polylines(bright, [hull], True, (0,), 40)
    return bool(bright.mean() > 0.006)
