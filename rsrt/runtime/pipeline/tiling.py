"""Covering an image with overlapping tiles."""

import math

import numpy as np

from rsrt.utils.arrays import Array

STRIDE = 32  # pixels; a network's answers repeat only for shifts by its stride, which divides this


def tile_grid(width: int, height: int, side: int, overlap: int, step: int = 1) -> Array:
    """The fewest evenly spread tiles [T, 4] that overlap by `overlap` or more, row by row.

    They start at multiples of `step`, so the last of a row may be that much short.
    """
    step = step if side - overlap >= 8 * step else 1
    lefts, tops = np.meshgrid(*(_starts(length, side, overlap, step) for length in (width, height)))
    origins = np.column_stack([lefts.ravel(), tops.ravel()])
    return np.hstack([origins, np.minimum(origins + side, (width, height))])


def _starts(length: int, side: int, overlap: int, step: int) -> Array:
    last = math.ceil(max(length - side, 0) / step)
    gaps = math.ceil(last / ((side - overlap) // step))
    return np.arange(gaps + 1) * last // max(gaps, 1) * step


def tile_cores(tiles: Array) -> Array:
    """The part of each tile of a grid up to the middle of its overlaps. They cover it exactly.

    An object no larger than the overlap is whole in the tile whose core holds its centre.
    """
    cores = tiles.astype(float)
    for axis in (0, 1):
        starts, firsts, places = np.unique(tiles[:, axis], return_index=True, return_inverse=True)
        stops = tiles[firsts, axis + 2]
        borders = np.concatenate([starts[:1], (starts[1:] + stops[:-1]) / 2, stops[-1:]])
        cores[:, axis], cores[:, axis + 2] = borders[places], borders[places + 1]
    return cores
