"""The ground that was searched in a scene, as polygons on the globe."""

from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from rsrt.runtime.io.georeference import wrap_longitude
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.arrays import Array

PIECES = 8  # that a side of a scene is cut into, since it bends on the globe


def searched_ground(report: Report) -> list[dict[str, Any]]:
    """For each zone and set of `labels`, a GeoJSON `geometry`. Its longitudes may pass 180."""
    size = report.content["width"], report.content["height"]
    middle = np.nan_to_num(report.lonlat(np.array([size]) / 2))[0, 0]

    def on_the_globe(points: Array) -> Array:
        places = report.lonlat(points)
        places[:, 0] = middle + wrap_longitude(places[:, 0] - middle)
        return places.round(8)

    rows: dict[tuple[str | None, bytes], list[str]] = defaultdict(list)
    for model, boxes in zip(report.content["models"], report.covered, strict=True):
        seen = shapely.union_all(shapely.box(*boxes.round(1).T))
        for zone, area in _zones(report).items():
            part = (seen if area is None else seen & area).simplify(0.01)
            if part.area:
                rows[zone, part.wkb] += model["classes"]
    ground = []
    for (zone, shape), labels in rows.items():
        parts = [own for own in shapely.get_parts(shapely.from_wkb(shape)) if own.area]
        bent = shapely.segmentize(shapely.MultiPolygon(parts), max(*size, 4096) / PIECES)
        if np.isfinite(places := on_the_globe(shapely.get_coordinates(bent))).all():
            geometry = shapely.set_coordinates(bent, places).__geo_interface__
            ground.append(
                {"labels": list(dict.fromkeys(labels)), "zone": zone, "geometry": geometry}
            )
    return ground


def _zones(report: Report) -> dict[str | None, Any]:
    if (mask := report.aoi_mask) is None:
        return {None: None}
    parts = defaultdict(list)
    for (outline, *holes), name in zip(mask.polygons, mask.names, strict=True):
        parts[name].append(shapely.make_valid(shapely.Polygon(outline, holes)))
    return {name: shapely.union_all(own) for name, own in parts.items()}
