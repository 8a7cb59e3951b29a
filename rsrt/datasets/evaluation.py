"""Scoring a detector on labelled images, through the same pipeline that users run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rsrt.datasets.coverage import Coverage
from rsrt.datasets.dataset import Annotation, Dataset, LabelledImage
from rsrt.datasets.metrics import Curve, FalseAlarms, Outcomes, Overlaps, assign
from rsrt.runtime.api import Detector
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import centres, corners, grown
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.runtime.results.result import Result
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

ANY_CLASS = "any class"
HUGE, AROUND = 2**24, 64  # pixels


class Verdict(NamedTuple):
    """How one class fared in one image."""

    image: LabelledImage
    result: Result
    truths: list[Annotation]
    rows: Array  # of the result, one for each of the outcomes
    outcomes: Outcomes


@dataclass(frozen=True)
class Evaluation:
    curves: dict[str, Curve]  # by class
    overall: Curve  # all classes' detections together
    images: int
    iou: float
    alarms: dict[str, FalseAlarms]  # by class, on exhaustively labelled images
    overall_alarms: FalseAlarms
    oriented: bool = False  # matched by the IoU of oriented boxes
    verdicts: Sequence[Verdict] = ()
    results: Sequence[Result] = ()  # one for each image

    @property
    def ap(self) -> float:
        """The mean over the classes that have objects; zero if none has."""
        return float(np.mean([curve.ap for curve in self.curves.values() if curve.objects] or 0))

    def best_threshold(self) -> float:
        """The middle one of the moderate thresholds with the best F1, then the fewest alarms."""
        choices = (np.arange(20, 85, 5) / 100).tolist()
        merits = [(self.overall.at(c)["f1"], -self.overall_alarms.count(c)) for c in choices]
        best = [c for c, merit in zip(choices, merits, strict=True) if merit == max(merits)]
        return float(best[len(best) // 2])

    def figures(self, min_score: float) -> dict[str, Any]:
        """What `rsrt eval --json` prints. Areas and rates are None with no known resolution."""

        def row(curve: Curve, ap: float, alarms: FalseAlarms) -> dict[str, float | None]:
            values = {"objects": curve.objects, **curve.at(min_score), "ap": ap}
            return {key: round(value, 4) for key, value in values.items()} | {
                "median_iou": _significant(curve.median_iou(min_score)),
                "false_alarms": alarms.count(min_score),
                "false_alarms_per_km2": _significant(alarms.per_km2(min_score)),
            }

        return {
            "images": self.images,
            "iou": self.iou,
            "oriented": self.oriented,
            "min_score": min_score,
            "km2": _significant(self.overall_alarms.km2 or None),
            **row(self.overall, self.ap, self.overall_alarms),
            "classes": {
                name: row(curve, curve.ap, self.alarms[name]) for name, curve in self.curves.items()
            },
        }


def _significant(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")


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
    oriented: bool = False,
) -> Evaluation:
    """Score `detector` on `dataset`. `gsd` overrides that of the labels and the images."""
    if dataset.objects and not any_class:
        check_classes(dataset, detector.classes)
    labels = [a for image in dataset.images for a in image.annotations]
    if oriented and labels and all(a.outline is None for a in labels):
        raise DatasetError("--oriented needs oriented labels or outlines, and these are only boxes")
    results = []
    for image in dataset.images:
        options: dict[str, Any] = {
            "gsd": gsd or image.gsd,
            "prefilter": prefilter,
            "aoi": _worth_searching(image),
        }
        results.append(detector.detect(image.path, min_score=0, **options))
        progress(len(results))
    return score(dataset, results, iou, any_class, oriented)


def _worth_searching(image: LabelledImage) -> dict[str, Any] | None:
    """As GeoJSON, the labelled part of a huge scene, with some ground around it."""
    if not image.coverage or not image.coverage.within or np.prod(image.size) <= HUGE:
        return None
    with SceneSource(image.path).open() as scene:
        if scene.georeference is None:
            return None
    ground = min(image.coverage.within, key=lambda own: Coverage((own,)).share(image.size))
    boxes = grown(np.array([bounds(polygon[0]) for polygon in ground.polygons]), AROUND)
    quads = corners(boxes.clip(-AROUND, np.tile(image.size, 2) + AROUND))
    # Sides that are straight in the scene bend on the globe.
    sides = np.linspace(quads, np.roll(quads, -1, axis=1), 16, endpoint=False, axis=2)
    rings = scene.georeference.lonlat(sides.reshape(-1, 2)).reshape(len(quads), 1, -1, 2)
    return (
        {"type": "MultiPolygon", "coordinates": rings.tolist()}
        if np.isfinite(rings).all()
        else None
    )


def score(
    dataset: Dataset,
    results: list[Result],
    iou: float,
    any_class: bool = False,
    oriented: bool = False,
) -> Evaluation:
    """Score one of `results` for each image of `dataset`."""
    pairs = list(zip(dataset.images, results, strict=True))
    # A class that the labels never name can be judged only where they say that there is nothing.
    named = [ANY_CLASS] if any_class else list(dataset.classes)
    strays = {str(n) for image, result in pairs if image.empty_ground for n in result.labels}
    names = named if any_class else named + sorted(strays - set(named))
    by_image = [
        {
            name: _match(image, result, name, iou, oriented)
            for name in (names if image.empty_ground else named)
        }
        for image, result in pairs
    ]

    def outcomes(own: dict[str, Verdict], chosen: list[str]) -> list[Outcomes]:
        return [own[name].outcomes for name in chosen if name in own]

    def curve(chosen: list[str]) -> Curve:
        return Curve.of([o for name in chosen for own in by_image for o in outcomes(own, [name])])

    def alarms(chosen: list[str]) -> FalseAlarms:
        return FalseAlarms.of(
            [
                (outcomes(own, chosen), _km2(image, result))
                for own, (image, result) in zip(by_image, pairs, strict=True)
                if image.exhaustive and (image.empty_ground or not own.keys().isdisjoint(chosen))
            ]
        )

    return Evaluation(
        {name: curve([name]) for name in names},
        curve(names),
        len(pairs),
        iou,
        {name: alarms([name]) for name in names},
        alarms(names),
        oriented,
        [verdict for own in by_image for verdict in own.values()],
        results,
    )


def _km2(image: LabelledImage, result: Result) -> float | None:
    share = image.coverage.share(image.size) if image.coverage else 1
    return result.gsd and share * result.width * result.height * result.gsd**2 / 1e6


def _match(
    image: LabelledImage, result: Result, name: str, threshold: float, oriented: bool
) -> Verdict:
    def overlaps(rows: Array, labels: list[Annotation]) -> Overlaps:
        pairs = Overlaps.of(result.boxes[rows], np.array([a.box for a in labels]).reshape(-1, 4))
        if oriented:
            return pairs.oriented_as(result.corners[rows], [a.corners for a in labels])
        return pairs

    rows = np.flatnonzero((result.labels == name) | (name == ANY_CLASS))
    if not image.exhaustive:  # only a detection on a labelled object can be judged
        on_any = overlaps(rows, [a for a in image.annotations if not a.ignore])
        rows = rows[np.unique(on_any.found[on_any.iou >= threshold])]
    own = [a for a in image.annotations if name in (ANY_CLASS, a.name)]
    truths, ignored = [a for a in own if not a.ignore], [a for a in own if a.ignore]
    if image.coverage:  # a hit counts, though its centre stray over the edge
        judged, on_truths = (
            image.coverage.holds(centres(result.boxes[rows])),
            overlaps(rows, truths),
        )
        judged[on_truths.found[on_truths.iou >= threshold]] = True
        rows = rows[judged]
    on_truths, on_ignored = overlaps(rows, truths), overlaps(rows, ignored)
    outcomes = assign(result.scores[rows], on_truths, on_ignored, len(truths), threshold)
    return Verdict(image, result, truths, rows[outcomes.counted], outcomes)
