"""A cascade that spends arithmetic only where it may pay.

A gate at a fraction of the working resolution says which tiles to read. A screen at half of it
points at candidates. A verifier classifies each candidate's chip and fits its box, and looks again
from several sides at those that it is unsure of.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import centres, decode, grown, nms, overlapping_pairs, share_inside
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource, pad_tile

GATE_CELL, GATE_TILE = 8, 256  # in the gate's own pixels
SCREEN_REDUCTION, SCREEN_CELL = 2, 8  # the cell in working pixels
REFERENCE_SIDE = 48.0  # of the box, centred on each cell, that the screen adjusts
CHIP, CHIP_CONTEXT = 48, 1.35  # a chip's side, and how much more than its candidate it shows
CHIP_BATCH = 8
MIN_SCORE, CONFIRMED = 0.02, 0.5
UNSURE = (0.08, 0.97)  # scores that earn a second look


@dataclass(frozen=True)
class CascadeThresholds:
    """The defaults are those of bundle format 1, which does not state them all."""

    gate_reduction: int = 8
    gate_threshold: float = 0.5
    gate_margin: float = 32  # of its pixels, kept around each cell that it passes
    screen_threshold: float = 0.15
    strong_threshold: float = 0.3  # weaker candidates wait for a stronger one to be confirmed
    neighbourhood: float | None = None  # how near to them, in its lengths; None for the whole tile
    candidates: int = 512  # a tile's cap
    detection_iou: float = 0.35
    second_look: bool = False


class CascadeDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._limits = bundle.spec.tile, bundle.parameters_as(CascadeThresholds)
        self._gate, self._screen, self._verifier = map(engines, ("gate", "screen", "verifier"))
        self.gate_reduction = self._limits.gate_reduction

    def __call__(self, pixels: Array, alone: bool) -> Detections:
        full = pad_tile(pixels, self._tile)[..., 0]
        half = shrink(full, SCREEN_REDUCTION)
        screened = self._screen.run({"image": half[None, None]}, alone)
        boxes, scores = peaks(
            screened["scores"][0], screened["deltas"][0], self._limits.screen_threshold
        )
        if not len(boxes):
            return Detections.none()
        cap = self._limits.candidates
        squares = squared(boxes[:cap])

        strong = int((scores > self._limits.strong_threshold).sum()) or 1
        first = strong + -strong % CHIP_BATCH
        found, weak = self._verify(full, half, squares[:first], alone), squares[first:]
        # Objects gather, so one that is confirmed earns its faint neighbours a hearing too.
        latest = found
        while (near := self._beside(weak, latest.boxes[latest.scores > CONFIRMED])).any():
            latest, weak = self._verify(full, half, weak[near], alone), weak[~near]
            found = Detections.joined([found, latest])
        found = found.take(nms(found.boxes, found.scores, self._limits.detection_iou))
        if self._limits.second_look:
            found = self._look_again(full, half, _without_parts(found), alone)
        return found._replace(overflow=float(scores[cap:].max(initial=0)))

    def _beside(self, squares: Array, confirmed: Array) -> Array:
        """Which of `squares` [N, 4] are near a `confirmed` box of about their size, yet on none."""
        if self._limits.neighbourhood is None:
            return np.full(len(squares), bool(len(confirmed)))
        confirmed = squared(confirmed)
        sides = confirmed[:, 2] - confirmed[:, 0]
        gaps = np.abs(centres(squares)[:, None] - centres(confirmed)).max(axis=2) / sides
        alike = np.abs(np.log2((squares[:, 2:3] - squares[:, 0:1]) / sides)) < 1
        return ((gaps < self._limits.neighbourhood) & alike).any(axis=1) & (gaps > 0.4).all(axis=1)

    def _verify(self, full: Array, half: Array, squares: Array, alone: bool) -> Detections:
        scores, deltas = self._judge(cut_chips(full, half, squares), alone)
        found = Detections(decode(deltas, squares), scores.max(axis=1), scores.argmax(axis=1))
        return found.take(found.scores > MIN_SCORE)

    def _look_again(self, full: Array, half: Array, found: Detections, alone: bool) -> Detections:
        """A doubtful box is judged afresh, now that it is centred, in each quarter turn."""
        unsure = np.flatnonzero((found.scores > UNSURE[0]) & (found.scores < UNSURE[1]))
        if not len(unsure):
            return found
        chips = cut_chips(full, half, squared(found.boxes[unsure]))
        turned = np.concatenate([np.rot90(chips, turns, axes=(1, 2)) for turns in range(4)])
        scores = self._judge(turned, alone)[0].reshape(4, len(unsure), -1).mean(axis=0)
        found.scores[unsure], found.labels[unsure] = scores.max(axis=1), scores.argmax(axis=1)
        return found.take(found.scores > MIN_SCORE)

    def _judge(self, chips: Array, alone: bool) -> tuple[Array, Array]:
        """Scores [N, classes] and deltas [N, 4] of `chips` [N, CHIP, CHIP]."""
        batches = np.zeros((len(chips) + -len(chips) % CHIP_BATCH, CHIP, CHIP), np.uint8)
        batches[: len(chips)] = chips
        verdicts = [
            self._verifier.run({"chips": batch}, alone)
            for batch in batches.reshape(-1, CHIP_BATCH, 1, CHIP, CHIP)
        ]
        scores, deltas = (np.vstack([v[key] for v in verdicts]) for key in ("scores", "deltas"))
        return scores[: len(chips)], deltas[: len(chips)]

    def gate(self, pixels: Array, alone: bool) -> Detections:
        """Where objects may be in `pixels`, which are at the gate's resolution."""
        image = pad_tile(pixels, GATE_TILE)[None, None, ..., 0]
        scores = self._gate.run({"image": image}, alone)["scores"][0]
        rows, columns = np.nonzero(scores > self._limits.gate_threshold)
        points = (np.column_stack([columns, rows] * 2) + 0.5) * GATE_CELL
        return Detections(
            grown(points, self._limits.gate_margin), scores[rows, columns], np.zeros_like(rows)
        )


