"""A cascade that spends arithmetic only where it may pay.

A gate at a fraction of the working resolution says which tiles to read. A screen at half of it
points at candidates. A judge classifies each candidate's chip and fits its box, and looks again
from two other sides at those that it is unsure of.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.engines.base import Engine
from rsrt.runtime.boxes import centres, decode, grown, nms, share_inside
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import (
    EVERYWHERE,
    Detections,
    EngineSource,
    as_odds,
    as_parts,
    beyond_core,
    pad_tile,
)
from rsrt.runtime.detectors.chips import sample_chips
from rsrt.runtime.detectors.judge import CHIP_BATCH, Judge

GATE_CELL, GATE_TILE = 8, 256  # in the gate's own pixels
SCREEN_REDUCTION, SCREEN_CELL = 2, 8  # the cell in working pixels
REFERENCE_SIDE = 48.0  # of the box, centred on each cell, that the screen adjusts
CHIP, CHIP_CONTEXT = 48, 1.35  # a chip's side, and how much more than its candidate it shows
MIN_SCORE = 0.02
SURE = 0.45  # candidates that the screen scores higher go first
SCREEN_EVEN = 0.38  # the score at which the screen has nothing to add
COMPANY_ODDS = 5.0  # of an object that vouches for its neighbours
CERTAIN, PRESUMED_ODDS = 0.55, 20.0  # the verifier seldom refuses what the screen scores higher
UNSURE = (0.2, 0.95)  # scores that earn a second look

_FROM_MIDDLE = np.arange(CHIP) - (CHIP - 1) / 2


@dataclass(frozen=True)
class CascadeThresholds:
    """The defaults are those of bundle format 1, which does not state them all."""

    gate_reduction: int = 8
    gate_threshold: float = 0.5
    gate_margin: float = 32  # of its pixels, kept around each cell that it passes
    screen_threshold: float = 0.15
    strong_threshold: float = 0.3  # weaker candidates wait for a stronger one to be confirmed
    faint_threshold: float = 0.0  # those weaker still only ever fill up a batch
    neighbourhood: float | None = (
        None  # how near to the confirmed one, in its lengths; None: the tile
    )
    round_size: int = CHIP_BATCH  # candidates are judged in multiples of this
    candidates: int = 512  # a tile's cap
    detection_iou: float = 0.35
    second_look: bool = False
    screen_weight: float = 0.0  # of the screen's odds in the score, beside the verifier's 1
    clear_length: float = 1.0  # pixels; a shorter object's odds fall with its area
    clear_spread: float = 0.0  # grey levels; they fall fast for one that is flatter
    company: float = 1.0  # multiplies the odds of an object beside a sure one of its size
    doubtful: tuple[float, float] | None = None  # a glance's scores that go on to the verifier


class CascadeDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._limits = bundle.spec.tile, bundle.parameters_as(CascadeThresholds)
        self._gate, self._screen = engines("gate"), engines("screen")
        self._judge = Judge(engines, self._limits.doubtful)
        self.gate_reduction, self._classes = self._limits.gate_reduction, len(bundle.spec.classes)

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        full = pad_tile(pixels, self._tile)[..., 0]
        half = shrink(full, SCREEN_REDUCTION)
        screened = self._screen.run({"image": half[None, None]}, alone)
        boxes, scores = peaks(
            screened["scores"][0],
            screened["deltas"][0],
            self._limits.screen_threshold,
            self._limits.faint_threshold,
        )
        if not len(boxes):
            return Detections.none()
        cap = self._limits.candidates
        squares, overflow = squared(boxes[:cap]), float(scores[cap:].max(initial=0))
        ours = ~beyond_core(squares, core, self._tile)
        boxes, odds, priors = self._verify(full, half, squares, scores[:cap], ours, alone)

        chances = _chances(odds)
        if chances.max() <= MIN_SCORE:
            return Detections.none()._replace(overflow=overflow)
        kept = np.flatnonzero(chances > MIN_SCORE / self._limits.company)
        kept = kept[nms(boxes[kept], chances[kept], self._limits.detection_iou)]
        boxes, odds, priors, ours = boxes[kept], odds[kept], priors[kept, None], ours[kept]
        if not self._limits.second_look:
            return Detections(boxes, _chances(odds), odds.argmax(axis=1), overflow).take(ours)

        parts = _are_parts(boxes, _chances(odds))
        if (unsure := (np.digitize(_chances(odds), UNSURE) == 1) & ours & ~parts).any():
            again = self._judge.look_again(cut_chips(full, half, squared(boxes[unsure])), alone)
            odds[unsure] = np.cbrt(odds[unsure] * again * priors[unsure] ** 2)
        if (sure := odds.max(axis=1) > COMPANY_ODDS).any():
            odds[self._in_company(boxes, sure)] *= self._limits.company
        scores = np.where(parts, as_parts(_chances(odds)), _chances(odds))
        return Detections(boxes, scores, odds.argmax(axis=1), overflow).take(ours)

    def _verify(
        self, full: Array, half: Array, squares: Array, scores: Array, ours: Array, alone: bool
    ) -> tuple[Array, Array, Array]:
        """The boxes, odds [N, classes] and priors of candidates, which come best first.

        In rounds, which the next best fill up. What lies on a confirmed object needs no verdict.
        Objects gather, so a confirmed one earns its faint neighbours a hearing too. Those that are
        not `ours` get no verdict, but the surest of them vouch for their neighbours all the same.
        """
        boxes, odds = squares.copy(), np.zeros((len(squares), self._classes))
        priors, left = self._priors(squares, scores), ours.copy()
        wanted, faint = scores > self._limits.strong_threshold, self._limits.faint_threshold

        def confirm(objects: Array) -> None:
            if objects.any():
                on, beside = self._near(squares, boxes[objects])
                left[on], wanted[beside & (scores > faint)] = False, True

        confirm(presumed := ~ours & (scores > CERTAIN))
        odds[presumed] = PRESUMED_ODDS
        due = left & wanted & (scores > SURE)
        due[np.flatnonzero(left)[:1]] = True
        while due.any():
            due[np.flatnonzero(left & ~due)[: -due.sum() % self._limits.round_size]] = True
            left[due] = False
            priors[due] *= self._clearness(chips := cut_chips(full, half, squares[due]))
            odds[due], deltas = self._judge.look(chips, priors[due], alone)
            boxes[due] = decode(deltas, squares[due])
            confirm(due & (odds.max(axis=1) > 1))
            due = left & wanted
        return boxes, odds, priors

    def _priors(self, squares: Array, scores: Array) -> Array:
        """What the verifier's odds are multiplied by. The screen has seen more of the ground, and
        a blur of a few pixels passes for anything."""
        sides = (squares[:, 2] - squares[:, 0]) / self._limits.clear_length
        said = (as_odds(scores) / as_odds(np.array(SCREEN_EVEN))) ** self._limits.screen_weight
        return said * np.minimum(sides, 1) ** 2

    def _clearness(self, chips: Array) -> Array:
        """Standardised, the grain of bare concrete can pass for a faint aircraft."""
        spreads = chips[:, 10:-10:2, 10:-10:2].std(axis=(1, 2)) + 1e-3
        return (spreads / np.maximum(spreads, self._limits.clear_spread)) ** 4

    def _near(self, squares: Array, confirmed: Array) -> tuple[Array, Array]:
        """Which of `squares` [N, 4] lie on a `confirmed` box, and which near one of their size."""
        if self._limits.neighbourhood is None:
            return np.zeros(len(squares), bool), np.full(len(squares), bool(len(confirmed)))
        gaps, ratios = _relative(squares, confirmed)
        beside = (gaps < self._limits.neighbourhood) & (ratios > 0.6) & (ratios < 2.6)
        on = (gaps < 0.45) & (ratios > 0.4) & (ratios < 1.5)
        return _by_row(on), _by_row(beside)

    def _in_company(self, boxes: Array, sure: Array) -> Array:
        """Which of `boxes` [N, 4] stand near another of their size that is `sure`."""
        gaps, ratios = _relative(boxes, boxes[sure])
        return _by_row((gaps > 0.5) & (gaps < 3) & (ratios > 0.6) & (ratios < 1.6))

    def gate(self, pixels: Array, alone: bool) -> Detections:
        """Where objects may be in `pixels`, which are at the gate's resolution."""
        limits = self._limits
        return passed_cells(self._gate, pixels, limits.gate_threshold, limits.gate_margin, alone)


