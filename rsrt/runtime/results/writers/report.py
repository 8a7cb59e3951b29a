"""What writers are given."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.source import SceneSource
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

if TYPE_CHECKING:
    from rsrt.runtime.io.aoi_mask import AoiMask

NOT_ON_A_MAP = (
    "it has no georeferencing, which a map layer needs; add a world file and a .prj, "
    "or write json, csv, png or html"
)


class Report(NamedTuple):
    content: dict[str, Any]  # the JSON result
    boxes: Array  # [N, 4], unrounded
    corners: Array  # [N, 4, 2], clockwise: the oriented boxes, or else the boxes
    searched: Sequence[Array]  # for each model, the tiles [T, 4] that it saw
    covered: Sequence[Array]  # and the parts [B, 4] of those that hold data
    classes: Sequence[str]
    source: SceneSource
    georeference: Georeference | None
    aoi_mask: "AoiMask | None" = None  # the area of interest
    mosaic: str | None = None  # the first scene of one that it was searched in
    max_bytes: int | None = None  # of a zip

    @property
    def detections(self) -> list[dict[str, Any]]:
        return self.content["detections"]

    def placed_detections(self) -> list[dict[str, Any]]:
        """The detections, each with the `lonlat` of its centre where that is known."""
        if self.georeference is None:
            return self.detections
        places = self.lonlat(self.corners.mean(axis=1)).round(7).tolist()
        return [
            found if math.isnan(place[0]) else found | {"lonlat": place}
            for found, place in zip(self.detections, places, strict=True)
        ]

    def lonlat(self, points: Array) -> Array:
        """WGS 84 degrees [..., 2] of pixel `points` [..., 2]; NaN for those off the Earth."""
        if self.georeference is None:
            raise SceneError(f"{self.source.name}: {NOT_ON_A_MAP}")
        if not points.size:
            return points
        return self.georeference.lonlat(points.reshape(-1, 2)).reshape(points.shape)


def utf8(text: str) -> bytes:
    """A file name that is not valid Unicode must not cost the user the result."""
    return text.encode("utf-8", "replace")


def json_line(content: object) -> bytes:
    return utf8(json.dumps(content, ensure_ascii=False, allow_nan=False) + "\n")
