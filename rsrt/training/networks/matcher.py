"""Deciding which anchors or proposals are objects, which are background and which are neither."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rsrt.utils.arrays import Array

BACKGROUND = 0
IGNORED = -1


class Truth(NamedTuple):
    """The labels of one training image."""

    boxes: Tensor  # [G, 4]
    labels: Tensor  # [G], classes from 0
    ignored: Tensor  # [I, 4], regions that count as neither object nor background
    exhaustive: bool = True  # every object is labelled
    tight: bool = True  # the boxes fit well enough to learn from
    poses: Array = np.zeros((0, 6))  # [G, 6]; these two stay on the host
    types: Array = np.zeros((0, 0), bool)  # [G, classes]: what each may be


class Matches(NamedTuple):
    """What each of M candidates should predict."""

    classes: Tensor  # [M]: IGNORED, BACKGROUND, or the label plus one
    boxes: Tensor  # [M, 4]: the matched object; the candidate itself where there is none
    ious: Tensor  # [M], with the best object
    objects: Tensor  # [M]: which that is, in its image

    @classmethod
    def joined(cls, parts: Sequence["Matches"]) -> "Matches":
        return cls(*(torch.cat(column) for column in zip(*parts, strict=True)))


def _areas(boxes: Tensor) -> Tensor:
    return (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])


def _intersections(a: Tensor, b: Tensor) -> Tensor:
    sides = torch.minimum(a[:, None, 2:], b[:, 2:]) - torch.maximum(a[:, None, :2], b[:, :2])
    return sides.clamp(min=0).prod(dim=-1)


@dataclass(frozen=True)
class Matcher:
    """Objects at IoU `positive` or more, background below `negative`, ignored between."""

    positive: float
    negative: float
    keep_best: bool = False  # each object's best candidate is positive, however poor

    def __call__(self, candidates: Tensor, truth: Truth) -> Matches:
        """Match `candidates` [M, 4]."""
        classes = torch.full((len(candidates),), BACKGROUND, device=candidates.device)
        if len(truth.ignored):
            covered = _intersections(truth.ignored, candidates).amax(dim=0)
            classes[covered > 0.5 * _areas(candidates)] = IGNORED
        if not len(truth.boxes) or not len(candidates):
            return Matches(classes, candidates, candidates.new_zeros(len(candidates)), 0 * classes)

        shared = _intersections(truth.boxes, candidates)
        ious = shared / (_areas(truth.boxes)[:, None] + _areas(candidates) - shared)
        best, objects = ious.max(dim=0)
        positive = best >= self.positive
        if self.keep_best:
            positive |= ((ious == ious.amax(dim=1, keepdim=True)) & (ious > 0)).any(dim=0)
        classes[best >= self.negative] = IGNORED
        return Matches(
            torch.where(positive, truth.labels[objects] + 1, classes),
            torch.where(positive[:, None], truth.boxes[objects], candidates),
            best,
            objects,
        )
