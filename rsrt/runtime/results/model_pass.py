"""One model's share of a result."""

from typing import NamedTuple

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.base import Detections
from rsrt.utils.arrays import Array


class Pass(NamedTuple):
    """What one model made of a scene. Boxes are in scene pixels."""

    spec: ModelSpec
    checksum: str
    min_score: float
    found: Detections
    searched: Array  # [T, 4], the tiles that the model saw
    skipped: float  # the share of the scene in none of them
    unreached: Array  # [U, 4], the ground that a deadline cut off
    warnings: list[str]
    airports: Detections | None = None  # those that a prefilter kept it to
    on_airport: Array | None = None  # [N], which of them each detection lies on
    blank: float = 0.0  # the share of the tiles that it was to search that holds no data


class LeftOut(NamedTuple):
    """A model that did not run on a scene."""

    spec: ModelSpec
    reason: str
