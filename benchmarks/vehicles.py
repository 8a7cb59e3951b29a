"""Scoring vehicles: their types, on centred patches and end to end, and their steadiness."""

import numpy as np
import torch
from common import labelled, picture

from rsrt.datasets.evaluation import evaluate
from rsrt.graphs.detectors.rotated import CELL
from rsrt.runtime.detectors.base import pad_tile
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.halving import halved
from rsrt.training.data.pictures import load_pictures
from rsrt.training.data.type_sets import without_background
from rsrt.training.networks.poses import cut_patches, patch_frames, poses_at
from rsrt.training.recipes import find_recipe


def dota_vehicles(data):
    """The val of vehicles-dota, in which a boat is background."""
    return without_background(labelled(data / "vehicles-dota/val.json"), {"boat": ()})


@torch.inference_mode()
def centred_patches(network, pixels, centres):
    """Each at the heading and the length that the RPN gives there."""
    side = max(pixels.shape) + -max(pixels.shape) % 16
    _, codes = network.rpn.logits(torch.from_numpy(halved(pad_tile(pixels, side), 1))[None])
    columns, rows = (centres // CELL).astype(int).T
    poses = np.column_stack([centres, poses_at(codes[0].numpy(), rows, columns)[:, 2:]])
    return cut_patches(pixels, patch_frames(poses))


def typed_patches(checkpoint, dataset):
    """A patch centred on each vehicle, and its type."""
    network, patches, truth = find_recipe("mainside").trained(checkpoint), [], []
    for own in load_pictures(dataset, checkpoint.about.spec):
        centres = np.reshape([vehicle.points.mean(axis=0) for vehicle in own.objects], (-1, 2))
        patches.append(centred_patches(network, own.pixels(), centres))
        truth += [vehicle.label for vehicle in own.objects]
    return torch.from_numpy(np.concatenate(patches)), np.array(truth)


@torch.inference_mode()
def patch_scores(network, patches, truth):
    """Each type's precision and F1. Background counts as a miss."""
    chances = network(patches)[0].flatten(1)
    types = np.arange(chances.shape[1] - 1)[:, None]
    claimed, real = chances.argmax(dim=1).numpy() - 1 == types, truth == types
    right = (claimed & real).sum(axis=1)
    return right / claimed.sum(axis=1).clip(1), 2 * right / (claimed.sum(axis=1) + real.sum(axis=1))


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
