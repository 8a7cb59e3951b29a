"""A network's training targets, written out by hand."""

import torch

from rsrt.training.networks.matcher import Matches, Truth


def truth(*boxes, ignored=()):
    as_boxes = [torch.tensor(own, dtype=torch.float32).reshape(-1, 4) for own in (boxes, ignored)]
    return Truth(as_boxes[0], torch.arange(len(boxes)), as_boxes[1])


def matches(classes, ious=None):
    ious = torch.zeros(len(classes)) if ious is None else ious
    return Matches(classes, torch.zeros(len(classes), 4), ious, 0 * classes)