def passed_cells(
    gate: Engine, pixels: Array, threshold: float, margin: float, alone: bool
) -> Detections:
    """A box that reaches `margin` around each cell of `pixels` that scores over `threshold`."""
    image = pad_tile(pixels, GATE_TILE)[None, None, ..., 0]
    scores = gate.run({"image": image}, alone)["scores"][0]
    rows, columns = np.nonzero(scores > threshold)
    points = (np.column_stack([columns, rows] * 2) + 0.5) * GATE_CELL
    return Detections(grown(points, margin), scores[rows, columns], np.zeros_like(rows))


def _chances(odds: Array) -> Array:
    """Of the best class in `odds` [N, classes]."""
    return 1 - 1 / (1 + odds.max(axis=1))


def _relative(boxes: Array, others: Array) -> tuple[Array, Array]:
    """The distances and the lengths [N, M] of `boxes`, in lengths of each of the `others`."""
    own, sides = ((each[:, 2:] - each[:, :2]).max(axis=1) for each in (boxes, others))
    across, down = np.abs(centres(boxes).T[..., None] - centres(others).T[:, None])
    return np.maximum(across, down) / sides, own[:, None] / sides


def _are_parts(boxes: Array, scores: Array) -> Array:
    """A tail or a wing can pass for a small aircraft, but it lies within a surer and larger one."""
    return _by_row((share_inside(boxes[:, None], boxes) > 0.7) & (scores[:, None] < scores))


