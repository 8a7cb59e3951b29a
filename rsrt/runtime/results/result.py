"""What was found in one scene."""

import copy
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import covered_area
from rsrt.runtime.results.dimensions import dimensions
from rsrt.runtime.results.model_pass import LeftOut, Pass
from rsrt.runtime.results.writers import WRITERS, check_joinable, format_of, format_within, place
from rsrt.runtime.results.writers.geojson import feature_collection
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

if TYPE_CHECKING:
    from rsrt.runtime.io.aoi_mask import AoiMask

MUCH_BLANK = 0.25  # of a scene


class Result:
    """Detections, best first. Made by `Detector.detect`."""

    boxes: Array  # [N, 4] left, top, right, bottom, in pixels from the scene's top left corner
    corners: Array  # [N, 4, 2] x, y, clockwise: the oriented box, or else the box
    scores: Array  # [N] from 0 to 1
    labels: Array  # [N] class names
    scene: str
    width: int
    height: int
    gsd: float | None  # metres a pixel
    acquired: str | None  # in ISO 8601
    engine: str  # the one that ran
    sought: tuple[str, ...]  # the classes of the models that ran
    warnings: list[str]

    def __init__(
        self,
        source: SceneSource,
        scene: Scene,
        passes: Sequence[Pass],
        engines: Sequence[str],
        classes: Sequence[str],
        aoi_mask: "AoiMask | None" = None,
        left_out: Sequence[LeftOut] = (),
    ) -> None:
        self.gsd, self.acquired = scene.gsd, scene.acquired
        self.engine = "+".join(dict.fromkeys(engines)) or "numba"
        self.sought = tuple(dict.fromkeys(name for p in passes for name in p.classes))
        self._doubts = list(dict.fromkeys(scene.warnings + [w for p in passes for w in p.warnings]))
        self._classes, self._left_out = classes, left_out
        self._georeference, self._pixel = scene.georeference, scene.pixel
        self._location_error, self._seconds = scene.location_error, dict(scene.stopwatch.seconds)
        self._mosaic: str | None = None  # the first scene of one that it was searched in
        self._hold(source, scene.size, passes, aoi_mask)

    def _hold(
        self,
        source: SceneSource,
        size: tuple[int, int],
        passes: Sequence[Pass],
        aoi_mask: "AoiMask | None",
    ) -> None:
        self._source, self._passes, self._aoi_mask = source, passes, aoi_mask
        self.scene, (self.width, self.height) = source.name, size
        found = Detections.joined([p.found for p in passes])
        self._order = order = np.argsort(-found.scores, kind="stable")
        self.scores, self.boxes = found.scores[order].astype(float), found.boxes[order]
        self.corners = oriented_boxes.clockwise(found.shapes()[order])
        labels = [np.array(p.spec.classes)[p.found.labels] for p in passes]
        self.labels = np.concatenate(labels)[order]
        counts = [len(p.found.scores) for p in passes]
        self._models = np.repeat([p.spec.name for p in passes], counts)[order]
        self._oriented = np.repeat([p.found.corners is not None for p in passes], counts)[order]

        self.warnings = list(self._doubts)
        seen = min([self._share(p.covered) for p in passes if p.whole], default=1)
        if 0 < seen <= 1 - MUCH_BLANK and not source.mosaic:
            share = float(f"{100 * seen:.1g}")
            self.warnings.append(f"it is partly blank, so only about {share:g}% of it was searched")

    def _share(self, boxes: Array) -> float:
        return min(covered_area(boxes) / (self.width * self.height), 1.0)

    def _pieces(self) -> Iterator["Result"]:
        """One for each searched scene of a mosaic, with the objects that lie deepest in it."""
        if (mosaic := self._source.mosaic) is None:
            yield self
            return
        owners = [mosaic.owners(p.found.shapes().mean(axis=1)) for p in self._passes]
        for n, (source, piece, box) in enumerate(
            zip(self._source.members, mosaic.pieces, mosaic.boxes, strict=True)
        ):
            passes = [
                p.take(own == n).cropped(box) for p, own in zip(self._passes, owners, strict=True)
            ]
            aoi_mask = self._aoi_mask and self._aoi_mask.cropped(box)
            if aoi_mask is None or aoi_mask or any(len(p.found.scores) for p in passes):
                own = copy.copy(self)
                own._georeference, own.acquired = piece.grid, piece.about.acquired
                own._mosaic = self._source.members[0].name
                own._hold(source, piece.size, passes, aoi_mask)
                yield own

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return f"<rsrt.Result: {len(self)} detections in {self.scene}>"

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """A GeoJSON feature collection in WGS 84. A SceneError if the scene has no place."""
        return feature_collection(self._report())

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` writes."""
        unreached = np.vstack([p.unreached for p in self._passes])
        skipped = [round(1 - self._share(p.searched), 4) for p in self._passes]
        return {
            "scene": self.scene,
            "width": self.width,
            "height": self.height,
            "gsd": self.gsd,
            "acquired": self.acquired,
            "engine": self.engine,
            "detections": self._detections(),
            "sought": list(self.sought),
            "left_out": [
                {"name": spec.name, "classes": list(spec.classes), "reason": reason}
                for spec, reason in self._left_out
            ],
            "models": [
                {
                    "name": p.spec.name,
                    "classes": p.classes,
                    "checksum": p.checksum,
                    "min_score": p.min_score,
                    "skipped": share,
                    "unreached": p.unreached.round(1).tolist(),
                }
                for p, share in zip(self._passes, skipped, strict=True)
            ],
            "skipped": max(skipped),
            "unreached": round(self._share(unreached), 4),
            **self._airports(),
            **({"aoi": self._aoi_mask.bounds.round(1).tolist()} if self._aoi_mask else {}),
            **({"location_error_m": self._location_error} if self._location_error else {}),
            "warnings": list(self.warnings),
            "seconds": {stage: round(value, 4) for stage, value in self._seconds.items()},
        }

    def to_bytes(self, format: str, *, max_bytes: int | None = None) -> bytes:
        """The result as json, geojson, gpkg, shp, csv, coco, dota, kml, png, html or zip.

        A Shapefile comes zipped. A zip keeps within `max_bytes`. The last three read the scene
        again.
        """
        format_within(format, max_bytes)
        return WRITERS[format](self._report()._replace(max_bytes=max_bytes))

    def save(
        self,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        max_bytes: int | None = None,
    ) -> None:
        """Write the result atomically, in `format` or else the one that the suffix names."""
        path = Path(path)
        self._source.protect_from(path)
        format = format or format_of(path)
        place(self.to_bytes(format, max_bytes=max_bytes), format, path)

    def _detections(self) -> list[dict[str, Any]]:
        columns = {
            "label": self.labels,
            "score": self.scores.round(4),
            "box": self.boxes.round(2),
            "model": self._models,
        }
        if self._pixel:
            metres = (self.boxes[:, 2:] - self.boxes[:, :2]) * self._pixel
            columns["width_m"], columns["height_m"] = metres.round(1).T
        if self.acquired:
            columns["acquired"] = np.full(len(self), self.acquired)
        if (mask := self._aoi_mask) is not None:
            columns["zone"] = np.array([*mask.names, None])[mask.holders(self.corners.mean(axis=1))]
        if any(p.on_airport is not None for p in self._passes):
            numbers = [
                np.full(len(p.found.scores), None) if p.on_airport is None else p.on_airport + 1
                for p in self._passes
            ]
            columns["airport"] = np.concatenate(numbers)[self._order]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        detections = [dict(zip(columns, row, strict=True)) for row in rows]
        for row, more in zip(np.flatnonzero(self._oriented), self._oriented_keys(), strict=True):
            detections[row] |= more
        return detections

    def _oriented_keys(self) -> list[dict[str, Any]]:
        """The further keys of each oriented detection. One that is off the Earth has no heading."""
        corners = self.corners[self._oriented]
        known = dimensions(corners, self._pixel, self._georeference)
        rows = zip(
            corners.round(2).tolist(), *(own.tolist() for own in known.values()), strict=True
        )
        return [
            {"corners": shape}
            | {k: v for k, v in zip(known, row, strict=True) if not math.isnan(v)}
            for shape, *row in rows
        ]

    def _airports(self) -> dict[str, Any]:
        """The airports that `--prefilter airport` kept to, if it did."""
        found = next((p.airports for p in self._passes if p.airports is not None), None)
        if found is None:
            return {}
        rows = zip(
            found.scores.astype(float).round(4).tolist(), found.boxes.round(2).tolist(), strict=True
        )
        return {"airports": [{"id": n, "score": s, "box": b} for n, (s, b) in enumerate(rows, 1)]}

    def _report(self) -> Report:
        searched, covered = [p.searched for p in self._passes], [p.covered for p in self._passes]
        return Report(
            self.to_dict(), self.boxes, self.corners, searched, covered, self._classes,
            self._source, self._georeference, self._aoi_mask, self._mosaic,
        )  # fmt: skip


def save_layer(
    results: Iterable[Result],
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    failed: Mapping[str, str] | None = None,
) -> None:
    """Write the detections of many scenes as one layer: geojson, gpkg, shp, kml or csv.

    `failed` gives the error of each scene that has no result, for the layer to name.
    """
    from rsrt.runtime.results.joining import save_joined

    path, reports = Path(path), []
    check_joinable(format := format or format_of(path))
    for result in results:
        result._source.protect_from(path)
        reports.append(result._report())
    if not reports:
        raise UsageError(f"there are no results to write to {path}")
    save_joined(reports, path, format, failed or {})
