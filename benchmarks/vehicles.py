"""Scoring vehicles: their types, their coarser copies, and their steadiness."""

import numpy as np
from common import labelled, picture

from rsrt.datasets.evaluation import evaluate
from rsrt.runtime.ops import oriented_boxes
from rsrt.training.data.type_sets import without_background


def dota_vehicles(data):
    """The val of vehicles-dota, in which a boat is background."""
    return without_background(labelled(data / "vehicles-dota/val.json"), {"boat": ()})


def end_to_end_f1(detector, dataset):
    """At the model's own threshold and an IoU of 0.4, with missed vehicles counted."""
    threshold = detector.detect(np.ones((1, 1), np.uint8)).to_dict()["models"][0]["min_score"]
    curves = evaluate(detector, dataset, iou=0.4).curves
    return np.array([curves[name].at(threshold)["f1"] for name in dataset.classes])


def under_a_quarter_turn(detector, dataset):
    """Of the vehicles found either way up: the share found both ways at an IoU of 0.5, and the
    median IoU of those and the share that keep their type."""
    ious, same_type = [], []
    for image in dataset.images:
        pixels = picture(image, 3)
        level, turn = (detector.detect(np.rot90(pixels, n), gsd=image.gsd) for n in (0, 1))
        back = turn.corners[..., ::-1] * (-1, 1) + (pixels.shape[1], 0)
        overlaps = oriented_boxes.iou(level.corners[:, None], back)
        ious += [*overlaps.max(axis=0, initial=0), *overlaps.max(axis=1, initial=0)]
        same_type += list((level.labels[:, None] == turn.labels)[overlaps >= 0.5])
    both = np.array(ious) >= 0.5
    return both.mean(), np.median(np.array(ious)[both]), np.mean(same_type)
