"""What every tile detector does."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from rsrt.arrays import Array
from rsrt.engines.base import Engine
from rsrt.runtime import turned
from rsrt.runtime.boxes import centres, intersect
from rsrt.runtime.boxes import corners as upright_corners

# Gives a tile detector the engine for one of its bundle's networks, by role.
EngineSource: TypeAlias = Callable[[str], Engine]

EVERYWHERE = np.array([-np.inf, -np.inf, np.inf, np.inf])  # the core of a tile with no neighbour
WOBBLE = 0.15  # of an object's length; two tiles may place its centre that far apart


class Detections(NamedTuple):
    boxes: Array  # [N, 4]: left, top, right, bottom
    scores: Array  # [N]
    labels: Array  # [N], indices into the model's classes
    overflow: float = 0.0  # the best score that a cap cut off
    corners: Array | None = None  # [N, 4, 2] of turned rectangles, whose bounds are `boxes`

    @classmethod
    def none(cls) -> "Detections":
        return cls(np.zeros((0, 4)), np.zeros(0), np.zeros(0, int))

    @classmethod
    def of_turned(
        cls, corners: Array, scores: Array, labels: Array, overflow: float = 0.0
    ) -> "Detections":
        """Turned rectangles, as `turned.rectangles` makes them."""
        return cls(turned.bounds(corners), scores, labels, overflow, corners)

    @classmethod
    def joined(cls, parts: Sequence["Detections"]) -> "Detections":
        boxes, scores, labels, overflows, corners = zip(*parts, strict=True)
        upright = all(own is None for own in corners)
        return cls(
            np.vstack(boxes), np.concatenate(scores), np.concatenate(labels), max(overflows),
            None if upright else np.vstack([part.shapes() for part in parts]),
        )  # fmt: skip

    def shapes(self) -> Array:
        """[N, 4, 2]: the turned rectangles, or else the corners of the boxes."""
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
    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        """Detect in uint8 `pixels` [H, W, bands], at most a tile in size.

        Called from several threads at once unless `alone`. Returns weak detections too.
        It may leave out what lies `beyond_core` [4], which another tile reports.
        """


@runtime_checkable
class SharesWork(Protocol):
    """A detector that takes less time for each tile when it is given a few."""

    def together(
        self, tiles: Sequence[Array], alone: bool, cores: Sequence[Array]
    ) -> list[Detections]:
        """Just what it would find in each by itself."""


def beyond_core(boxes: Array, core: Array, side: int) -> Array:
    """Which of `boxes` [N, 4] in a tile of that `side` are clearly centred outside its `core`.

    A core ends halfway across an overlap, so a neighbour sees all that this tile sees of those.
    """
    seen = boxes.clip(0, side)
    middles, lengths = centres(seen), (seen[:, 2:] - seen[:, :2]).max(axis=1)
    return np.maximum(core[:2] - middles, middles - core[2:]).max(axis=1) > WOBBLE * lengths


def as_odds(chances: Array) -> Array:
    return chances.astype(float) / np.maximum(1 - chances, 1e-7)


def as_parts(scores: Array) -> Array:
    """What `scores` become for boxes that lie within a surer one. Most are a tail or a wing, but
    a light aircraft may be parked under an airliner's."""
    odds = as_odds(scores)
    return 1 - 1 / (1 + 0.06 * np.minimum(odds, np.sqrt(odds)))


def pad_tile(pixels: Array, side: int, fill: int = 0) -> Array:
    """`pixels` [H, W, C] in the top left of a [side, side, C] that is otherwise `fill`."""
    if pixels.shape[:2] == (side, side):
        return np.ascontiguousarray(pixels)
    tile = np.full((side, side, pixels.shape[2]), fill, pixels.dtype)
    tile[: pixels.shape[0], : pixels.shape[1]] = pixels
    return tile


def run_in_batches(
    engine: Engine, name: str, chips: Array, batch: int, alone: bool
) -> dict[str, Array]:
    """The outputs [N, ...] for one or more `chips`, of a graph whose input takes a `batch`."""
    if engine.any_batch and len(chips) <= batch:
        return engine.run({name: np.ascontiguousarray(chips)}, alone)
    parts = [chips[start : start + batch] for start in range(0, len(chips), batch)]
    if not engine.any_batch:
        last, parts[-1] = parts[-1], np.zeros((batch, *chips.shape[1:]), chips.dtype)
        parts[-1][: len(last)] = last
    answers = [engine.run({name: np.ascontiguousarray(part)}, alone) for part in parts]
    return {key: np.concatenate([own[key] for own in answers])[: len(chips)] for key in answers[0]}
