"""A contact sheet: many close-ups in one picture, with shapes drawn on them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from rsrt.runtime.results.writers.captions import caption
from rsrt.runtime.results.writers.picture import encode
from rsrt.utils.arrays import Array

Colour: TypeAlias = tuple[int, int, int]

SIDE, COLUMNS = 240, 6
PAPER, GREY = (20, 23, 28), (190, 190, 190)
_GAP, _KEY = 4, 28  # pixels between close-ups, and in the line that explains the colours
_FRACTION = 4  # bits of a pixel, in drawing


class CloseUp(NamedTuple):
    pixels: Array  # [H, W, 3]
    shapes: Sequence[tuple[Array, Colour]]  # points [P, 2], in those pixels
    title: str
    colour: Colour = GREY


def window_around(points: Array, size: Sequence[int] | Array) -> Array:
    """A square box that shows `points` [P, 2] and their surroundings, in a picture of `size`."""
    low, high = points.min(axis=0), points.max(axis=0)
    side = max(2.5 * (high - low).max(), SIDE / 2)
    start = ((low + high - side) / 2).clip(0, np.maximum(np.subtract(size, side), 0))
    return np.concatenate([start, np.minimum(start + side, size)]).astype(int)


def contact_sheet(close_ups: Sequence[CloseUp], key: Mapping[str, Colour]) -> bytes:
    """A PNG, under a line that says what each colour of `key` means."""
    pitch, rows = SIDE + _GAP, -(-len(close_ups) // COLUMNS)
    canvas = np.full((_KEY + rows * pitch, COLUMNS * pitch - _GAP, 3), PAPER, np.uint8)
    left = 0
    for meaning, colour in key.items():
        caption(canvas, meaning, left, _KEY - _GAP, colour)
        left += 8 * len(meaning.encode(errors="replace")) + 16
    for n, close_up in enumerate(close_ups):
        top, left = _KEY + n // COLUMNS * pitch, n % COLUMNS * pitch
        canvas[top : top + SIDE, left : left + SIDE] = _drawn(close_up)
    return encode(canvas, ".png")


def _drawn(close_up: CloseUp) -> Array:
    size = np.array(close_up.pixels.shape[1::-1])
    fitted = np.maximum(size * SIDE // size.max(), 1)
    method = cv2.INTER_AREA if size.max() > SIDE else cv2.INTER_CUBIC
    cell = np.full((SIDE, SIDE, 3), PAPER, np.uint8)
    cell[: fitted[1], : fitted[0]] = cv2.resize(
        close_up.pixels, fitted.tolist(), interpolation=method
    )
    for points, colour in close_up.shapes:
        line = np.rint((points * fitted / size - 0.5) * 2**_FRACTION).astype(np.int32)
        cv2.polylines(cell, [line], True, colour, 1, cv2.LINE_AA, _FRACTION)
    caption(cell, close_up.title, 0, SIDE, close_up.colour)
    return cell
