"""Precision, recall and average precision, with COCO's matching and its 101-point AP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.boxes import iou, overlapping_pairs, share_inside


class Outcomes(NamedTuple):
    """How one class's detections fared. Those on ignored regions are left out."""

    scores: Array  # [N]
    hits: Array  # [N] bool
    objects: int


def match(boxes: Array, scores: Array, truths: Array, ignored: Array, threshold: float) -> Outcomes:
    """Give each of one image's `boxes`, best first, the free one of `truths` that it fits best."""
    order = np.argsort(-scores, kind="stable")
    boxes, scores = boxes[order], scores[order]
    i, j = overlapping_pairs(boxes, truths)
    fit = iou(boxes[i], truths[j])
    hits, taken = np.zeros(len(boxes), bool), np.zeros(len(truths), bool)
    for pair in np.lexsort((-j, -fit, i)):
        if fit[pair] >= threshold and not hits[i[pair]] and not taken[j[pair]]:
            hits[i[pair]] = taken[j[pair]] = True
    counted = hits | ~(share_inside(boxes[:, None], ignored) >= threshold).any(axis=1)
    return Outcomes(scores[counted], hits[counted], len(truths))


@dataclass(frozen=True)
class Curve:
    """Precision and recall after each detection, best first."""

    scores: Array
    precision: Array
    recall: Array
    objects: int

    @classmethod
    def of(cls, outcomes: Sequence[Outcomes]) -> "Curve":
        outcomes = [Outcomes(np.zeros(0), np.zeros(0, bool), 0), *outcomes]
        scores = np.concatenate([o.scores for o in outcomes])
        order = np.argsort(-scores, kind="stable")
        found = np.concatenate([o.hits for o in outcomes])[order].cumsum()
        objects = sum(o.objects for o in outcomes)
        return cls(
            scores[order], found / np.arange(1, len(found) + 1), found / max(objects, 1), objects
        )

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
