"""Training pictures of plain shapes, and makers of their crops."""

import numpy as np

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.ops.boxes import corners
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.instances import Instances
from rsrt.training.data.pictures import Outline, Picture

GROUND, RED = (70, 70, 70), (255, 0, 0)


def outline(box, name="a"):
    return Outline(corners(np.array(box, float)), 0, False, name)


def instances(*boxes, classes=1):
    return Instances.of([*map(outline, boxes)], np.eye(classes, dtype=bool)[[0] * len(boxes)])


def picture(width, height, *boxes, name="a", **more):
    """Grey, with a red object in each of `boxes`."""
    pixels = np.full((height, width, 3), GROUND, np.uint8)
    for left, top, right, bottom in boxes:
        pixels[top:bottom, left:right] = RED
    outlines = [outline(box, name) for box in boxes]
    return Picture(lambda: pixels, np.array([width, height]), outlines, **more)


def maker(pictures, classes=("a",), scales=(1,), sets=None, **settings):
    spec = ModelSpec("toy", "network", classes, 256, 32, scales=scales)
    return CropMaker(pictures, CropSettings(**settings), spec, sets)


def crops(make, count):
    return [make(np.random.default_rng(seed)) for seed in range(count)]
