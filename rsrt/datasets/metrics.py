"""Precision, recall and average precision, with COCO's matching and its 101-point AP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import iou, overlapping_pairs, share_inside
from rsrt.utils.arrays import Array


class Outcomes(NamedTuple):
    """How one class's detections fared. Those on ignored regions are left out."""

    scores: Array  # [N]
    fits: Array  # [N], the IoU with the object that each one hit, or zero
    objects: int
    counted: Array = np.zeros(0, int)  # [N], which of the detections each one is
    hit: Array = np.zeros(0, int)  # [N], the object that each one hit, or -1

    @property
    def hits(self) -> Array:
        return self.fits > 0


class Overlaps(NamedTuple):
    """Each pair [P] of a detection and a label that overlap."""

    found: Array
    labelled: Array
    iou: Array
    inside: Array  # the share of the detection that lies in the label

    @classmethod
    def of(cls, boxes: Array, labels: Array) -> "Overlaps":
        i, j = overlapping_pairs(boxes, labels)
        return cls(i, j, iou(boxes[i], labels[j]), share_inside(boxes[i], labels[j]))

    def oriented_as(self, corners: Array, labels: Sequence[Array | None]) -> "Overlaps":
        """Measured on oriented boxes. A label with none can be held only to upright bounds."""
        rows = [n for n, label in enumerate(self.labelled) if labels[label] is not None]
        ours = corners[self.found[rows]]
        theirs = np.array([labels[label] for label in self.labelled[rows]]).reshape(-1, 4, 2)
        fit, inside = self.iou.copy(), self.inside.copy()
        fit[rows], inside[rows] = (
            oriented_boxes.iou(ours, theirs),
            oriented_boxes.share_inside(ours, theirs),
        )
        return self._replace(iou=fit, inside=inside)


def match(boxes: Array, scores: Array, truths: Array, ignored: Array, threshold: float) -> Outcomes:
    """`assign` for one image's upright boxes."""
    on_truths, on_ignored = Overlaps.of(boxes, truths), Overlaps.of(boxes, ignored)
    return assign(scores, on_truths, on_ignored, len(truths), threshold)


def assign(
    scores: Array, on_truths: Overlaps, on_ignored: Overlaps, objects: int, threshold: float
) -> Outcomes:
    """Give each of one image's detections, best first, the free object that it fits best."""
    i, j, fit, _ = on_truths
    fits, taken = np.zeros(len(scores)), np.zeros(objects, bool)
    hit = np.full(len(scores), -1)
    for pair in np.lexsort((-j, -fit, i, -scores[i])):
        if fit[pair] >= threshold and not fits[i[pair]] and not taken[j[pair]]:
            fits[i[pair]], taken[j[pair]], hit[i[pair]] = fit[pair], True, j[pair]
    counted = np.ones(len(scores), bool)
    counted[on_ignored.found[on_ignored.inside >= threshold]] = False
    counted |= fits > 0
    return Outcomes(scores[counted], fits[counted], objects, np.flatnonzero(counted), hit[counted])


@dataclass(frozen=True)
class Curve:
    """Precision and recall after each detection, best first."""

    scores: Array
    precision: Array
    recall: Array
    objects: int
    fits: Array

    @classmethod
    def of(cls, outcomes: Sequence[Outcomes]) -> "Curve":
        outcomes = [Outcomes(np.zeros(0), np.zeros(0), 0), *outcomes]
        scores = np.concatenate([o.scores for o in outcomes])
        order = np.argsort(-scores, kind="stable")
        fits = np.concatenate([o.fits for o in outcomes])[order]
        found, objects = (fits > 0).cumsum(), sum(o.objects for o in outcomes)
        precision, recall = found / np.arange(1, len(found) + 1), found / max(objects, 1)
        return cls(scores[order], precision, recall, objects, fits)

    @property
    def ap(self) -> float:
        envelope = np.append(np.maximum.accumulate(self.precision[::-1])[::-1], 0)
        return float(envelope[np.searchsorted(self.recall, np.linspace(0, 1, 101))].mean())

    def at(self, min_score: float) -> dict[str, float]:
        """Precision, recall and F1 of the detections that score `min_score` or more."""
        last = int((self.scores >= min_score).sum()) - 1
        precision, recall = (self.precision[last], self.recall[last]) if last >= 0 else (0, 0)
        f1 = 2 * precision * recall / ((precision + recall) or 1)
        return {"precision": float(precision), "recall": float(recall), "f1": float(f1)}

    def median_iou(self, min_score: float) -> float | None:
        """How well the hits that score `min_score` or more fit; None if there are none."""
        fits = self.fits[(self.scores >= min_score) & (self.fits > 0)]
        return float(np.median(fits)) if len(fits) else None


@dataclass(frozen=True)
class FalseAlarms:
    """The scores of the detections that hit nothing."""

    scores: Array
    measured: Array  # those of them on images of known area
    km2: float  # the area of those images

    @classmethod
    def of(cls, by_image: Sequence[tuple[Sequence[Outcomes], float | None]]) -> "FalseAlarms":
        """From each image's outcomes, and its area in km2 where that is known."""
        misses = [(o.scores[~o.hits], km2) for outcomes, km2 in by_image for o in outcomes]
        return cls(
            np.concatenate([np.zeros(0), *(scores for scores, _ in misses)]),
            np.concatenate([np.zeros(0), *(scores for scores, km2 in misses if km2)]),
            sum(km2 or 0 for _, km2 in by_image),
        )

    def count(self, min_score: float) -> int:
        return int((self.scores >= min_score).sum())

    def per_km2(self, min_score: float) -> float | None:
        return int((self.measured >= min_score).sum()) / self.km2 if self.km2 else None
