"""The objects of a picture or a crop as arrays, so that a crowd of them moves at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsrt.runtime.ops import oriented_boxes
from rsrt.training.data.pictures import CIRCLE, Outline
from rsrt.utils.arrays import Array

SLENDER = 3.5  # times as long as wide; an object must lie along such a box
_DIRECTIONS = CIRCLE @ np.array([[1, 0.01], [-0.01, 1]])  # off the axes, lest two corners tie


@dataclass(frozen=True)
class Instances:
    points: Array  # [G, 16, 2], around each one's hull
    poses: Array  # [G, 6]: its oriented box and 1; or where only a box is labelled, that and 0
    types: Array  # [G, classes] bool: what each may be; none, if it is ignored

    @classmethod
    def of(cls, outlines: Sequence[Outline], types: Array, rounded: bool = False) -> "Instances":
        """If `rounded`, an oriented box stands for the ellipse within it, which fits a cross."""
        hulls = [(own.rounded() if rounded else own).points for own in outlines]
        points = [own[(_DIRECTIONS @ own.T).argmax(axis=1)] for own in hulls]
        poses = np.reshape([*map(_pose, outlines)], (-1, 6))
        return cls(np.reshape(points, (-1, len(CIRCLE), 2)), poses, types)

    def __len__(self) -> int:
        return len(self.poses)

    def __getitem__(self, rows: Array | list[int]) -> "Instances":
        return Instances(self.points[rows], self.poses[rows], self.types[rows])

    def __add__(self, other: "Instances") -> "Instances":
        pairs = (self.points, other.points), (self.poses, other.poses), (self.types, other.types)
        return Instances(*map(np.concatenate, pairs))

    @cached_property
    def boxes(self) -> Array:
        return oriented_boxes.bounds(self.points)

    @property
    def centres(self) -> Array:
        return self.poses[:, :2]

    @cached_property
    def lengths(self) -> Array:
        return self.poses[:, 2:4].max(axis=1)

    @cached_property
    def real(self) -> Array:
        """[G] bool: not ignored."""
        return np.asarray(self.types.any(axis=1))

    def ignoring(self, which: Array) -> "Instances":
        return replace(self, types=self.types & ~which[:, None])

    def moved(self, turn: Array, shift: Array) -> "Instances":
        """With each point p at turn @ p + shift. `turn` keeps angles."""
        poses = self.poses.copy()
        x, y = turn @ (np.cos(poses[:, 4]), np.sin(poses[:, 4]))
        poses[:, :2], poses[:, 4] = self.centres @ turn.T + shift, np.arctan2(y, x)
        poses[:, 2:4] *= np.hypot(*turn[0])
        return Instances(self.points @ turn.T + shift, poses, self.types)

    def shown(self, turn: Array, shift: Array, window: Array) -> "Instances":
        """Those that may reach into `window` [4] once they are moved, moved."""
        middles, reach = self.centres @ turn.T + shift, self.lengths[:, None] * np.hypot(*turn[0])
        near = (middles + reach > window[:2]) & (middles - reach < window[2:])
        return self[near.all(axis=1)].moved(turn, shift)


def _pose(outline: Outline) -> list[float]:
    if outline.boxed:
        low, high = outline.points.min(axis=0), outline.points.max(axis=0)
        middle, (width, height) = (low + high) / 2, (high - low).clip(1)
        if height > SLENDER * width:
            return [*middle, height, width, np.pi / 2, 1]
        return [*middle, width, height, 0, float(width > SLENDER * height)]
    rectangle = oriented_boxes.enclosing(outline.points)
    across, along = sorted(rectangle[[1, 3]] - rectangle[0], key=lambda side: side @ side)
    sides = np.linalg.norm([along, across], axis=1).clip(1)
    return [*rectangle.mean(axis=0), *sides, np.arctan2(along[1], along[0]), 1]
