"""Scoring a detector on labelled images, through the same pipeline that users run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.metrics import Curve, Outcomes, match
from rsrt.errors import DatasetError
from rsrt.runtime import boxes
from rsrt.runtime.api import Detector
from rsrt.runtime.results.result import Result

ANY_CLASS = "any class"


@dataclass(frozen=True)
class Evaluation:
    curves: dict[str, Curve]  # by class
    overall: Curve  # all classes' detections together
    images: int
    iou: float

    @property
    def ap(self) -> float:
        """The mean over the classes that have objects."""
        return float(np.mean([curve.ap for curve in self.curves.values() if curve.objects]))

    def best_threshold(self) -> float:
        """The middle one of the moderate thresholds that give the best F1."""
        choices = np.arange(20, 85, 5) / 100
        f1 = np.array([self.overall.at(choice)["f1"] for choice in choices])
        best = choices[f1 == f1.max()]
        return float(best[len(best) // 2])

    def figures(self, min_score: float) -> dict[str, Any]:
        def row(curve: Curve, ap: float) -> dict[str, float]:
            values = {"objects": curve.objects, **curve.at(min_score), "ap": ap}
            return {key: round(value, 4) for key, value in values.items()}

        return {
            "images": self.images,
            "iou": self.iou,
            "min_score": min_score,
            **row(self.overall, self.ap),
            "classes": {name: row(curve, curve.ap) for name, curve in self.curves.items()},
        }


def check_classes(dataset: Dataset, classes: Iterable[str]) -> None:
    """Refuse labels that could only ever score zero."""
    if not dataset.objects:
        raise DatasetError("the labels hold no objects to score against")
    if not set(classes) & set(dataset.classes):
        raise DatasetError(
            f"the model finds {', '.join(classes)}; the labels name {', '.join(dataset.classes)}"
        )


def evaluate(
    detector: Detector,
    dataset: Dataset,
    iou: float = 0.5,
    any_class: bool = False,
    gsd: float | None = None,
    prefilter: str = "auto",
    progress: Callable[[int], None] = lambda done: None,
) -> Evaluation:
    """Score `detector` on `dataset`. `gsd` overrides that of the labels and the images."""
    check_classes(dataset, dataset.classes if any_class else detector.classes)
    results = []
    for image in dataset.images:
        results.append(
            detector.detect(image.path, gsd=gsd or image.gsd, min_score=0, prefilter=prefilter)
        )
        progress(len(results))
    return score(dataset, results, iou, any_class)


def score(
    dataset: Dataset, results: list[Result], iou: float, any_class: bool = False
) -> Evaluation:
    """Score one of `results` for each image of `dataset`."""
    pairs = list(zip(dataset.images, results, strict=True))
    names = [ANY_CLASS] if any_class else dataset.classes
    outcomes = {name: [_match(*pair, name, iou) for pair in pairs] for name in names}
    return Evaluation(
        {name: Curve.of(own) for name, own in outcomes.items()},
        Curve.of([outcome for own in outcomes.values() for outcome in own]),
        len(pairs),
        iou,
    )


def _match(image: LabelledImage, result: Result, name: str, threshold: float) -> Outcomes:
    rows = (result.labels == name) | (name == ANY_CLASS)
    if not image.exhaustive:  # only a detection on a labelled object can be judged
        rows &= (boxes.iou(result.boxes[:, None], image.boxes()) >= threshold).any(axis=1)
    truths, ignored = (
        image.boxes(own, None if name == ANY_CLASS else name) for own in (False, True)
    )
    return match(result.boxes[rows], result.scores[rows], truths, ignored, threshold)