def _by_row(pairs: Array) -> Array:
    return np.asarray(pairs.any(axis=1))


def shrink(image: Array, factor: int) -> Array:
    return cv2.resize(image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)


def reference_boxes(rows: Array, columns: Array) -> Array:
    return grown((np.column_stack([columns, rows] * 2) + 0.5) * SCREEN_CELL, REFERENCE_SIDE / 2)


def peaks(
    scores: Array, deltas: Array, threshold: float, faint: float = 0.0
) -> tuple[Array, Array]:
    """The boxes and scores, best first, at the peaks of `scores` [H, W] with `deltas` [4, H, W].

    Of the `faint` ones it gives only enough to fill a few batches.
    """
    cells = np.flatnonzero(scores == cv2.dilate(scores, np.ones((3, 3), np.uint8)))
    cells = cells[scores.take(cells) > threshold]
    cells = cells[np.argsort(-scores.take(cells), kind="stable")]
    cells = cells[: np.count_nonzero(scores.take(cells) > faint) + 3 * CHIP_BATCH]
    rows, columns = np.divmod(cells, scores.shape[1])
    boxes = decode(deltas[:, rows, columns].T, reference_boxes(rows, columns))
    scores = scores.take(cells)
    kept = nms(boxes, scores, 0.5)
    return boxes[kept], scores[kept]


def squared(boxes: Array) -> Array:
    """The square around each box, kept to a size that a chip can show."""
    halves = (boxes[:, 2:] - boxes[:, :2]).max(axis=1, keepdims=True).clip(6, 512) / 2
    return np.hstack([centres(boxes) - halves, centres(boxes) + halves])


def cut_chips(full: Array, half: Array, squares: Array) -> Array:
    """A chip [N, CHIP, CHIP] for each of `squares` [N, 4].

    Large objects come from the `half`-size image, where sampling them does not alias.
    """
    steps = (squares[:, 2] - squares[:, 0]) * CHIP_CONTEXT / CHIP
    places = centres(squares)[..., None] + steps[:, None, None] * _FROM_MIDDLE
    if not (large := steps > 1.7).any():
        return sample_chips(full, places)
    chips = np.empty((len(squares), CHIP, CHIP), np.uint8)
    chips[~large] = sample_chips(full, places[~large])
    chips[large] = sample_chips(half, places[large] / SCREEN_REDUCTION)
    return chips
