"""What every tile detector does."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from rsrt.engines.base import Engine
from rsrt.runtime.ops.boxes import corners as upright_corners
from rsrt.runtime.ops.boxes import intersect
from rsrt.utils.arrays import Array

# Gives a tile detector the engine for one of its bundle's networks, by role.
EngineSource: TypeAlias = Callable[[str], Engine]


class Detections(NamedTuple):
    boxes: Array  # [N, 4]: left, top, right, bottom
    scores: Array  # [N]
    labels: Array  # [N], indices into the model's classes
    overflow: float = 0.0  # the best score that a cap cut off
    corners: Array | None = None  # [N, 4, 2] of oriented boxes, whose bounds are `boxes`
    covered: Array | None = None  # [B, 4], the parts of their tile that hold data, unless all do

    @classmethod
    def none(cls) -> "Detections":
        return cls(np.zeros((0, 4)), np.zeros(0), np.zeros(0, int))

    @classmethod
    def joined(cls, parts: Sequence["Detections"]) -> "Detections":
        boxes, scores, labels, overflows, corners, _ = zip(*parts, strict=True)
        upright = all(own is None for own in corners)
        return cls(
            np.vstack(boxes), np.concatenate(scores), np.concatenate(labels), max(overflows),
            None if upright else np.vstack([part.shapes() for part in parts]),
        )  # fmt: skip

    def shapes(self) -> Array:
        """[N, 4, 2]: the oriented boxes, or else the corners of the boxes."""
        return upright_corners(self.boxes) if self.corners is None else self.corners

    def take(self, rows: Array) -> "Detections":
        corners = None if self.corners is None else self.corners[rows]
        return Detections(
            self.boxes[rows], self.scores[rows], self.labels[rows], self.overflow, corners
        )

    def placed(self, scale: Array | float, shift: Array | float, frame: Array) -> "Detections":
        """Scaled and then shifted, each by x, y, x, y [4] or [N, 4].

        Boxes are cut to `frame`. Corners are not, so that a rectangle stays one.
        """
        found = self._replace(boxes=intersect(self.boxes.astype(float) * scale + shift, frame))
        if self.corners is None:
            return found
        moved = self.corners.reshape(-1, 2, 4).swapaxes(0, 1).astype(float) * scale + shift
        return found._replace(corners=moved.swapaxes(0, 1).reshape(-1, 4, 2))


class TileDetector(Protocol):
    def __call__(self, pixels: Array, intra_op: bool) -> Detections:
        """Detect in uint8 `pixels` [H, W, bands], at most a tile in size.

        Called from several threads at once unless `intra_op`. Returns weak detections too.
        """


@runtime_checkable
class TakesBatches(Protocol):
    """A detector that calls its engine once for a few tiles."""

    on_gpu: bool

    def batch(self, tiles: Sequence[Array], intra_op: bool) -> list[Detections]:
        """Just what it would find in each by itself."""


def pad_tile(pixels: Array, side: int, fill: int = 0) -> Array:
    """`pixels` [H, W, C] in the top left of a [side, side, C] that is otherwise `fill`."""
    if pixels.shape[:2] == (side, side):
        return np.ascontiguousarray(pixels)
    tile = np.full((side, side, pixels.shape[2]), fill, pixels.dtype)
    tile[: pixels.shape[0], : pixels.shape[1]] = pixels
    return tile
