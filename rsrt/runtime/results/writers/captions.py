"""Captions on a picture, placed where they hide neither each other nor another object."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from rsrt.runtime.ops import boxes, oriented_boxes
from rsrt.runtime.results.writers.report import utf8
from rsrt.utils.arrays import Array

_FONT = (cv2.FONT_HERSHEY_SIMPLEX, 0.45)
_GAP = 2  # pixels between a tab and a shape's line


def caption(pixels: Array, text: str, left: int, bottom: int, colour: tuple[int, int, int]) -> None:
    """Draw `text` on a tab of `colour`."""
    width, height = _tab_size(text)
    cv2.rectangle(pixels, (left, bottom - height), (left + width - 1, bottom - 1), colour, -1)
    cv2.putText(pixels, _drawable(text), (left + 3, bottom - 5), *_FONT, (0, 0, 0), 1, cv2.LINE_AA)


def place_captions(
    corners: Array, wordings: Sequence[Sequence[str]], size: tuple[int, int]
) -> Iterator[tuple[int, str, Array]]:
    """For each of the shapes [N, 4, 2] that has room in a picture of `size`: its index, the first
    of its `wordings` that fits, and the tab's box. The first shapes choose first."""
    tabs, shape_areas = np.zeros((0, 4)), oriented_boxes.areas(corners)
    for index, shape in enumerate(corners):
        # An airport may lie under the captions of its aircraft, and under its own.
        holders = (oriented_boxes.share_inside(shape, corners) > 0.9) & (
            shape_areas > 4 * shape_areas[index]
        )
        for text in wordings[index]:
            places = _places(shape, _tab_size(text), size)
            hidden = oriented_boxes.shared_areas(boxes.corners(places)[:, None], corners)
            holders[index] = shape_areas[index] > 4 * boxes.areas(places[0])
            free = (hidden[:, ~holders] < 0.5).all(axis=1)
            free &= ~boxes.areas(boxes.intersect(places[:, None], tabs)).any(axis=1)
            if free.any():
                tabs = np.vstack([tabs, places[free.argmax()]])
                yield index, text, places[free.argmax()]
                break


def _places(shape: Array, tab: tuple[int, int], size: tuple[int, int]) -> Array:
    """Boxes [K, 4] for a tab above `shape`, below it and beside it, within the picture."""
    x, y, (width, height) = *np.floor(shape).T, tab
    starts = []
    for edge, top in ((y.min(), y.min() - height), (y.max(), y.max() + _GAP)):
        first, last = x[y == edge].min(), x[y == edge].max()
        starts += [(left, top) for left in (first, last - width, (first + last - width) // 2)]
    for edge, left in ((x.max(), x.max() + _GAP), (x.min(), x.min() - _GAP - width)):
        starts.append((left, y[x == edge].mean() - height // 2))
    inside = np.maximum(np.minimum(starts, np.subtract(size, tab)), 0).astype(int)
    return np.hstack([inside, inside + tab])


def _tab_size(text: str) -> tuple[int, int]:
    (width, height), _ = cv2.getTextSize(_drawable(text), *_FONT, 1)
    return width + 6, height + 8


def _drawable(text: str) -> str:
    return utf8(text).decode()
