"""The airplane detector of An et al.: CFF candidates, verified by AdaBoost on HOG descriptors.

Its first stage, which finds the airport from line segments, is the `lsd` prefilter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource
from rsrt.runtime.ops.boxes import centres, grown, iou, nms, overlapping_pairs
from rsrt.runtime.ops.cff import find_peaks
from rsrt.runtime.ops.chips import chips
from rsrt.runtime.ops.forest import Forest
from rsrt.runtime.ops.hog import FEATURES, PATCH, WINDOW, hog
from rsrt.utils.arrays import Array

FAINTEST = -0.1  # margin; weaker windows are not hits at all
SHARPNESS = 12.0  # of the logistic curve from margin to score


@dataclass(frozen=True)
class CandidateSettings:
    """Sizes are in pixels at the working resolution. The defaults are nearest to the paper."""

    radii: tuple[float, ...] = (6, 9, 14)
    spans: tuple[float, ...] = (6.0,)  # the boxes tried at each peak, in radii
    window: float = 1.0  # the share of a box that the descriptor sees
    min_strength: float = 0.6
    peaks: int = 2000  # a tile's cap, for each radius
    align: bool = False  # turn each window to the heading that the filter's phase gives


class Candidates(NamedTuple):
    boxes: Array  # [N, 4], squares
    headings: Array  # [N] radians
    capped: bool


def find_candidates(image: Array, settings: CandidateSettings) -> Candidates:
    boxes, headings, capped = [], [], False
    for radius in settings.radii:
        peaks = find_peaks(image, radius, settings.min_strength)
        capped |= len(peaks.points) > settings.peaks
        points = peaks.points[: settings.peaks]
        for span in settings.spans:
            boxes.append(np.hstack([points - radius * span / 2, points + radius * span / 2]))
            headings.append(peaks.headings[: settings.peaks] * settings.align)
    return Candidates(np.vstack(boxes), np.concatenate(headings), capped)


def describe(image: Array, boxes: Array, headings: Array, window: float) -> Array:
    """HOG descriptors [N, 576] of the square `boxes` [N, 4], each turned by its heading."""
    steps = (boxes[:, 2] - boxes[:, 0]) * window / WINDOW
    margin = math.ceil(PATCH * steps.max(initial=0))  # in which the edge is repeated
    frames = np.column_stack([centres(boxes) + margin, steps, steps, headings]).astype(np.float32)
    patches, coarse = np.empty((len(boxes), PATCH, PATCH), np.uint8), steps > 1.6
    for rows, blur in ((~coarse, 1), (coarse, 3)):  # against aliasing
        if rows.any():  # not by OpenCV's warp, whose rounding depends on its version
            source = np.pad(cv2.blur(image, (blur, blur)), margin, "edge")[None, ..., None]
            patches[rows] = chips(source, frames[rows], size=PATCH)[..., 0]
    return hog(patches)


def merge_hits(boxes: Array, margins: Array) -> tuple[Array, Array]:
    """One box for each cluster of hits, their mean weighted by margin, with the best margin."""
    weights = np.exp(2 * SHARPNESS * margins)
    leaders = nms(boxes, weights, 0.2)
    i, j = overlapping_pairs(boxes[leaders], boxes)
    shares = weights[j] * (iou(boxes[leaders[i]], boxes[j]) > 0.35)
    sums = np.zeros((len(leaders), 4))
    np.add.at(sums, i, boxes[j] * shares[:, None])
    return sums / np.bincount(i, shares, len(leaders))[:, None], margins[leaders]


def forests_from(arrays: dict[str, Array], classes: int) -> list[Forest]:
    """One forest for each class, from arrays named `<class number>.<field>`."""
    forests = [
        Forest(*(arrays[f"{n}.{field}"] for field in Forest._fields)) for n in range(classes)
    ]
    for forest in forests:
        forest.check(FEATURES)
    return forests


class LsdCffDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._settings = bundle.parameters_as(CandidateSettings)
        with bundle.reading():
            self._forests = forests_from(bundle.arrays(), len(bundle.spec.classes))

    def __call__(self, pixels: Array, intra_op: bool) -> Detections:
        image = pixels[..., 0]
        boxes, headings, capped = find_candidates(image, self._settings)
        descriptors = describe(image, boxes, headings, self._settings.window)
        found = []
        for label, forest in enumerate(self._forests):
            margins = forest.margins(descriptors)
            merged, best = merge_hits(boxes[margins > FAINTEST], margins[margins > FAINTEST])
            found.append(Detections(merged, _score(best), np.full(len(best), label), float(capped)))
        return Detections.joined(found)

    def at(self, image: Array, points: Array, headings: Array, radius: float) -> Detections:
        """The first class's score for `points` [N, 2], which are peaks of that `radius`."""
        boxes = grown(np.tile(points, 2), radius * self._settings.spans[0] / 2)
        descriptors = describe(image, boxes, headings * self._settings.align, self._settings.window)
        scores = _score(self._forests[0].margins(descriptors))
        return Detections(boxes, scores, np.zeros(len(boxes), int))


def _score(margins: Array) -> Array:
    return 1 / (1 + np.exp(-SHARPNESS * margins))
