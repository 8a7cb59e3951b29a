"""A patch classifier that is shown only what a cheap screen points at.

The screen works at half the resolution, and guesses each candidate's centre, length and heading.
The classifier gets a patch in which the candidate lies level, names its type and fits its
rectangle. Where it is unsure, it looks again at what it has fitted, from the other end.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime import turned
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import (
    EVERYWHERE,
    Detections,
    EngineSource,
    pad_tile,
    run_in_batches,
)
from rsrt.runtime.detectors.cascade import SCREEN_REDUCTION, shrink
from rsrt.runtime.detectors.poses import CODE, corners, cut_patches, decode, patch_frames

CELL = 4  # of the screen's scores, in working pixels
PATCH_BATCH = 8
MIN_SCORE = 0.05
TRUST = 0.6  # in the second look against the first

_HALF_TURN = np.array([0, 0, 0, 0, np.pi])
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))  # parked cars may be diagonal cells


@dataclass(frozen=True)
class ScreenedParameters:
    screen_threshold: float = 0.3
    screen_weight: float = 0.5  # of its log odds in a score; it sees more ground than a patch shows
    candidates: int = 4096  # a tile's cap
    detection_iou: float = 0.25
    second_look: bool = True
    look_above: float = 0.45  # fainter ones keep their first verdict
    sure_score: float = 0.95  # and so do those above this,
    sure_type: float = 0.8  # if one type has this share of their chances


class ScreenedDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._tile, self._limits = bundle.spec.tile, bundle.parameters_as(ScreenedParameters)
        self._screen, self._classifier = map(engines, ("screen", "classifier"))

    def __call__(self, pixels: Array, alone: bool, core: Array = EVERYWHERE) -> Detections:
        limits, full = self._limits, pad_tile(pixels, self._tile)
        screened = self._screen.run({"image": shrink(full, SCREEN_REDUCTION)[None]}, alone)
        poses, hints = peaks(screened["scores"][0], screened["codes"][0], limits.screen_threshold)
        if not len(poses):
            return Detections.none()
        overflow = float(hints[limits.candidates :].max(initial=0))
        poses, chances = self._judge(full, poses[: limits.candidates], alone)
        hints = hints[: limits.candidates]
        scores = self._scores(chances, hints)
        kept = np.flatnonzero(scores > MIN_SCORE)
        kept = kept[turned.nms(corners(poses[kept]), scores[kept], limits.detection_iou)]
        poses, chances, hints, scores = poses[kept], chances[kept], hints[kept], scores[kept]

        of_one_type = chances.max(axis=1) > limits.sure_type * chances.sum(axis=1)
        unsure = (scores > limits.look_above) & ~((scores > limits.sure_score) & of_one_type)
        if limits.second_look and unsure.any():
            again = self._look_again(full, poses[unsure], chances[unsure], alone)
            poses[unsure], chances[unsure] = again
            scores = self._scores(chances, hints)
        return Detections.of_turned(corners(poses), scores, chances.argmax(axis=1), overflow)

    def _look_again(
        self, full: Array, poses: Array, chances: Array, alone: bool
    ) -> tuple[Array, Array]:
        """From the other end, so that it matters little which way is up."""
        fitted, second = self._judge(full, poses + _HALF_TURN, alone)
        return poses + TRUST * (fitted - _HALF_TURN - poses), chances + TRUST * (second - chances)

    def _judge(self, full: Array, poses: Array, alone: bool) -> tuple[Array, Array]:
        """Better poses [N, 5], and the chance of each type [N, classes]."""
        frames = patch_frames(poses)
        patches = cut_patches(full, frames)
        verdicts = run_in_batches(self._classifier, "patches", patches, PATCH_BATCH, alone)
        chances, codes = (verdicts[key][:, :, 0, 0] for key in ("scores", "codes"))
        return decode(codes, frames), chances[:, 1:]

    def _scores(self, chances: Array, hints: Array) -> Array:
        presence, weight = chances.sum(axis=1).clip(1e-6, 1 - 1e-6), self._limits.screen_weight
        support = presence * hints**weight
        return np.asarray(support / (support + (1 - presence) * (1 - hints) ** weight))


def peaks(scores: Array, codes: Array, threshold: float) -> tuple[Array, Array]:
    """The poses and scores, best first, at the peaks of `scores` [H, W]."""
    found = np.flatnonzero((scores > threshold) & (scores == cv2.dilate(scores, _CROSS)))
    found = found[np.argsort(-scores.ravel()[found], kind="stable")]
    rows, columns = np.divmod(found, scores.shape[1])
    return poses_at(codes, rows, columns), scores[rows, columns]


def poses_at(codes: Array, rows: Array, columns: Array) -> Array:
    """What the screen says at those cells. Each of `codes` [4 * CODE, H / 2, W / 2] serves four."""
    by_cell = codes.reshape(CODE, 2, 2, *codes.shape[1:])
    own = by_cell[:, rows % 2, columns % 2, rows // 2, columns // 2].T
    return decode(own, cell_frames(rows, columns))


def cell_frames(rows: Array, columns: Array) -> Array:
    frames = np.tile([0.0, 0, 1, 1, 0], (len(rows), 1))
    frames[:, 0], frames[:, 1] = (columns + 0.5) * CELL, (rows + 0.5) * CELL
    return frames
