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
from rsrt.runtime.boxes import grown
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
from rsrt.runtime.detectors.candidates import Docket, peaks
from rsrt.runtime.detectors.chips import cut_chips, spreads, squared
from rsrt.runtime.detectors.judge import CHIP_BATCH, Judge
from rsrt.runtime.detectors.neighbours import are_parts, distinct, in_company

GATE_CELL, GATE_TILE = 8, 256  # in the gate's own pixels
SCREEN_REDUCTION = 2
MIN_SCORE = 0.02
SCREEN_EVEN = 0.38  # the score at which the screen has nothing to add
COMPANY_ODDS = 5.0  # of an object that vouches for its neighbours
CERTAIN, PRESUMED_ODDS = 0.55, 20.0  # the verifier seldom refuses what the screen scores higher
UNSURE = (0.2, 0.95)  # scores that earn a second look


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
        full, limits = pad_tile(pixels, self._tile)[..., 0], self._limits
        half = shrink(full, SCREEN_REDUCTION)
        screened = self._screen.run({"image": half[None, None]}, alone)
        bars = limits.screen_threshold, limits.faint_threshold
        boxes, scores = peaks(screened["scores"][0], screened["deltas"][0], *bars)
        if not len(boxes):
            return Detections.none()
        cap = limits.candidates
        squares, overflow = squared(boxes[:cap]), float(scores[cap]) if len(scores) > cap else 0.0
        ours = ~beyond_core(squares, core, self._tile)
        boxes, odds, priors = self._verify(full, half, squares, scores[:cap], ours, alone)

        chances = _chances(odds)
        kept = (-chances).argsort(kind="stable")
        if chances[kept[0]] <= MIN_SCORE:
            return Detections.none()._replace(overflow=overflow)
        kept = kept[: np.count_nonzero(chances > MIN_SCORE / limits.company)]
        kept = kept[distinct(boxes[kept], limits.detection_iou)]
        boxes, odds, chances, ours = boxes[kept], odds[kept], chances[kept], ours[kept]
        if not limits.second_look:
            return Detections(boxes, chances, odds.argmax(axis=1), overflow).take(ours)

        parts = are_parts(boxes, chances)
        (unsure,) = ((chances >= UNSURE[0]) & (chances < UNSURE[1]) & ours & ~parts).nonzero()
        if len(unsure):
            again = self._judge.look_again(cut_chips(full, half, squared(boxes[unsure])), alone)
            odds[unsure] = np.cbrt(odds[unsure] * again * priors[kept[unsure], None] ** 2)
        odds[in_company(boxes, odds.max(axis=1) > COMPANY_ODDS)] *= limits.company
        scores = _chances(odds)
        if parts.any():
            scores[parts] = as_parts(scores[parts])
        return Detections(boxes, scores, odds.argmax(axis=1), overflow).take(ours)

    def _verify(
        self, full: Array, half: Array, squares: Array, scores: Array, ours: Array, alone: bool
    ) -> tuple[Array, Array, Array]:
        """The boxes, odds [N, classes] and priors of candidates, which come best first.

        Those that are not `ours` get no verdict, but the surest vouch for their neighbours.
        """
        limits, presumed = self._limits, ~ours & (scores > CERTAIN)
        odds, priors = np.zeros((len(squares), self._classes)), self._priors(squares, scores)
        odds[presumed] = PRESUMED_ODDS
        bars = limits.strong_threshold, limits.faint_threshold
        docket = Docket(squares, scores, ours, *bars, limits.neighbourhood)
        docket.confirm(presumed.nonzero()[0])
        for due in docket.rounds(limits.round_size):
            chips = cut_chips(full, half, squares[due])
            priors[due] = own = priors[due] * self._clearness(chips)
            verdicts, deltas = self._judge.look(chips, own, alone)
            odds[due] = verdicts
            docket.fit(due, deltas)
            docket.confirm(due[verdicts.max(axis=1) > 1])
        return docket.boxes, odds, priors

    def _priors(self, squares: Array, scores: Array) -> Array:
        """What the verifier's odds are multiplied by. The screen has seen more of the ground, and
        a blur of a few pixels passes for anything."""
        sides = (squares[:, 2] - squares[:, 0]) / self._limits.clear_length
        said = (as_odds(scores) * (1 / SCREEN_EVEN - 1)) ** self._limits.screen_weight
        return np.asarray(said * np.minimum(sides, 1) ** 2)

    def _clearness(self, chips: Array) -> Array:
        """Standardised, the grain of bare concrete can pass for a faint aircraft."""
        own = spreads(chips) + 1e-3
        return (own / np.maximum(own, self._limits.clear_spread)) ** 4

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


def shrink(image: Array, factor: int) -> Array:
    return cv2.resize(image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
