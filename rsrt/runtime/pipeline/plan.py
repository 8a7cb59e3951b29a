"""Where in a scene to look."""

from collections.abc import Iterable
from typing import NamedTuple

from rsrt.runtime.detectors.base import Detections
from rsrt.utils.arrays import Array


class Regions(NamedTuple):
    """Where objects may be centred, in scene pixels."""

    boxes: Array | None  # [N, 4]; None for anywhere
    scores: Array | None = None  # [N], higher for the more promising
    airports: Detections | None = None  # one for each box; detections must then lie on one

    @classmethod
    def of(cls, parts: Iterable[Detections]) -> "Regions":
        found = Detections.joined(list(parts))
        return cls(found.boxes, found.scores)


class Plan(NamedTuple):
    tiles: Array  # [T, 4] to search; against a deadline, the most promising first
    regions: Regions
