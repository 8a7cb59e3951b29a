"""A cascade's candidates in one tile: where the screen points, and which earn a verdict."""

import math

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.engines.operators import MAX_LOG_GROWTH
from rsrt.runtime import native
from rsrt.runtime.boxes import grown
from rsrt.runtime.detectors.judge import CHIP_BATCH
from rsrt.runtime.detectors.neighbours import distinct, extent, relative

SCREEN_CELL = 8  # working pixels
REFERENCE_SIDE = 48.0  # of the box, centred on each cell, that the screen adjusts
SURE = 0.45  # candidates that the screen scores higher go first

_SETTLED, _WAITING, _WANTED, _DUE = range(4)
_AROUND = np.ones((3, 3), np.uint8)


def reference_boxes(rows: Array, columns: Array) -> Array:
    return grown((np.array([columns, rows] * 2).T + 0.5) * SCREEN_CELL, REFERENCE_SIDE / 2)


def peaks(
    scores: Array, deltas: Array, threshold: float, faint: float = 0.0
) -> tuple[Array, Array]:
    """The boxes and scores, best first, at the peaks of `scores` [H, W] with `deltas` [4, H, W].

    Of the `faint` ones it gives only enough to fill a few batches.
    """
    (cells,) = ((scores > threshold) & (scores == cv2.dilate(scores, _AROUND))).ravel().nonzero()
    found = scores.take(cells).astype(float)
    order = (-found).argsort(kind="stable")[: np.count_nonzero(found > faint) + 3 * CHIP_BATCH]
    rows, columns = divmod(cells[order], scores.shape[1])
    boxes = np.ascontiguousarray(reference_boxes(rows, columns))
    _adjust(boxes, np.arange(len(boxes)), deltas[:, rows, columns].T)
    kept = distinct(boxes, 0.5)
    return boxes[kept], found[order[kept]]


class Docket:
    """Which candidates are judged, and when. What lies on a confirmed object needs no verdict.

    Objects gather, so a confirmed one earns its faint neighbours a hearing too.
    """

    def __init__(
        self,
        squares: Array,
        scores: Array,
        ours: Array,
        strong: float,
        faint: float,
        neighbourhood: float | None,
    ) -> None:
        """Of `squares` [N, 4], best first, only `ours` are judged: the `strong` for their own sake,
        and the `faint` for a confirmed one's within so many of its lengths, or with None at all."""
        self.boxes, self._scores = squares.copy(), scores  # each is its square until it is fitted
        self._states = ours * np.where(scores > strong, _WANTED, _WAITING)
        self._begun = False
        self._terms = float(faint), math.inf if neighbourhood is None else float(neighbourhood)

    def next_round(self, size: int) -> Array:
        """The indices of those that are due, which the next best fill up to a multiple of `size`."""
        due, first, self._begun = np.empty(len(self.boxes), np.int64), not self._begun, True
        return due[: _call(self._states, self._scores, first, size, due)]

    def fit(self, judged: Array, deltas: Array) -> None:
        _adjust(self.boxes, judged, deltas)

    def confirm(self, objects: Array) -> None:
        if len(objects):
            _vouch(self._states, self._scores, self.boxes, objects, *self._terms)


def _adjust(boxes: Array, chosen: Array, deltas: Array) -> None:
    """As `decode`, in place, for the `chosen` of `boxes`."""
    deltas = np.array(deltas, float, order="C")
    _move(boxes, chosen, deltas, np.exp(np.minimum(deltas, MAX_LOG_GROWTH)))


@native.or_interpreted
def _move(boxes: Array, chosen: Array, shifts: Array, growths: Array) -> int:
    for k in range(len(chosen)):
        for axis in range(2):
            start, stop = boxes[chosen[k], axis], boxes[chosen[k], axis + 2]
            middle = start + (stop - start) * (shifts[k, axis] + 0.5)
            half = (stop - start) * growths[k, axis + 2] / 2
            boxes[chosen[k], axis], boxes[chosen[k], axis + 2] = middle - half, middle + half
    return 0


@native.or_interpreted
def _call(states: Array, scores: Array, first: bool, size: int, due: Array) -> int:
    """Fills `due`, and gives their count. The `first` round is for the best and the sure."""
    urgent = count = 0
    for n in range(len(states)):
        best = first and not urgent and states[n] != _SETTLED
        if best or (states[n] == _WANTED and (scores[n] > SURE or not first)):
            states[n] = _DUE
            urgent += 1
    spare = -urgent % size
    for n in range(len(states)):
        if states[n] == _DUE or (spare and states[n] != _SETTLED):
            spare -= states[n] != _DUE
            due[count], states[n] = n, _SETTLED
            count += 1
    return count


@native.or_interpreted
def _vouch(
    states: Array, scores: Array, boxes: Array, objects: Array, faint: float, reach: float
) -> int:
    for k in range(len(objects)):
        x, y, length = extent(boxes, objects[k])
        for n in range(len(states) if length > 0 else 0):
            if states[n] == _SETTLED:
                continue
            gap, ratio = relative(boxes, n, x, y, length)
            if reach < math.inf and gap < 0.45 and 0.4 < ratio < 1.5:
                states[n] = _SETTLED
            elif scores[n] > faint and (reach == math.inf or (gap < reach and 0.6 < ratio < 2.6)):
                states[n] = _WANTED
    return 0
