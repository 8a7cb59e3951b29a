"""Images that are kept as grids of cells. On so few numbers, plain integers beat NumPy."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from rsrt.utils.arrays import Array

Cell: TypeAlias = tuple[int, int]  # row, column
Size: TypeAlias = tuple[int, int]  # width, height
Window: TypeAlias = tuple[int, int, int, int]  # left, top, right, bottom


def cells_under(window: Sequence[int], cell: Size) -> list[Cell]:
    """The cells that `window` touches, row by row."""
    left, top, right, bottom = window
    rows = range(top // cell[1], (bottom - 1) // cell[1] + 1)
    return list(product(rows, range(left // cell[0], (right - 1) // cell[0] + 1)))


def cell_window(place: Cell, cell: Size, image: Size) -> Window:
    """What the cell at `place` covers of an `image`."""
    left, top = place[1] * cell[0], place[0] * cell[1]
    return left, top, min(left + cell[0], image[0]), min(top + cell[1], image[1])


def shared_area(a: Sequence[int], b: Sequence[int]) -> int:
    """Of two windows that meet."""
    return (min(a[2], b[2]) - max(a[0], b[0])) * (min(a[3], b[3]) - max(a[1], b[1]))


def assemble(
    window: Sequence[int],
    cell: Size,
    pieces: Iterable[tuple[Cell, Array]],
    beyond: float | None = None,
) -> Array:
    """`window` [H, W, C] from the `pieces` under it. Where one holds it all, nothing is copied.

    A window that goes past the image needs a value for what is `beyond`.
    """
    left, top, right, bottom = window
    shape, out = (bottom - top, right - left), None
    for (row, column), piece in pieces:
        x, y = column * cell[0] - left, row * cell[1] - top
        part = piece[max(-y, 0) : shape[0] - y, max(-x, 0) : shape[1] - x]
        if part.shape[:2] == shape:
            return part
        if out is None:
            out = np.empty((*shape, piece.shape[2]), piece.dtype)
            if beyond is not None:
                out.fill(beyond)
        out[max(y, 0) :, max(x, 0) :][: part.shape[0], : part.shape[1]] = part
    assert out is not None
    return out