def _without_parts(found: Detections) -> Detections:
    """A tail or a wing can pass for a small aircraft, but it lies within a surer and larger one."""
    i, j = overlapping_pairs(found.boxes, found.boxes)
    part = (share_inside(found.boxes[i], found.boxes[j]) > 0.7) & (
        found.scores[i] < found.scores[j]
    )
    return found.take(np.setdiff1d(np.arange(len(found.scores)), i[part]))


def shrink(image: Array, factor: int) -> Array:
    return cv2.resize(image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)


def reference_boxes(rows: Array, columns: Array) -> Array:
    return grown((np.column_stack([columns, rows] * 2) + 0.5) * SCREEN_CELL, REFERENCE_SIDE / 2)


def peaks(scores: Array, deltas: Array, threshold: float) -> tuple[Array, Array]:
    """The boxes and scores, best first, at the peaks of `scores` [H, W] with `deltas` [4, H, W]."""
    rows, columns = np.nonzero(
        (scores > threshold) & (scores == cv2.dilate(scores, np.ones((3, 3), np.uint8)))
    )
    boxes, scores = (
        decode(deltas[:, rows, columns].T, reference_boxes(rows, columns)),
        scores[rows, columns],
    )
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
    levels = np.where(steps > 1.7, SCREEN_REDUCTION, 1)
    matrices = np.zeros((len(squares), 2, 3))
    matrices[:, 0, 0] = matrices[:, 1, 1] = steps / levels
    matrices[:, :, 2] = (centres(squares) - steps[:, None] * (CHIP - 1) / 2) / levels[:, None] - 0.5
    chips = np.zeros((len(squares), CHIP, CHIP), np.uint8)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for chip, matrix, level in zip(chips, matrices, levels.tolist(), strict=True):
        cv2.warpAffine(full if level == 1 else half, matrix, (CHIP, CHIP), chip, flags)
    return chips
