"""The labels of a whole batch as flat arrays, for an R-CNN to match its cells and chips with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsrt.runtime.ops.boxes import centres
from rsrt.training.networks.matcher import Truth
from rsrt.training.networks.poses import overlaps
from rsrt.utils.arrays import Array


class Targets(NamedTuple):
    crops: Array  # [G]: which crop each object is in
    labels: Array  # [G, 6]
    types: Array  # [G, classes] bool: what each may be
    ignored: Sequence[Array]  # each crop's regions [I, 4]
    exhaustive: Array  # [N] bool

    @classmethod
    def of(cls, truths: Sequence[Truth], oriented: bool) -> "Targets":
        labels = np.vstack([truth.poses for truth in truths]).astype(float)
        if not oriented:
            boxes = np.vstack([truth.boxes.numpy(force=True) for truth in truths])
            labels[:, :2], labels[:, 2:4] = centres(boxes), (boxes[:, 2:] - boxes[:, :2]).clip(1)
            labels[:, 4:] = 0
        return cls(
            np.repeat(np.arange(len(truths)), [len(truth.poses) for truth in truths]),
            labels,
            np.vstack([truth.types for truth in truths]),
            [truth.ignored.numpy(force=True) for truth in truths],
            np.array([truth.exhaustive for truth in truths]),
        )

    def labelled(self, side: int, stride: int) -> Array:
        """Whether each cell [N, side, side] would have a label, if an object were there."""
        known = np.tile(self.exhaustive[:, None, None], (1, side, side))
        for own, regions in zip(known, self.ignored, strict=True):
            edges = (regions / stride + (0, 0, 1, 1)).clip(0).astype(int)
            for left, top, right, bottom in edges.tolist():
                own[top:bottom, left:right] = False
        return known

    def match(self, crops: Array, poses: Array) -> tuple[Array, Array]:
        """For each of `poses` [M, 5] in those `crops`, its best object and their overlap."""
        rows, objects = np.nonzero(crops[:, None] == self.crops)
        each = overlaps(poses[rows], self.labels[objects])
        owners, best, order = np.zeros(len(poses), int), np.zeros(len(poses)), np.argsort(-each)
        matched, firsts = np.unique(rows[order], return_index=True)
        owners[matched], best[matched] = objects[order[firsts]], each[order[firsts]]
        return owners, best
