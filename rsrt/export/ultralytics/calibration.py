"""The tiles that calibrate an imported model's INT8, and the check of it on others."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsrt.datasets.folders import files_under, in_split
from rsrt.datasets.metrics import Curve, Overlaps, assign
from rsrt.datasets.read import read_dataset
from rsrt.graphs.detectors.yolo import PADDING
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections, pad_tile
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.io.gdal import SUFFIXES
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.model_search import views_for
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

CANDIDATES = 64  # tiles that the exact model looks at
TILES = 16  # to calibrate on, and as many to check on
CONFIDENT = 0.25  # the score at which the exact model's detections stand in for labels


class Sample(NamedTuple):
    tile: Array
    sure: Detections  # the exact model's confident detections
    unsure: Detections


def choose_samples(exact: Model, data: Path) -> tuple[list[Sample], list[Sample]]:
    """The busiest tiles of `data`, dealt into those to calibrate on and those to check on."""
    samples = []
    for tile in _random_tiles(_scenes(data), exact.spec):
        found = exact.detect(tile, True)
        sure = found.scores >= CONFIDENT
        samples.append(Sample(tile, found.take(sure), found.take(~sure)))
    samples.sort(key=lambda sample: -len(sample.sure.scores))
    if not samples or not len(samples[0].sure.scores):
        raise DatasetError(
            f"the model finds nothing in {data}, so INT8 cannot be checked; "
            "name images that show its objects"
        )
    return samples[1::2][:TILES] or samples, samples[::2][:TILES]


def agreement(model: Model, samples: list[Sample]) -> float:
    """`model`'s AP50, with the exact model's confident detections for labels."""
    outcomes = []
    for tile, sure, unsure in samples:
        found = model.detect(tile, True)
        for label in range(len(model.spec.classes)):
            ours, truths, doubts = (own.take(own.labels == label) for own in (found, sure, unsure))
            on_truths, on_doubts = (
                Overlaps.of(ours.boxes, own.boxes).oriented_as(ours.shapes(), list(own.shapes()))
                for own in (truths, doubts)
            )
            outcomes.append(assign(ours.scores, on_truths, on_doubts, len(truths.scores), 0.5))
    return Curve.of(outcomes).ap


def _scenes(data: Path) -> list[SceneSource]:
    """One image, those of a folder, or those that a label file lists."""
    if data.is_dir():
        if paths := in_split(files_under(data, SUFFIXES), data, "train"):
            return [SceneSource(path) for path in paths]
    elif data.suffix.lower() in SUFFIXES:
        return [SceneSource(data)]
    return [SceneSource(image.path, image.gsd) for image in read_dataset(data, "train").images]


def _random_tiles(scenes: list[SceneSource], spec: ModelSpec) -> list[Array]:
    rng, tiles = np.random.default_rng(0), []
    for index in rng.permutation(len(scenes))[:CANDIDATES]:
        with scenes[index].open() as scene:
            view = views_for(spec, scene)[0]
            windows = rng.permutation(tile_grid(*view.size, spec.tile, 0))
            with view.reading(windows[: max(CANDIDATES // len(scenes), 1)], threads=1) as reads:
                tiles += [pad_tile(read().copy(), spec.tile, PADDING) for _, read in reads]
    return tiles
