"""A part of a scene, as polygons in its pixels."""

from collections.abc import Sequence

import cv2
import numpy as np

from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import areas, grown, intersect, overlapping_pairs
from rsrt.utils.arrays import Array

_MAP_SIDE = 1024  # cells of the map that says roughly where the polygons are
_BITS = 4  # of a pixel's fractions, in drawing


class AoiMask:
    """The union of polygons, each an outline [N, 2] and then its holes. False if that is empty."""

    def __init__(
        self, polygons: Sequence[Sequence[Array]], size: tuple[int, int], names: Sequence[str] = ()
    ) -> None:
        frame = np.array([0, 0, *size])
        boxes = np.reshape([oriented_boxes.bounds(rings[0]) for rings in polygons], (-1, 4))
        within = np.flatnonzero(areas(intersect(boxes, frame)) > 0).tolist()
        self.polygons, self._boxes = [polygons[n] for n in within], boxes[within]
        self.names = [names[n] if names else "" for n in within]  # of each polygon's zone
        box = np.zeros(4)
        if within:
            box = intersect(oriented_boxes.bounds(self._boxes.reshape(-1, 2)), frame)
        self._origin, extent = box[:2], box[2:] - box[:2]
        self._cell = max(extent.max() / _MAP_SIDE, 1.0)
        rough = self.mask(self._origin, self._cell, (extent // self._cell + 1).astype(int))
        rough = cv2.dilate(rough, np.ones((3, 3), np.uint8))
        self._sums = cv2.integral(rough)
        cells = np.reshape(cv2.boundingRect(rough), (2, 2)).cumsum(axis=0)
        self.bounds = intersect(box, (cells * self._cell + self._origin).ravel())  # in the scene

    def __bool__(self) -> bool:
        return bool(self._sums[-1, -1])

    def holds(self, points: Array) -> Array:
        """Whether each of `points` [N, 2] lies in it or on its edge."""
        return self.holders(points) >= 0

    def holders(self, points: Array) -> Array:
        """For each of `points` [N, 2], the smallest polygon that holds it, or -1."""
        holders = np.full(len(points), -1)
        spots, owners = overlapping_pairs(grown(np.tile(points, 2), 0.5), self._boxes)
        for owner in sorted(set(owners), key=lambda n: -oriented_boxes.areas(self.polygons[n][0])):
            origin, own = self._boxes[owner, :2], spots[owners == owner]
            outline, *holes = ((ring - origin).astype(np.float32) for ring in self.polygons[owner])
            for spot, point in zip(own, (points[own] - origin).tolist(), strict=True):
                if cv2.pointPolygonTest(outline, point, False) >= 0 and not any(
                    cv2.pointPolygonTest(hole, point, False) > 0 for hole in holes
                ):
                    holders[spot] = owner
        return holders

    def cropped(self, box: Array) -> "AoiMask":
        """In the pixels of that part [4] of the scene."""
        polygons = [[ring - box[:2] for ring in polygon] for polygon in self.polygons]
        return AoiMask(polygons, (box[2] - box[0], box[3] - box[1]), self.names)

    def touches(self, boxes: Array) -> Array:
        """Whether each of `boxes` [N, 4] meets it. One that only comes very near may count too."""
        cells = (boxes - np.tile(self._origin, 2)) / self._cell
        cells = np.hstack([np.floor(cells[:, :2]), np.ceil(cells[:, 2:])])
        most = np.tile(self._sums.shape[::-1], 2) - 1
        (left, top, right, bottom), sums = cells.clip(0, most).astype(int).T, self._sums
        return sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left] > 0

    def mask(self, origin: Array, scale: Array | float, size: Array) -> Array:
        """1 where it is, in a picture of `size` from `origin`, at `scale` scene pixels a pixel."""
        mask = np.zeros(size[::-1], np.uint8)
        for polygon in self.polygons:
            rings = [((ring - origin) / scale - 0.5) * 2**_BITS for ring in polygon]
            points = [np.rint(ring.clip(-(2**30), 2**30)).astype(np.int32) for ring in rings]
            cv2.fillPoly(mask, points, 1, shift=_BITS)
        return mask
