"""What the scene pipeline must know about a model."""

from dataclasses import dataclass
from typing import Literal

MAX_TILE = 8192
# Pixels. A model with `lengths` is shown its shortest objects at no more than the first, and its
# longest at about the others, as far as a scene allows.
SHORTEST, LONGEST = 12, (32, 100)


@dataclass(frozen=True)
class ModelSpec:
    name: str
    kind: str  # which tile detector runs it
    classes: tuple[str, ...]
    tile: int  # side of a tile, in pixels at the working resolution
    overlap: int  # between tiles; an object up to this size is whole in some tile
    min_score: float = 0.5  # the default threshold
    gsd: float | None = None  # working resolution in metres a pixel; None: always as it comes
    gsd_range: tuple[float, float] | None = None  # finest and coarsest scenes that it suits
    bands: Literal[1, 3] = 3  # grey or RGB, always uint8: normalisation is inside the model
    sensor: Literal["optical", "sar"] = "optical"
    pyramid: tuple[float, ...] = (1.0,)  # reductions to try on a scene of unknown resolution
    prefilter: str = "none"  # what `auto` means for it
    # `local` normalises all ground by what is around it; `natural` spares well-exposed 8-bit scenes
    light: Literal["local", "natural"] = "natural"  # its contrast normalisation
    native: tuple[float, float] | None = None  # resolutions that it takes as they come, if any
    smallest: float | None = None  # the length of the smallest object that it sees, in pixels
    lengths: tuple[float, float] | None = None  # of its objects, in metres
    scales: tuple[float, ...] = (1.0,)  # reductions of the finest view, for its longer objects

    def __post_init__(self) -> None:
        if not self.classes:
            raise ValueError("classes: there are none")
        if not 32 <= self.tile <= MAX_TILE or not 0 <= self.overlap <= 0.75 * self.tile:
            raise ValueError(f"a tile of {self.tile} px with {self.overlap} px overlap is unusable")
        for steps in (self.pyramid, self.scales):
            if not steps or not all(0.25 <= step <= 64 for step in steps):
                raise ValueError(f"the pyramid {steps} is unusable")
        if (self.gsd is None) != (self.gsd_range is None):
            raise ValueError("gsd and gsd_range go together")
        if self.gsd is not None and self.gsd_range is not None:
            finest, coarsest = self.gsd_range
            if not 0 < finest <= self.gsd <= coarsest <= 8 * max(self.native or [self.gsd]):
                raise ValueError(f"gsd {self.gsd} does not fit gsd_range {self.gsd_range}")
        if self.lengths and not 0 < self.lengths[0] <= self.lengths[1]:
            raise ValueError(f"the lengths {self.lengths} are unusable")
        if self.native and not (self.gsd and 0 < self.native[0] <= self.gsd <= self.native[1]):
            raise ValueError(f"gsd {self.gsd} does not fit native {self.native}")

    @property
    def tile_shape(self) -> tuple[int, int, int]:
        return self.tile, self.tile, self.bands

    def working(self, gsd: float) -> list[float]:
        """The resolutions at which a scene of `gsd` is searched, finest first.

        Finer pixels show smaller objects, but then the largest need a coarse view as well.
        """
        if self.gsd is None and self.lengths:
            finest = self.lengths[0] / SHORTEST
            coarsest, wide = (self.lengths[1] / pixels for pixels in LONGEST)
            own = max(min(gsd, coarsest), gsd / 2, finest)
            return [own, wide] if own < 0.6 * wide else [own]
        if self.gsd is None or self.native is None:
            return [self.gsd or gsd]
        finest, coarsest = self.native
        own = min(max(gsd, finest), coarsest)
        return [own, coarsest] if own < 0.9 * self.gsd else [own]
