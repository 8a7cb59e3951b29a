"""One model's share of a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.ops.boxes import areas, intersect
from rsrt.utils.arrays import Array


class Pass(NamedTuple):
    """What one model made of a scene. Boxes are in scene pixels."""

    spec: ModelSpec
    checksum: str
    min_score: float
    found: Detections
    searched: Array  # [T, 4], the tiles that the model saw
    covered: Array  # [B, 4], the parts of those that hold data
    whole: bool  # it was to search all of the scene, and had the time
    unreached: Array  # [U, 4], the ground that a deadline cut off
    warnings: list[str]
    airports: Detections | None = None  # those that a prefilter kept it to
    on_airport: Array | None = None  # [N], which of them each detection lies on
    wanted: Sequence[str] | None = None  # the classes that were asked for

    @property
    def classes(self) -> list[str]:
        """Those that it sought."""
        return [name for name in self.spec.classes if self.wanted is None or name in self.wanted]

    def take(self, rows: Array) -> "Pass":
        on_airport = None if self.on_airport is None else self.on_airport[rows]
        return self._replace(found=self.found.take(rows), on_airport=on_airport)

    def only(self, wanted: Sequence[str] | None) -> "Pass":
        kept = [wanted is None or name in wanted for name in self.spec.classes]
        return self.take(np.array(kept)[self.found.labels])._replace(wanted=wanted)

    def cropped(self, box: Array) -> "Pass":
        """In the pixels of that part [4] of the scene. Its objects stay whole."""
        shift = np.tile(box[:2], 2)

        def part(boxes: Array) -> Array:
            own = intersect(boxes, box) - shift
            return own[areas(own) > 0]

        def moved(found: Detections) -> Detections:
            return found.placed(1, -shift, np.array([-1, -1, 1, 1]) * np.inf)

        searched, covered, unreached = map(part, (self.searched, self.covered, self.unreached))
        return self._replace(
            found=moved(self.found), searched=searched, covered=covered, unreached=unreached,
            airports=self.airports and moved(self.airports),
        )  # fmt: skip


class LeftOut(NamedTuple):
    """A model that did not run on a scene."""

    spec: ModelSpec
    reason: str
