"""Drawn oriented boxes, and a detector whose right answers on them are known."""

from types import SimpleNamespace

import cv2
import numpy as np

from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.pipeline.scene_search import Ensemble


def lorries(*rows):
    """Corners [N, 4, 2] from rows of x, y, length, breadth, and degrees from x toward y."""
    rows = np.array(rows, float).reshape(-1, 5)
    return oriented_boxes.rectangles(rows[:, :2], rows[:, 2:4], np.radians(rows[:, 4]))


def draw(size, corners):
    """A dim grey image of `size` (width, height), bright at pixels centred in any rectangle."""
    image = np.full(size[::-1], 30, np.uint8)
    for shape in corners:
        fixed = np.rint((shape * 4 - 0.5) * 16).astype(np.int32)
        fine = cv2.fillConvexPoly(np.zeros((4 * size[1], 4 * size[0]), np.uint8), fixed, 255, 8, 4)
        image[cv2.resize(fine, size, interpolation=cv2.INTER_AREA) > 150] = 250
    return image


def find_patches(pixels, intra_op, core=None):
    """The smallest rectangle around each bright patch; larger ones score higher."""
    count, patches = cv2.connectedComponents((pixels[..., 0] > 127).view(np.uint8))
    corners = []
    for patch in range(1, count):
        middles = np.argwhere(patches == patch)[:, ::-1] + 0.5
        around = middles[:, None] + np.array([(-1, 0), (1, 0), (0, -1), (0, 1)]) * 0.2
        corners.append(oriented_boxes.enclosing(around.reshape(-1, 2)))
    if not corners:
        return Detections.none()
    scores = 0.9 + 0.1 * np.tanh(oriented_boxes.areas(np.array(corners)) / 5000)
    return as_detections(np.array(corners), scores)


def lorry_detector(name="lorry", tile=128, overlap=64, **spec):
    spec = ModelSpec("lorries", "lorries", (name,), tile, overlap, bands=1, **spec)
    model = SimpleNamespace(spec=spec, checksum="0", detect=find_patches, engines=[])
    return Detector(Ensemble([Bundle(spec, {})], lambda bundle: model, 1))


def assert_found_once(found, truth, least):
    """Each of `truth` is one of `found`, with at least that IoU, and nothing else is."""
    assert len(found) == len(truth)
    assert oriented_boxes.iou(found[:, None], truth).max(axis=0).min() > least


def as_detections(corners, scores):
    labels = np.zeros(len(scores), int)
    return Detections(oriented_boxes.bounds(corners), scores, labels, corners=corners)
