"""What the benchmarks share: timing, whole processes, composite scenes, scoring and tables."""

import argparse
import compileall
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import cv2
import numpy as np
import rasterio

import rsrt
from rsrt.cli.console import show_table
from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.metrics import Curve, match
from rsrt.datasets.read import read_dataset
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.preprocess.view import View
from rsrt.utils.arrays import Array

RSRT = [sys.executable, "-m", "rsrt"]

# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024e-6)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def arguments(description: str | None, **paths: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    for name, about in paths.items():
        parser.add_argument(name, type=Path, help=about)
    return parser


@cache
def as_installed(package: Path = Path(rsrt.__file__).parent) -> None:
    """Write the bytecode that pip would. With PYTHONDONTWRITEBYTECODE set, a checkout is otherwise
    compiled again in every run, as no installed package is."""
    compileall.compile_dir(package, quiet=1)


def whole_process(*command: object, runs: int = 1) -> Cost:
    """The median time, and the highest peak of memory."""
    as_installed()
    costs = []
    for _ in range(runs):
        words = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        costs.append(Cost(*map(float, done.stdout.split())))
    return _summed_up(costs)


def in_rounds(commands: Mapping[str, Sequence[object]], rounds: int) -> dict[str, Cost]:
    """As `whole_process`, with each command once a round, so that a slow spell slows them all."""
    costs = [[whole_process(*own) for own in commands.values()] for _ in range(rounds)]
    return {
        name: _summed_up(own) for name, own in zip(commands, zip(*costs, strict=True), strict=True)
    }


def _summed_up(costs: Sequence[Cost]) -> Cost:
    return Cost(statistics.median(c.seconds for c in costs), max(c.megabytes for c in costs))


def in_turns(*jobs: Callable[[], object], runs: int = 15) -> list[float]:
    """Each job's median milliseconds, after one run to warm up."""
    times = np.zeros((runs + 1, len(jobs)))
    for row in times:
        for n, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[n] = time.perf_counter() - start
    return (1000 * np.median(times[1:], axis=0)).tolist()


def labelled(labels: Path, *sources: str) -> Dataset:
    """The images of a COCO file that come from any of `sources`; all, if none is named."""
    dataset = read_dataset(labels, labels.stem)
    entries = json.loads(labels.read_text())["images"]
    pairs = zip(dataset.images, entries, strict=True)
    return replace(dataset, images=[i for i, e in pairs if not sources or e["source"] in sources])


def picture(image: LabelledImage, bands: int) -> Array:
    with SceneSource(image.path).open() as scene:
        return View(scene, (1, 1), bands).whole()


def zoomed(detector, pixels, zoom, **options):
    """All that is found in `pixels` once resized, with its boxes in the pixels as given."""
    size = np.array(pixels.shape[1::-1])
    how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    resized = cv2.resize(pixels, np.rint(size * zoom).astype(int), interpolation=how)
    found = detector.detect(resized, min_score=0, **options)
    return SimpleNamespace(
        boxes=found.boxes * np.tile(size / resized.shape[1::-1], 2), scores=found.scores,
        labels=found.labels, gsd=found.gsd, width=found.width, height=found.height,
    )  # fmt: skip


def patchwork(pictures, width, height):
    canvas = np.zeros((height, width, pictures[0].shape[2]), np.uint8)
    left, top, lowest = 0, 0, height
    for number in range(10**6):
        pixels = pictures[number % len(pictures)]
        place = canvas[top : top + pixels.shape[0], left : left + pixels.shape[1]]
        place[:] = pixels[: place.shape[0], : place.shape[1]]
        left, lowest = left + pixels.shape[1], min(lowest, len(pixels))
        if left >= width:
            left, top, lowest = 0, top + lowest, height
        if top >= height:
            break
    return canvas


def write_scene(path, canvas):
    height, width, bands = canvas.shape
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(1, 0, 5e5, 0, -1, 5e6)}
    with rasterio.open(
        path, "w", "GTiff", width, height, bands, dtype="uint8", tiled=True, **place
    ) as out:
        out.write(canvas.transpose(2, 0, 1))
    return path


def ap50(result: Path, labels: Path) -> float:
    """Of a JSON result for the one scene of a COCO file, which labels no ship or tank."""
    found = json.loads(result.read_text())["detections"]
    found = [own for own in found if own.get("model") not in ("ships", "tanks")]
    (image,) = labelled(labels).images
    boxes, scores = (np.array([d[key] for d in found]) for key in ("box", "score"))
    truths, ignored = image.boxes(), image.boxes(ignored=True)
    return Curve.of([match(boxes.reshape(-1, 4), scores, truths, ignored, 0.5)]).ap


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    show_table([header, *([f"{v:.3f}" if isinstance(v, float) else v for v in r] for r in rows)])
    print(flush=True)
