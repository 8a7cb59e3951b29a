"""A cascade's candidates in one tile: where the screen points, and which earn a verdict."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.engines.operators import MAX_LOG_GROWTH
from rsrt.runtime import native
from rsrt.runtime.boxes import grown
from rsrt.runtime.detectors.judge import CHIP_BATCH
from rsrt.runtime.detectors.neighbours import distinct, near

SCREEN_CELL = 8  # working pixels
REFERENCE_SIDE = 48.0  # of the box, centred on each cell, that the screen adjusts
SURE = 0.45  # candidates that the screen scores higher go first

_SETTLED, _WAITING, _WANTED, _DUE = range(4)
# Terms as `near` takes them: for what is on an object, and the lengths of what is beside it.
_ON, _BESIDE = (-1, 0.45, 0.4, 1.5), (0.6, 2.6)
_ANYWHERE = (0, 0, 0, 0), (-1, np.inf, -1, np.inf)  # nothing is on it, and everything beside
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
        self._heard = scores > faint
        self._terms = _ANYWHERE if neighbourhood is None else (_ON, (-1, neighbourhood, *_BESIDE))

    def next_round(self, size: int) -> Array:
        """The indices of those that are due, filled up to a multiple of `size` by the next best."""
        due, first, self._begun = np.empty(len(self.boxes), np.int64), not self._begun, True
        return due[: _call(self._states, self._scores, first, size, due)]

    def fit(self, judged: Array, deltas: Array) -> None:
        _adjust(self.boxes, judged, deltas)

    def confirm(self, objects: Array) -> None:
        if not len(objects):
            return
        on, beside = near(self.boxes, objects, self._terms)
        self._states[beside & self._heard & (self._states == _WAITING)] = _WANTED
        self._states[on] = _SETTLED


def _adjust(boxes: Array, chosen: Array, deltas: Array) -> None:
    """As `decode`, in place, for the `chosen` of `boxes`."""
    deltas = np.array(deltas, float, order="C")
    _move(boxes, chosen, deltas, np.exp(np.minimum(deltas, MAX_LOG_GROWTH)))


@native.brief()
def _move(boxes: Array, chosen: Array, shifts: Array, growths: Array) -> int:
    for k in range(len(chosen)):
        for axis in range(2):
            start, stop = boxes[chosen[k], axis], boxes[chosen[k], axis + 2]
            middle = start + (stop - start) * (shifts[k, axis] + 0.5)
            half = (stop - start) * growths[k, axis + 2] / 2
            boxes[chosen[k], axis], boxes[chosen[k], axis + 2] = middle - half, middle + half
    return 0


@native.brief()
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
