"""The scene as a picture, with its boxes drawn on."""

from collections import Counter
from typing import Any

import cv2
import numpy as np

from rsrt.runtime.ops.oriented_boxes import side_lengths
from rsrt.runtime.results.writers.captions import caption, place_captions
from rsrt.runtime.results.writers.overview import overview
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.arrays import Array

COLOURS = (
    (255, 213, 0),
    (0, 229, 255),
    (255, 92, 205),
    (118, 255, 3),
    (255, 128, 64),
    (179, 157, 255),
)
_MOST_CAPTIONS = 60  # more would hide the scene
_MOST_NAMED = 3  # of each class; its colour speaks for the rest


def encode(pixels: Array, suffix: str) -> bytes:
    """RGB `pixels` as a `.png` or `.jpg` file."""
    quality = [cv2.IMWRITE_JPEG_QUALITY, 85] if suffix == ".jpg" else []
    return cv2.imencode(suffix, cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), quality)[1].tobytes()


def to_png(report: Report) -> bytes:
    with report.source.open() as scene:
        pixels, box = overview(scene, report)
    scale = (box[2:] - box[:2]) / pixels.shape[1::-1]
    corners, found = (report.corners - box[:2]) / scale, report.detections
    colours = [COLOURS[report.classes.index(own["label"]) % len(COLOURS)] for own in found]
    breadths = side_lengths(corners).min(axis=1)
    points = np.rint(corners).astype(np.int32)
    for rank in reversed(range(len(found))):  # the best are drawn last, on top
        line = cv2.LINE_AA if "corners" in found[rank] else cv2.LINE_8
        cv2.polylines(
            pixels, [points[rank]], True, colours[rank], 1 + int(breadths[rank] > 16), line
        )
    if len(found) <= _MOST_CAPTIONS:
        size = pixels.shape[1], pixels.shape[0]
        wordings = _wordings(found, len(set(colours)))
        for rank, text, (left, _, _, bottom) in place_captions(corners, wordings, size):
            caption(pixels, text, int(left), int(bottom), colours[rank])
    return encode(pixels, ".png")


def _wordings(found: list[dict[str, Any]], colours: int) -> list[list[str]]:
    """Each detection's captions, the fullest first. Short ones hide less of what was missed."""
    named, wordings = Counter[str](), []
    coloured = colours == len({own["label"] for own in found})
    for own in found:
        named[own["label"]] += 1
        score = f"{own['score']:.2f}"
        brief = coloured and named[own["label"]] > _MOST_NAMED
        wordings.append([score] if brief else [f"{own['label']} {score}", score])
    return wordings
