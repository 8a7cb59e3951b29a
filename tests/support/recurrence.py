"""How many sure detections survive a shift of the scene, for the tests and the benchmarks."""

from itertools import permutations

import cv2
import numpy as np

from rsrt.datasets.read import read_dataset
from rsrt.runtime.ops.boxes import iou

SHIFTS = [(0, 0), (1, 1), (2, 7), (13, 4), (100, 100), (57, 333), (7, 10), (26, 19)]
SURE = 0.9
# The set, the resolution, a cell's side, and the cells across and down.
SHEETS = {"aircraft": ("airplanes", 1, 1280, 4, 3), "mainside": ("vehicles-dota", 0.2, 600, 4, 4)}


def sheet(data, name):
    """A model's busiest validation images, laid edge to edge; and their resolution."""
    folder, gsd, side, across, down = SHEETS[name]
    images, cells = read_dataset(data / folder / "val.json", "val").images, []
    for image in sorted(images, key=lambda own: -len(own.annotations)):
        zoom = (image.gsd or 0) / gsd
        if min(image.size) * zoom >= side and len(cells) < across * down:
            way = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
            pixels = cv2.resize(cv2.imread(str(image.path)), None, None, zoom, zoom, way)
            cells.append(pixels[:side, :side, ::-1])
    rows = [np.hstack(cells[n : n + across]) for n in range(0, len(cells), across)]
    return np.vstack(rows), gsd


def recurrence(detector, pixels, gsd):
    """Over all pairs of shifts: the detections of one that are sure and lie on ground that both
    show, and how many of those the other reports."""
    results = {(x, y): detector.detect(pixels[y:, x:], gsd=gsd) for x, y in SHIFTS}
    boxes = {shift: result.boxes + shift * 2 for shift, result in results.items()}
    sure = recurring = 0
    for one, other in permutations(SHIFTS, 2):
        shared = (boxes[one][:, :2] > np.maximum(one, other)).all(axis=1)
        own = boxes[one][shared & (results[one].scores > SURE)]
        sure += len(own)
        recurring += (iou(own[:, None], boxes[other]) > 0.3).any(axis=1).sum()
    return sure, int(recurring)
