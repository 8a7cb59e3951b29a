"""The scene as a picture, with its boxes drawn on."""

import cv2
import numpy as np

from rsrt.arrays import Array
from rsrt.runtime.results.writers.report import Report, utf8
from rsrt.runtime.scene.scene import Scene
from rsrt.runtime.scene.view import View

LONGEST_SIDE = 4096
COLOURS = (
    (255, 213, 0),
    (0, 229, 255),
    (255, 92, 205),
    (118, 255, 3),
    (255, 128, 64),
    (179, 157, 255),
)
_MOST_CAPTIONS = 60  # more would hide the scene


def overview(scene: Scene, longest: int = LONGEST_SIDE) -> tuple[Array, Array]:
    """The scene in RGB, at most about `longest` px a side, and scene pixels per pixel [4]."""
    reduction = -(-max(scene.size) // longest)
    view = View(scene, (reduction, reduction), bands=3)
    return view.whole(threads=2), view.scale


def encode(pixels: Array, suffix: str) -> bytes:
    """RGB `pixels` as a `.png` or `.jpg` file."""
    quality = [cv2.IMWRITE_JPEG_QUALITY, 85] if suffix == ".jpg" else []
    return cv2.imencode(suffix, cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), quality)[1].tobytes()


def to_png(report: Report) -> bytes:
    with report.source.open() as scene:
        pixels, scale = overview(scene)
    boxes = np.rint(report.boxes / scale).astype(int).tolist()
    for rank in reversed(range(len(boxes))):  # the best are drawn last, on top
        found, (left, top, right, bottom) = report.detections[rank], boxes[rank]
        colour = COLOURS[report.classes.index(found["label"]) % len(COLOURS)]
        thickness = 2 if min(right - left, bottom - top) > 16 else 1
        cv2.rectangle(pixels, (left, top), (right, bottom), colour, thickness)
        if len(boxes) <= _MOST_CAPTIONS:
            caption(pixels, f"{found['label']} {found['score']:.2f}", left - 1, top, colour)
    return encode(pixels, ".png")


def caption(pixels: Array, text: str, left: int, bottom: int, colour: tuple[int, int, int]) -> None:
    """Draw `text` on a tab of `colour`, moved if need be to stay in the picture."""
    text, font = utf8(text).decode(), (cv2.FONT_HERSHEY_SIMPLEX, 0.45)
    (width, height), _ = cv2.getTextSize(text, *font, 1)
    left, bottom = max(min(left, pixels.shape[1] - width - 6), 0), max(bottom, height + 8)
    cv2.rectangle(pixels, (left, bottom - height - 8), (left + width + 6, bottom), colour, -1)
    cv2.putText(pixels, text, (left + 3, bottom - 5), *font, (0, 0, 0), 1, cv2.LINE_AA)
