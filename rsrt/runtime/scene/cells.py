"""Images that are kept as grids of cells."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from rsrt.arrays import Array

Cell: TypeAlias = tuple[int, int]  # row, column
Size: TypeAlias = tuple[int, int]  # width, height


def cells_under(window: Sequence[int], cell: Size) -> list[Cell]:
    """The cells that `window` (left, top, right, bottom) touches, row by row."""
    left, top, right, bottom = window
    rows = range(top // cell[1], (bottom - 1) // cell[1] + 1)
    return list(product(rows, range(left // cell[0], (right - 1) // cell[0] + 1)))


def assemble(window: Sequence[int], cell: Size, pieces: Iterable[tuple[Cell, Array]]) -> Array:
    """`window` [H, W, C] from the `pieces` under it. Where one holds it all, nothing is copied."""
    left, top, right, bottom = window
    shape, out = (bottom - top, right - left), None
    for (row, column), piece in pieces:
        x, y = column * cell[0] - left, row * cell[1] - top
        part = piece[max(-y, 0) : shape[0] - y, max(-x, 0) : shape[1] - x]
        if part.shape[:2] == shape:
            return part
        if out is None:
            out = np.empty((*shape, piece.shape[2]), piece.dtype)
        out[max(y, 0) :, max(x, 0) :][: part.shape[0], : part.shape[1]] = part
    assert out is not None
    return out
