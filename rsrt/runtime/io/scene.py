"""An open scene: its pixels, its place and its resolution."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.pyramid import Pyramid
from rsrt.runtime.io.raster import Raster
from rsrt.runtime.timing import Stopwatch


@dataclass
class Scene:
    raster: Raster
    pixel: tuple[float, float] | None = None  # ground metres across and down
    georeference: Georeference | None = None
    location_error: float | None = None  # likely metres, where the ground's height is a guess
    acquired: str | None = None  # in ISO 8601
    sar_scale: str | None = None  # where it is known to be radar
    warnings: list[str] = field(default_factory=list)
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    @cached_property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        level = self.raster.level(0)
        return level.width, level.height

    @property
    def gsd(self) -> float | None:
        """The side of a square pixel of the same ground area."""
        return self.pixel and float(f"{math.sqrt(math.prod(self.pixel)):.6g}")

    @property
    def sensor(self) -> str | None:
        return "sar" if self.sar_scale else None

    @cached_property
    def pyramid(self) -> Pyramid:
        """Its values, decoded once for every view."""
        return Pyramid(self.raster, self.sar_scale)

    def close(self) -> None:
        """Let go of its files. They are opened again if it is read again."""
        if "pyramid" in vars(self):
            self.pyramid.rest()
        self.raster.close()
