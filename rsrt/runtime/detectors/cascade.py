"""A cascade that spends arithmetic only where it may pay.

A gate at a fraction of the working resolution says which tiles to read. A screen at half of it
points at candidates. A judge classifies each candidate's chip and fits its box, and looks again
from two other sides at those that it is unsure of.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.engines.base import Engine
from rsrt.runtime.boxes import grown
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import EVERYWHERE, Detections, EngineSource, pad_tile
from rsrt.runtime.detectors.hearing import CascadeThresholds, Hearing, clearness
from rsrt.runtime.detectors.judge import Judge

GATE_CELL, GATE_TILE = 8, 256  # in the gate's own pixels
SCREEN_REDUCTION = 2


class CascadeDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._limits = bundle.spec.tile, bundle.parameters_as(CascadeThresholds)
        self._gate, self._screen = engines("gate"), engines("screen")
        self._judge = Judge(engines, self._limits.doubtful)
        self.gate_reduction, self._classes = self._limits.gate_reduction, len(bundle.spec.classes)

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        return self.together([pixels], alone, [core])[0]

    def together(
        self, tiles: Sequence[Array], alone: bool, cores: Sequence[Array]
    ) -> list[Detections]:
        """Each step is taken for all before the next, so that its code and weights stay cached."""
        fulls = [pad_tile(pixels, self._tile)[..., 0] for pixels in tiles]
        images = [(full, shrink(full, SCREEN_REDUCTION)) for full in fulls]
        maps = [self._screen.run({"image": half[None, None]}, alone) for _, half in images]
        hearings = going = [
            Hearing(*own, self._limits, self._classes)
            for own in zip(images, maps, cores, strict=True)
        ]
        while going := [hearing for hearing in going if hearing.call_next()]:
            own_chips, own_priors = zip(*(hearing.evidence() for hearing in going), strict=True)
            chips = np.concatenate(own_chips)
            priors = np.concatenate(own_priors) * clearness(chips, self._limits)
            odds, deltas = self._judge.look(chips, priors, alone)
            for hearing, own in zip(going, _spans(own_chips), strict=True):
                hearing.record(priors[own], odds[own], deltas[own])

        unsure = [hearing.sum_up() for hearing in hearings]
        again = np.zeros((0, self._classes))
        if any(map(len, unsure)):
            again = self._judge.look_again(np.concatenate(unsure), alone)
        return [h.close(again[own]) for h, own in zip(hearings, _spans(unsure), strict=True)]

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


def _spans(parts: Sequence[Array]) -> list[slice]:
    """Where each of `parts` is, once they are joined."""
    return [slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]


def shrink(image: Array, factor: int) -> Array:
    return cv2.resize(image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
