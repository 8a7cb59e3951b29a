"""The detections of one or more scenes as a layer of a GIS, and having GDAL write one."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from rsrt.runtime.io.georeference import WGS84, AffineReference
from rsrt.runtime.io.vectors import Feature, Layer, load_pyogrio
from rsrt.runtime.results.writers.footprints import anticlockwise, footprints
from rsrt.runtime.results.writers.report import Report, utf8
from rsrt.utils.arrays import Array
from rsrt.utils.errors import OutputError, one_line

NAME = "detections"
# A Shapefile allows names of ten letters.
FIELDS = {"label": object, "score": float, "scene": object, "model": object, "width_m": float,
          "height_m": float, "length_m": float, "breadth_m": float, "heading": float,
          "airport": np.int32, "acquired": object, "zone": object, "scene_id": object}  # fmt: skip


def layer_of(
    reports: Sequence[Report], failed: Mapping[str, str] | None = None, in_degrees: bool = False
) -> Layer:
    """In the CRS of the scenes' map grids, or in WGS 84 unless they all have the same.

    `failed` gives the error of other scenes.
    """
    grids = [r.georeference for r in reports if isinstance(r.georeference, AffineReference)]
    shapes: list[list[Array]]
    if not in_degrees and len(grids) == len(reports) and len({grid.crs for grid in grids}) == 1:
        quads = [grid.places(own.corners) for grid, own in zip(grids, reports, strict=True)]
        crs, shapes = grids[0].crs, [[quad] for quad in anticlockwise(np.vstack(quads))]
    else:
        crs = CRS.from_string(WGS84)
        shapes = [[np.array(r[:-1]) for r in rings] for own in reports for rings in footprints(own)]
    scenes = list(map(about_scene, reports))
    rows = [
        found | {"scene": scene["scene"], "scene_id": scene["id"]}
        for own, scene in zip(reports, scenes, strict=True)
        for found in own.detections
    ]
    features = [
        Feature([[ring] for ring in rings], row) for rings, row in zip(shapes, rows, strict=True)
    ]
    errors = [{"scene": scene, "error": error} for scene, error in (failed or {}).items()]
    return Layer(Path(NAME), NAME, crs, features, {"scenes": scenes, "failed": errors})


def about_scene(report: Report) -> dict[str, Any]:
    """The JSON result but for its detections; the ground that was searched; and an `id`.

    A dated scene keeps its id wherever its file is moved. Others may share a name and a place.
    """
    from rsrt.runtime.results.ground import searched_ground

    about = {key: value for key, value in report.content.items() if key != "detections"}
    name, time = about["scene"], about["acquired"]
    place = report.lonlat(np.array([[0.0, 0.0], [about["width"], about["height"]]])).round(2)
    facts = Path(name).name if time else os.path.realpath(name), time, place.tolist()
    own = {"id": hashlib.sha256(ascii(facts).encode()).hexdigest()[:12], "mosaic": report.mosaic}
    return about | own | {"searched": searched_ground(report)}


def updated(old: Layer, new: Layer) -> Layer:
    """`old`, with the scenes of `new` added, or in place of what they gave before."""
    from rsrt.runtime.results.duplicates import duplicates

    ids, names = ({scene[key] for scene in new.scenes} for key in ("id", "scene"))

    def stays(row: Mapping[str, Any]) -> bool:
        own = row.get("scene_id") or row.get("id")
        return own not in ids if own else row.get("scene") not in names

    kept = [own for own in old.features if stays(own.properties)]
    crs = new.known_crs() if old.crs == new.crs or not kept else CRS.from_string(WGS84)
    features = replace(old, features=kept).to_crs(crs).features + new.to_crs(crs).features
    failed = {own["scene"]: own for own in old.about.get("failed", ()) if own["scene"] not in names}
    failed |= {own["scene"]: own for own in new.about["failed"]}
    about = {"scenes": [*filter(stays, old.scenes), *new.scenes], "failed": list(failed.values())}
    layer = replace(new, crs=crs, features=features, about=about)
    dropped = duplicates(
        [own.properties for own in features],
        [n < len(kept) for n in range(len(features))],
        lambda: [f.polygons[0][0] if f.polygons else None for f in layer.to_crs(WGS84).features],
    )
    return replace(layer, features=[own for n, own in enumerate(features) if n not in dropped])


def write_layer(layer: Layer, file: Path, most_bytes: int | None = None, **options: Any) -> None:
    """Into a scratch `file`. A text of more than `most_bytes` loses its start."""
    pyogrio, several = load_pyogrio(file.name), any(len(f.polygons) > 1 for f in layer.features)
    fields = FIELDS | ({} if layer.about else {"change": object})
    columns, empties = [], []
    for field, kind in fields.items():
        cells = [feature.properties.get(field) for feature in layer.features]
        empties.append(np.array([cell is None for cell in cells], bool))
        values = [_text(cell or "", most_bytes) if kind is object else cell or 0 for cell in cells]
        columns.append(np.array(values, kind))
    shapes = [_wkb(feature, several) for feature in layer.features]
    try:
        pyogrio.raw.write(
            file, np.array(shapes, object), columns, list(fields), empties, layer.name,
            encoding="UTF-8", geometry_type="MultiPolygon" if several else "Polygon",
            crs=layer.known_crs().to_wkt(version="WKT2_2019"), **options,
        )  # fmt: skip
        about, _, stored, (labels,) = pyogrio.raw.read(file, layer=layer.name, columns=["label"])
    except (RuntimeError, ValueError) as error:
        raise OutputError(f"cannot write the layer: {one_line(error)}") from error
    # GDAL does not report every failed write.
    if list(map(bool, shapes)) != list(map(bool, stored)) or not (about["crs"] and all(labels)):
        raise OutputError(f"cannot write the layer: {file.parent.parent} has too little room")


def about_json(layer: Layer) -> str:
    return json.dumps(layer.about, separators=(",", ":"))


def _text(text: object, most_bytes: int | None) -> str:
    """The end of a path is what tells one scene from another."""
    data = utf8(str(text).replace("\0", "\ufffd"))
    if most_bytes is None or len(data) <= most_bytes:
        return data.decode()
    return "..." + data[3 - most_bytes :].decode(errors="ignore")


def _wkb(feature: Feature, several: bool) -> bytes | None:
    import shapely

    parts = [shapely.polygons(rings[0]) for rings in feature.polygons]
    return (shapely.multipolygons(parts) if several else parts[0]).wkb if parts else None
