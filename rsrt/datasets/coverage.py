"""The part of an image whose labels count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsrt.runtime.io.aoi import Area
from rsrt.runtime.io.aoi_mask import AoiMask
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.ops.boxes import areas, intersect
from rsrt.utils.arrays import Array
from rsrt.utils.errors import AreaMissed

_MEASURED_AT = 2048  # pixels a side


@dataclass(frozen=True)
class Coverage:
    """What lies on all the grounds `within`, and on none of those `without`."""

    within: tuple[AoiMask, ...] = ()
    without: tuple[AoiMask, ...] = ()

    def __and__(self, other: "Coverage") -> "Coverage":
        return Coverage(self.within + other.within, self.without + other.without)

    def holds(self, points: Array) -> Array:
        """Whether it holds each of `points` [N, 2]."""
        inside = [ground.holds(points) for ground in self.within]
        return np.all(inside + [~ground.holds(points) for ground in self.without], axis=0)

    def mask(self, window: Array, scale: Array) -> Array:
        """Which pixels [H, W] of `window` it holds, where each is `scale` [2] of the image's."""
        frame = window[:2] * scale, scale, window[2:] - window[:2]
        inside = [ground.mask(*frame) > 0 for ground in self.within]
        return np.all(inside + [ground.mask(*frame) == 0 for ground in self.without], axis=0)

    def box(self, size: Sequence[int]) -> Array:
        """A box that holds it, in an image of `size`."""
        box = np.array([0.0, 0, *size])
        for ground in self.within:
            box = intersect(box, ground.bounds)
        return box.round()

    def share(self, size: Sequence[int]) -> float:
        """Of an image of `size`."""
        box = self.box(size)
        if not areas(box):
            return 0.0
        scale = np.maximum((box[2:] - box[:2]) / _MEASURED_AT, 1)
        shown = self.mask((box / np.tile(scale, 2)).astype(int), scale)
        return float(shown.mean() * areas(box) / np.prod(size))


def ground_of(area: Area, scene: Scene) -> AoiMask:
    """Where `area` falls in `scene`, which may be nowhere."""
    try:
        return area.on(scene)
    except AreaMissed:
        return AoiMask([], scene.size)
