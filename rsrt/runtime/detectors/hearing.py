"""One tile's way through a cascade, from the screen's maps of it to its detections."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.detectors.base import Detections, as_odds, as_parts, beyond_core
from rsrt.runtime.detectors.candidates import Docket, peaks
from rsrt.runtime.detectors.chips import cut_chips, spreads, squared
from rsrt.runtime.detectors.judge import CHIP_BATCH
from rsrt.runtime.detectors.neighbours import are_parts, distinct, near

MIN_SCORE = 0.02
SCREEN_EVEN = 0.38  # the score at which the screen has nothing to add
COMPANY_ODDS = 5.0  # of an object that vouches for its neighbours
CERTAIN, PRESUMED_ODDS = 0.55, 20.0  # the verifier seldom refuses what the screen scores higher
UNSURE = (0.2, 0.95)  # scores that earn a second look

_COMPANY = (0.5, 3, 0.6, 1.6)  # as `near` takes it


@dataclass(frozen=True)
class CascadeThresholds:
    """The defaults are those of bundle format 1, which does not state them all."""

    gate_reduction: int = 8
    gate_threshold: float = 0.5
    gate_margin: float = 32  # of its pixels, kept around each cell that it passes
    screen_threshold: float = 0.15
    strong_threshold: float = 0.3  # weaker candidates wait for a stronger one to be confirmed
    faint_threshold: float = 0.0  # those weaker still only ever fill up a batch
    neighbourhood: float | None = None  # how near to the confirmed one, in its lengths, or anywhere
    round_size: int = CHIP_BATCH  # candidates are judged in multiples of this
    candidates: int = 512  # a tile's cap
    detection_iou: float = 0.35
    second_look: bool = False
    screen_weight: float = 0.0  # of the screen's odds in the score, beside the verifier's 1
    clear_length: float = 1.0  # pixels; a shorter object's odds fall with its area
    clear_spread: float = 0.0  # grey levels; they fall fast for one that is flatter
    company: float = 1.0  # multiplies the odds of an object beside a sure one of its size
    doubtful: tuple[float, float] | None = None  # a glance's scores that go on to the verifier


class Hearing:
    """It only says which chips to judge, so that those of several tiles can go together.

    For as long as `call_next` is true, its `evidence` is judged and it is told to `record` that.
    Then come `sum_up` and `close`.
    """

    def __init__(
        self,
        images: tuple[Array, Array],
        screened: Mapping[str, Array],
        core: Array,
        limits: CascadeThresholds,
        classes: int,
    ) -> None:
        """`images` are the tile [S, S] and its half-size copy.

        Candidates beyond its `core` get no verdict, but the surest vouch for their neighbours.
        """
        self._images, self._limits, cap = images, limits, limits.candidates
        maps = screened["scores"][0], screened["deltas"][0]
        boxes, scores = peaks(*maps, limits.screen_threshold, limits.faint_threshold)
        self._overflow = float(scores[cap]) if len(scores) > cap else 0.0
        self._squares, scores = squared(boxes[:cap]), scores[:cap]
        self._ours = ~beyond_core(self._squares, core, len(images[0]))
        self._priors = _priors(self._squares, scores, limits)
        self._odds = np.zeros((len(scores), classes))
        bars = limits.strong_threshold, limits.faint_threshold
        self._docket = Docket(self._squares, scores, self._ours, *bars, limits.neighbourhood)
        (presumed,) = (~self._ours & (scores > CERTAIN)).nonzero()
        self._odds[presumed] = PRESUMED_ODDS
        self._docket.confirm(presumed)

    def call_next(self) -> bool:
        """Whether any candidates are left for another round."""
        self._due = self._docket.next_round(self._limits.round_size)
        return bool(len(self._due))

    def evidence(self) -> tuple[Array, Array]:
        """The chips and priors of this round's candidates."""
        return cut_chips(*self._images, self._squares[self._due]), self._priors[self._due]

    def record(self, priors: Array, odds: Array, deltas: Array) -> None:
        self._priors[self._due], self._odds[self._due] = priors, odds
        self._docket.fit(self._due, deltas)
        self._docket.confirm(self._due[odds.max(axis=1) > 1])

    def sum_up(self) -> Array:
        """Keep one box for each object, and give the chips of those that earn a second look."""
        chances, limits = _chances(self._odds), self._limits
        count = np.count_nonzero(chances > MIN_SCORE / limits.company)
        kept = (-chances).argsort(kind="stable")[: count if (chances > MIN_SCORE).any() else 0]
        self._kept = kept = kept[distinct(self._docket.boxes[kept], limits.detection_iou)]
        boxes, chances = self._docket.boxes[kept], chances[kept]
        self._parts = are_parts(boxes, chances)
        unsure = (chances >= UNSURE[0]) & (chances < UNSURE[1]) & self._ours[kept] & ~self._parts
        self._due = kept[unsure & limits.second_look]
        return cut_chips(*self._images, squared(self._docket.boxes[self._due]))

    def close(self, again: Array) -> Detections:
        """`again` is the product of the odds [N, classes] from that look."""
        due, kept = self._due, self._kept
        self._odds[due] = np.cbrt(self._odds[due] * again * self._priors[due, None] ** 2)
        boxes, odds, parts = self._docket.boxes[kept], self._odds[kept], self._parts
        if self._limits.second_look:
            (sure,) = (odds.max(axis=1) > COMPANY_ODDS).nonzero()
            odds[near(boxes, sure, [_COMPANY])[0]] *= self._limits.company
        scores = _chances(odds)
        if self._limits.second_look and parts.any():
            scores[parts] = as_parts(scores[parts])
        return Detections(boxes, scores, odds.argmax(axis=1), self._overflow).take(self._ours[kept])


def clearness(chips: Array, limits: CascadeThresholds) -> Array:
    """A further prior. Standardised, the grain of bare concrete can pass for a faint aircraft."""
    own = spreads(chips) + 1e-3
    return (own / np.maximum(own, limits.clear_spread)) ** 4


def _priors(squares: Array, scores: Array, limits: CascadeThresholds) -> Array:
    """What the verifier's odds are multiplied by. The screen has seen more of the ground, and a
    blur of a few pixels passes for anything."""
    sides = (squares[:, 2] - squares[:, 0]) / limits.clear_length
    said = (as_odds(scores) * (1 / SCREEN_EVEN - 1)) ** limits.screen_weight
    return np.asarray(said * np.minimum(sides, 1) ** 2)


def _chances(odds: Array) -> Array:
    """Of the best class in `odds` [N, classes]."""
    return 1 - 1 / (1 + odds.max(axis=1))
