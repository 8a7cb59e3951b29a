"""The saliency airport detector: salient regions, judged by their SIFT features in an HDR tree."""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import Detections, EngineSource
from rsrt.runtime.ops.boxes import grown, holds
from rsrt.runtime.ops.saliency import maps
from rsrt.runtime.ops.saliency.hdr import HdrTree
from rsrt.utils.arrays import Array

DIMENSIONS = 128
CONTEXT = 16  # pixels around a region that its descriptors may see
BORDER_DOUBT = 0.6  # for each border that a region touches: roads and rivers run off the tile
BEST_LINES, PLACES = 6, (1 / 6, 1 / 2, 5 / 6)  # of a region that are described, and where on each


@dataclass(frozen=True)
class DecisionSettings:
    """The defaults are the paper's."""

    beta: float = 0.1  # the feature rate above which a region is an airport
    by_order: bool = True  # failing that, take the most salient region with any airport feature
    neighbours: int = 1
    beam: int = 4  # leaves searched
    contrast_threshold: float = 0.04  # SIFT's
    line_size: float = 0.0  # describe the lines with keypoints of this size; 0 for SIFT's own
    root_sift: bool = False  # compare descriptors by the Hellinger distance
    prior_features: float = 0.0  # background features added to each count, against a lucky few
    weigh: bool = False  # each rate by its region's saliency, best line, brightness and wholeness


def region_features(
    image: Array, box: Array, lines: Array, settings: DecisionSettings
) -> tuple[Array, Array]:
    """SIFT points [N, 2] and uint8 descriptors [N, 128] inside `box`, which holds `lines` [L, 4].

    SIFT's own detector rejects ridges, and so runways. With `line_size` the points lie on the
    best lines instead, and each descriptor is turned to its line.
    """
    left, top, right, bottom = np.maximum(grown(box, CONTEXT), 0).astype(int)
    part = image[top:bottom, left:right]
    if not settings.line_size:
        sift = cv2.SIFT.create(contrastThreshold=settings.contrast_threshold)
        keypoints, descriptors = sift.detectAndCompute(part, None)
    elif keypoints := _along(lines[:BEST_LINES] - (left, top, left, top), settings.line_size):
        keypoints, descriptors = cv2.SIFT.create(sigma=1).compute(part, keypoints)
    if not keypoints:
        return np.zeros((0, 2)), np.zeros((0, DIMENSIONS), np.uint8)
    if settings.root_sift:
        descriptors = 900 * np.sqrt(descriptors / descriptors.sum(axis=1, keepdims=True).clip(1))
    points = np.array([point.pt for point in keypoints]) + np.array([left, top]) + 0.5
    inside = holds(box, points)
    return points[inside], descriptors[inside].clip(max=255).astype(np.uint8)


def _along(lines: Array, size: float) -> list[cv2.KeyPoint]:
    keypoints = []
    for start, run in zip(lines[:, :2], lines[:, 2:] - lines[:, :2], strict=True):
        degrees = np.degrees(np.arctan2(run[1], run[0])) % 360
        keypoints += [cv2.KeyPoint(x, y, size, degrees) for x, y in start + np.outer(PLACES, run)]
    return keypoints


def tree_from(arrays: dict[str, Array], classes: int) -> HdrTree:
    tree = HdrTree(*(arrays[field] for field in HdrTree._fields))
    tree.check(DIMENSIONS, classes)
    return tree


def decide(rates: Array, settings: DecisionSettings) -> Array:
    """Scores for regions in order of saliency: 0.5 or more for those that are accepted."""
    scores = rates / np.maximum(rates + settings.beta, 1e-9)
    if settings.by_order and rates.any() and scores.max() < 0.5:
        scores[np.flatnonzero(rates)[0]] = 0.5
    return scores


class GbvsDetector:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        self._saliency = bundle.parameters_as(maps.SaliencySettings)
        self._decision = bundle.parameters_as(DecisionSettings)
        with bundle.reading():
            self._tree = tree_from(bundle.arrays(), len(bundle.spec.classes))

    def __call__(self, pixels: Array, intra_op: bool) -> Detections:
        image = maps.prepared(pixels[..., 0], self._saliency)
        boxes, peaks, stripes, lines = maps.salient_regions(image, self._saliency)
        classified = [self._classify(image, *region) for region in zip(boxes, lines, strict=True)]
        rates, labels = np.reshape(classified, (-1, 2)).T
        if self._decision.weigh:
            rates = rates * peaks * np.sqrt(stripes) * _plausibility(image, boxes)
        found = Detections(boxes, decide(rates, self._decision), labels.astype(int))
        return found.take(found.scores > 0)

    def _classify(self, image: Array, box: Array, lines: Array) -> tuple[float, int]:
        """The share of the features in `box` that are an object's, and which class leads."""
        settings = self._decision
        _, descriptors = region_features(image, box, lines, settings)
        votes = self._tree.nearest(descriptors, settings.neighbours, settings.beam)
        counts = np.bincount(votes.ravel(), minlength=2)[1:] / settings.neighbours
        return counts.sum() / max(len(votes) + settings.prior_features, 1), int(counts.argmax())


def _plausibility(image: Array, boxes: Array) -> Array:
    """About 1 for a region that outshines its surroundings and lies clear of the borders."""
    borders = (np.abs(boxes - (0, 0, *image.shape[::-1])) < 1).sum(axis=1)
    brightest = [
        np.percentile(image[top:bottom, left:right], 97)
        for left, top, right, bottom in boxes.astype(int)
    ]
    brightness = np.array(brightest) / max(np.percentile(image[::3, ::3], 90), 1)
    return BORDER_DOUBT**borders * brightness.clip(max=2)
