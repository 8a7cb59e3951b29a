"""Histograms of oriented gradients (Dalal and Triggs) on a 40 px window: 16 blocks of 36 values."""

import math

import numpy as np

from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array

WINDOW, CELL, BINS = 40, 8, 9
CELLS = WINDOW // CELL
FEATURES = (CELLS - 1) ** 2 * 4 * BINS
PATCH = WINDOW + 2  # with a rim for the Sobel filter
NORM_FLOOR = 200.0  # keeps a flat block from being normalised into noise


@kernel
def hog(patches: Array) -> Array:
    """Descriptors [N, 576] float32 of uint8 `patches` [N, 42, 42].

    A gradient's magnitude is shared between the two nearest of nine unsigned directions. Blocks of
    2 x 2 cells step by one cell, and each is scaled to unit length.
    """
    out = np.empty((len(patches), FEATURES), np.float32)
    cells = np.empty((CELLS, CELLS, BINS + 1), np.float32)
    magnitudes, places = np.empty(WINDOW, np.float32), np.empty(WINDOW, np.float32)
    for n in range(len(patches)):
        cells[:] = 0
        for y in range(WINDOW):
            _gradients(patches[n, y], patches[n, y + 1], patches[n, y + 2], magnitudes, places)
            row = cells[y // CELL]
            for x in range(WINDOW):
                lower = np.uint32(places[x])
                upper_share = magnitudes[x] * (places[x] - np.float32(lower))
                row[x // CELL, lower] += magnitudes[x] - upper_share
                row[x // CELL, lower + 1] += upper_share
        at = 0
        for top in range(CELLS - 1):
            for left in range(CELLS - 1):
                block, energy = out[n, at : at + 4 * BINS], NORM_FLOOR**2
                for k in range(4):
                    cell = cells[top + k // 2, left + k % 2]
                    for b in range(BINS):
                        value = cell[b] + (cell[BINS] if b == 0 else np.float32(0))  # 180 is 0
                        block[k * BINS + b] = value
                        energy += value * value
                block *= np.float32(1 / math.sqrt(energy))
                at += 4 * BINS
    return out


@kernel
def _gradients(above: Array, row: Array, below: Array, magnitudes: Array, places: Array) -> None:
    """One row's Sobel magnitudes, and directions in bins from 0 to just under 9."""
    f = np.float32
    for x in range(WINDOW):
        falling, rising = f(below[x + 2]) - f(above[x]), f(above[x + 2]) - f(below[x])
        dx = falling + rising + f(2) * (f(row[x + 2]) - f(row[x]))
        dy = falling - rising + f(2) * (f(below[x + 1]) - f(above[x + 1]))
        magnitudes[x] = np.sqrt(dx * dx + dy * dy)
        # An arctangent that vectorises, good to a tenth of a degree.
        ratio = min(abs(dx), abs(dy)) / max(abs(dx), abs(dy), f(1e-6))
        angle = ratio * (f(math.pi / 4) + (f(1) - ratio) * (f(0.2447) + f(0.0663) * ratio))
        angle = f(math.pi / 2) - angle if abs(dy) > abs(dx) else angle
        angle = f(math.pi) - angle if dx * dy < 0 else angle
        places[x] = min(angle * f(BINS / math.pi), f(BINS - 0.001))
