"""Setting ground aside for validation.

Blocks are laid out on the Earth, so scenes that overlap, or show one place on two dates, agree on
which is which. An image with no georeferencing has blocks of its own.
"""

import hashlib
import math
import statistics
from collections import Counter
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from rasterio.crs import CRS

from rsrt.datasets.coverage import Coverage, ground_of
from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.runtime.io.aoi import Area
from rsrt.runtime.io.aoi_mask import AoiMask
from rsrt.runtime.io.georeference import WGS84, Georeference
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import centres, corners
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

SIDE = 1024  # pixels of a block, at the usual resolution, unless too few would hold objects
FEWEST = 3  # blocks with objects that validation should get
ROOM = 6  # objects' lengths across a block, at least
_DEGREE = 111_320  # metres

_Block: TypeAlias = tuple[str, int, int]  # its image, or "" on the Earth; its row and its column


def hold_out(dataset: Dataset, share: float) -> tuple[Dataset, Dataset]:
    """Training and validation sets on different ground; the second has about `share` of the
    objects. The same labels always give the same sets."""
    scenes = [_Scene.of(image) for image in dataset.images]
    gsd = statistics.median_low([own.gsd for own in scenes if own.reference] or [0])
    boxes = np.vstack([image.boxes() for image in dataset.images])
    length = np.quantile((boxes[:, 2:] - boxes[:, :2]).max(axis=1), 0.9) if len(boxes) else SIDE
    grid = _Grid(max(SIDE, 2 ** math.ceil(math.log2(ROOM * length))), gsd)
    while True:
        counts = Counter(b for s in scenes for b in grid.blocks(s, centres(s.image.boxes())))
        if len(counts) * share >= FEWEST or grid.side / 2 < max(ROOM * length, 128):
            break
        grid = replace(grid, side=grid.side // 2)
    if len(counts) < 2:
        raise DatasetError("the objects lie too close together to hold some out; give --val")

    chosen, wanted = set[_Block](), share * counts.total()
    for block in sorted(counts, key=_lot):
        if counts[block] < 2 * wanted and len(chosen) < len(counts) - 1:
            chosen.add(block)
            wanted -= counts[block]
    chosen = chosen or {min(counts, key=counts.__getitem__)}
    parts: tuple[list[LabelledImage | None], ...] = ([], [])
    for scene in scenes:
        blocks = [b for b in grid.under(scene) if (b in chosen if b in counts else _lot(b) < share)]
        held = grid.ground(scene, blocks)
        parts[0].append(scene.image.on(Coverage(without=(held,))))
        parts[1].append(scene.image.on(Coverage(within=(held,))))
    train, val = ([image for image in part if image] for part in parts)
    return replace(dataset, images=train), replace(dataset, images=val, notes=())


@dataclass(frozen=True)
class _Scene:
    image: LabelledImage
    reference: Georeference | None
    gsd: float

    @classmethod
    def of(cls, image: LabelledImage) -> "_Scene":
        with SceneSource(image.path, image.gsd).open() as scene:
            return cls(image, scene.georeference if scene.gsd else None, scene.gsd or 0)


@dataclass(frozen=True)
class _Grid:
    side: int  # pixels
    gsd: float

    def blocks(self, scene: _Scene, points: Array) -> list[_Block]:
        """The block of each of `points` [N, 2] that is on the Earth, if the scene is."""
        if not scene.reference or not len(points):
            cells = (points // self._steps(scene)).astype(int).tolist()
            return [(scene.image.path.name, row, column) for column, row in cells]
        lonlat = scene.reference.lonlat(points)
        longitudes, latitudes = lonlat[np.isfinite(lonlat).all(axis=1)].T
        rows = (latitudes // self._height).astype(int)
        columns = ((longitudes + 180) // self._width(rows)).astype(int)
        return [("", *cell) for cell in zip(rows.tolist(), columns.tolist(), strict=True)]

    def under(self, scene: _Scene) -> list[_Block]:
        side = self.side * self.gsd / scene.gsd if scene.reference else self.side
        axes = [np.linspace(0.5, n - 0.5, int(4 * n / side) + 2) for n in scene.image.size]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        return sorted(set(self.blocks(scene, np.vstack([points, centres(scene.image.boxes())]))))

    def ground(self, scene: _Scene, blocks: list[_Block]) -> AoiMask:
        cells = np.array([(x, y, x + 1, y + 1) for _, y, x in blocks], float).reshape(-1, 4)
        if not scene.reference or not blocks:
            return AoiMask(
                [[ring] for ring in corners(cells) * self._steps(scene)], scene.image.size
            )
        steps = np.column_stack([self._width(cells[:, 1]), np.full(len(cells), self._height)])
        polygons = [[ring] for ring in corners(cells) * steps[:, None] - (180, 0)]
        with SceneSource(scene.image.path).open() as opened:
            return ground_of(Area(polygons, CRS.from_string(WGS84)), opened)

    def _steps(self, scene: _Scene) -> Array:
        """Whole blocks fill the image, so a small one goes to one side or the other."""
        size = np.array(scene.image.size)
        return size / np.maximum(size // self.side, 1)

    @property
    def _height(self) -> float:
        """In degrees."""
        return self.side * self.gsd / _DEGREE

    def _width(self, rows: Array) -> Array:
        """In degrees; a whole number of blocks goes round each row."""
        around = 360 / self._height * np.cos(np.radians((rows + 0.5) * self._height))
        return 360 / np.maximum(around.round(), 1)


def _lot(block: _Block) -> float:
    """A number from 0 to 1 that depends on nothing else."""
    return int.from_bytes(hashlib.sha256(repr(block).encode()).digest()[:6], "big") / 2**48
