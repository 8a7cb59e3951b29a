"""Pictures of whole regions, such as a mosaic of a city: far larger than a crop, and with gaps."""

from dataclasses import replace
from functools import partial
from itertools import product

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import corners
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.warping import warp
from rsrt.utils.arrays import Array

PIECE = 512  # pixels
ENOUGH = 0.45  # of an object, that must show for it to count as one


def is_region(picture: Picture) -> bool:
    return bool(max(picture.size) > 4 * PIECE)


def pieces_of(region: Picture) -> list[Picture]:
    """Squares of `region` that overlap by half, but for those that lie largely in its gaps."""
    pixels, pieces = region.pixels(), []
    starts = (range(0, max(side - PIECE // 2, 1), PIECE // 2) for side in region.size)
    for corner in map(np.array, product(*starts)):
        own = pixels[corner[1] :, corner[0] :][:PIECE, :PIECE]
        if own[::8, ::8].any(axis=2).mean() >= 0.7:
            size = np.array(own.shape[1::-1])
            moved = [o.moved(np.eye(2), -corner) for o in region.outlines]
            pieces.append(
                as_shown(Picture(partial(np.asarray, own), size, moved, region.exhaustive))
            )
    return pieces


def as_shown(picture: Picture) -> Picture:
    """With each outline cut to the valid pixels, and ignored if too little of it is left."""
    frame, outlines = corners(np.array([0, 0, *picture.size], np.float32)), list[Outline]()
    for outline in picture.outlines:
        hull = cv2.convexHull(outline.points.astype(np.float32))
        if cv2.intersectConvexConvex(hull, frame)[0] < 1:
            continue
        corner, size = np.reshape(cv2.boundingRect(hull), (2, 2))
        inside = np.zeros(size[::-1], np.uint8)
        cv2.fillConvexPoly(inside, (hull - corner).astype(np.int32), (1,))
        shown = inside * valid_pixels(warp(picture.pixels(), np.eye(2), -corner, size))
        share = shown.sum() / inside.sum()
        if share > 0.95:
            outlines.append(outline)
        elif share:
            points = cv2.convexHull(cv2.findNonZero(shown))[:, 0] + corner + 0.5
            ignore = outline.ignore or bool(share < ENOUGH)
            outlines.append(replace(outline, points=points, ignore=ignore))
    return replace(picture, outlines=outlines)


def valid_pixels(pixels: Array) -> Array:
    """1 where `pixels` [H, W, ...] have data. Specks of black are shadows, and count as data."""
    lit = np.asarray(np.atleast_3d(pixels).any(axis=2), np.uint8)
    return cv2.morphologyEx(lit, cv2.MORPH_CLOSE, np.ones((7, 7), np.uint8))
