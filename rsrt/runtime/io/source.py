"""Opening a scene from what a user gave."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rsrt.runtime.io import radar
from rsrt.runtime.io.bands import check_bands
from rsrt.runtime.io.contents import resolve
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.image import Image
from rsrt.runtime.io.files.remote import Remote, is_url, public_url
from rsrt.runtime.io.mosaic import Mosaic, Piece, group_pieces
from rsrt.runtime.io.opening import (
    ReadOptions,
    open_array,
    open_borrowed,
    open_file,
    open_mosaic,
    open_product,
    read_piece,
)
from rsrt.runtime.io.place import COARSEST, FINEST_SURVEYED, Place
from rsrt.runtime.io.products.base import Product
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.terrain import HEIGHTS, Terrain
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError, UsageError

SceneInput: TypeAlias = str | os.PathLike[str] | Array  # only a str can be a URL


@dataclass(frozen=True)
class SceneSource:
    """All it takes to open a scene, now or again later."""

    content: SceneInput
    gsd: float | None = None  # overrides the file's
    bands: Sequence[int] | None = None
    sar_scale: str | None = None  # says that it is radar or, as `none`, that it is not
    height: float | None = None  # of the ground, in metres above the ellipsoid
    dem: str | os.PathLike[str] | None = None
    place: Place = field(default_factory=Place)  # of an array
    borrowed: Image | None = None  # a dataset of the caller's, which `content` only names
    for_radar: bool = False  # `sar_scale` is the models' wish, and not the user's word
    folder: str = "."  # that a relative path starts from
    kept: Scene | None = None  # as it was last open, with what has been decoded of it
    mosaic: Mosaic | None = None  # which is opened in place of `content`
    members: Sequence["SceneSource"] = ()  # one for each of its pieces

    def __post_init__(self) -> None:
        if not isinstance(self.content, str | os.PathLike | np.ndarray):
            kind = type(self.content).__name__
            raise UsageError(f"a scene is a path, an array or a rasterio dataset, not {kind}")
        if self.place.reference and not isinstance(self.content, np.ndarray):
            raise UsageError("`transform` and `crs` are for an array; a file has its own place")
        if self.gsd is not None and not 0 < self.gsd < math.inf:
            raise UsageError(f"--gsd is metres a pixel and must be above zero, not {self.gsd}")
        if self.gsd is not None and not FINEST_SURVEYED <= self.gsd <= COARSEST:
            raise UsageError(
                f"--gsd is metres a pixel, from {FINEST_SURVEYED:g} to {COARSEST:g}, and "
                f"{self.gsd:g} is no such size" + "; is it in degrees?" * (self.gsd < 1)
            )
        if self.height is not None and not HEIGHTS[0] <= self.height <= HEIGHTS[1]:
            raise UsageError(
                f"--height is metres, from {HEIGHTS[0]:g} to {HEIGHTS[1]:g}, not {self.height}"
            )
        if self.dem is not None and not Path(self.folder, self.dem).is_file():
            raise UsageError(f"--dem {self.dem}: no such file")
        check_bands(self.bands)
        if self.sar_scale not in (None, *radar.SCALES):
            raise UsageError(
                f"--sar-scale is one of {', '.join(radar.SCALES)}, not {self.sar_scale!r}"
            )

    @property
    def name(self) -> str:
        if self.members:
            return f"{self.members[0].name} and {len(self.members) - 1} more"
        if isinstance(self.content, np.ndarray):
            return "array"
        return public_url(str(self.content)) if is_url(self.content) else os.fspath(self.content)

    def as_radar(self) -> "SceneSource":
        return self if self.sar_scale else replace(self, sar_scale="auto", for_radar=True)

    def protect_from(self, output: Path) -> None:
        """Refuse an `output` that is the scene itself."""
        with suppress(OSError):
            if not isinstance(self.content, np.ndarray) and output.samefile(self.content):
                raise UsageError(f"{output} is the scene itself; write the result elsewhere")

    @contextmanager
    def open(self) -> Iterator[Scene]:
        """The scene. Any SceneError raised while it is open gains the scene's name."""
        try:
            scene = self.kept or self._scene()
            if self.gsd is not None:
                scene.pixel = (float(self.gsd), float(self.gsd))
            with closing(scene):
                yield scene
        except SceneError as error:
            raise type(error)(f"{self.name}: {error}") from error

    def piece(self) -> Piece | None:
        """None if it cannot be part of a mosaic. Any failure is met again as it is opened."""
        if isinstance(self.content, np.ndarray) or is_url(self.content) or self.borrowed:
            return None
        with suppress(SceneError):
            return read_piece(self._found(), self._options())
        return None

    def blamed_for(self, error: SceneError) -> list["SceneSource"]:
        """The pieces that `error` names, or else all that it is made of."""
        pieces = zip(self.members, self.mosaic.pieces if self.mosaic else (), strict=True)
        named = [own for own, piece in pieces if f"{piece.name} is " in str(error)]
        return named or [*self.members] or [self]

    def _scene(self) -> Scene:
        if self.mosaic:
            return open_mosaic(self.mosaic, self._options())
        if isinstance(self.content, np.ndarray):
            return open_array(self.content, self.place, self._options())
        if self.borrowed:
            return open_borrowed(self.borrowed, Path(self.content), self._options())
        if isinstance(found := self._found(), Entry):
            return open_file(found, self._options())
        return open_product(found, self._options())

    def _found(self) -> Entry | Product:
        assert not isinstance(self.content, np.ndarray)
        if is_url(self.content):
            return Remote.of(str(self.content))
        return resolve(Entry(Path(self.folder, self.content).absolute()))

    def _options(self) -> ReadOptions:
        terrain = Terrain(self.height, Path(self.folder, self.dem) if self.dem else None)
        return ReadOptions(self.gsd, self.bands, self.sar_scale, terrain, self.for_radar)


def as_mosaics(sources: Sequence[SceneSource]) -> list[SceneSource]:
    """`sources`, with the pieces of each acquisition as one, in the place of the first."""
    known = {n: piece for n, own in enumerate(sources) if (piece := own.piece())}
    places, joined = list(known), dict(enumerate(sources))
    for group in group_pieces(list(known.values())):
        if len(own := [places[n] for n in group]) > 1:
            mosaic, members = Mosaic.of([known[n] for n in own]), [joined.pop(n) for n in own]
            joined[own[0]] = replace(members[0], mosaic=mosaic, members=members)
    return [joined[n] for n in sorted(joined)]
