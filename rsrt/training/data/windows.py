"""Cutting a huge or partly labelled scene into windows to train on."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from rsrt.datasets.dataset import LabelledImage
from rsrt.runtime.ops.boxes import areas, centres, grown, intersect, share_inside
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.utils.arrays import Array

MOST_OVERLAP = 1024  # pixels; no detector learns from a longer object
MARGIN = 16  # pixels about an object


class Windows:
    """Windows over an image's labelled ground, such that each object is whole in one.

    Other ground is black, as it is beyond a scene's edge, so that it teaches nothing.
    """

    def __init__(
        self, image: LabelledImage, size: tuple[int, int], scale: Array, tile: int
    ) -> None:
        """Of `image` as a picture of `size`, with `scale` [4] of its pixels to each of those."""
        self._image, self._scale = image, scale
        boxes = np.array([a.box for a in image.annotations]).reshape(-1, 4)
        self._objects = boxes / scale
        self._owned = (
            image.coverage.holds(centres(boxes)) if image.coverage else np.ones(len(boxes), bool)
        )
        longest = (self._objects[:, 2:] - self._objects[:, :2]).max(initial=0)
        overlap = int(min(longest + 2 * MARGIN, MOST_OVERLAP))
        extent = np.array([0, 0, *size])
        if image.coverage:
            extent = intersect(extent, grown(image.coverage.box(image.size) / scale, overlap))
        (left, top), (right, bottom) = extent[:2].astype(int), np.ceil(extent[2:]).astype(int)
        grid = tile_grid(right - left, bottom - top, max(2 * tile, 3 * overlap), overlap)
        grid += (left, top, left, top)
        self.boxes = np.array([own for box in grid if (own := self._trimmed(box)) is not None], int)
        self.boxes = self.boxes.reshape(-1, 4)

    def objects_in(self, n: int) -> Iterator[tuple[int, bool]]:
        """The index of each annotation in window `n`, and whether it is whole there."""
        shares = share_inside(self._objects, self.boxes[n])
        return ((index, shares[index] > 0.9) for index in np.flatnonzero(shares).tolist())

    def masked(self, n: int, pixels: Array) -> Array:
        """The `pixels` of window `n`, as they are to be learnt from."""
        if self._image.coverage is None:
            return pixels
        return np.atleast_3d(cv2.copyTo(pixels, self._mask(self.boxes[n])))

    def read_again(self, n: int, read: Callable[[Array], Array]) -> Array:
        return self.masked(n, read(self.boxes[n]))

    def _trimmed(self, box: Array) -> Array | None:
        if self._image.coverage is None:
            return box
        left, top, width, height = cv2.boundingRect(self._mask(box))
        trimmed = np.add(box[[0, 1, 0, 1]], (left, top, left + width, top + height))
        return trimmed if width else None

    def _mask(self, box: Array) -> Array:
        """uint8 [H, W]. An object on the ground's edge is wholly shown, or else wholly hidden."""
        assert self._image.coverage
        mask = self._image.coverage.mask(box, self._scale[:2]).view(np.uint8)
        near = np.flatnonzero(areas(intersect(self._objects, box)))
        for index in sorted(near, key=lambda index: not self._owned[index]):
            points = self._image.annotations[index].points / self._scale[:2] - box[:2]
            hull = cv2.convexHull(np.rint(points - 0.5).astype(np.int32))
            cv2.fillConvexPoly(mask, hull, (int(self._owned[index]),))
        return mask
