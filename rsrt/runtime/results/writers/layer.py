"""The detections of one or more scenes as a layer of a GIS, and having GDAL write one."""

import struct
from collections.abc import Sequence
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
          "airport": np.int32}  # fmt: skip


def layer_of(reports: Sequence[Report]) -> Layer:
    """In the CRS of the scenes' map grids, or in WGS 84 unless they all have the same."""
    grids = [r.georeference for r in reports if isinstance(r.georeference, AffineReference)]
    shapes: list[list[Array]]
    if len(grids) == len(reports) and all(grid.crs == grids[0].crs for grid in grids):
        quads = [grid.places(own.corners) for grid, own in zip(grids, reports, strict=True)]
        crs, shapes = grids[0].crs, [[quad] for quad in anticlockwise(np.vstack(quads))]
    else:
        crs = CRS.from_string(WGS84)
        shapes = [[np.array(r[:-1]) for r in rings] for own in reports for rings in footprints(own)]
    rows = [found | {"scene": own.source.name} for own in reports for found in own.detections]
    features = [
        Feature([[ring] for ring in rings], row) for rings, row in zip(shapes, rows, strict=True)
    ]
    return Layer(Path(NAME), NAME, crs, features)


def write_layer(layer: Layer, file: Path, most_bytes: int | None = None, **options: Any) -> None:
    """Into a scratch `file`. A text of more than `most_bytes` loses its start."""
    pyogrio, several = load_pyogrio(file.name), any(len(f.polygons) > 1 for f in layer.features)
    columns, empties = [], []
    for field, kind in FIELDS.items():
        cells = [feature.properties.get(field) for feature in layer.features]
        empties.append(np.array([cell is None for cell in cells], bool))
        values = [_text(cell or "", most_bytes) if kind is object else cell or 0 for cell in cells]
        columns.append(np.array(values, kind))
    shapes = [_wkb(feature, several) for feature in layer.features]
    try:
        pyogrio.raw.write(
            file, np.array(shapes, object), columns, list(FIELDS), empties, layer.name,
            encoding="UTF-8",
            geometry_type="MultiPolygon" if several else "Polygon",
            crs=layer.known_crs().to_wkt(version="WKT2_2019"), **options,
        )  # fmt: skip
        about, _, stored, cells = pyogrio.raw.read(file, layer=layer.name)
    except (RuntimeError, UnicodeError) as error:
        raise OutputError(f"cannot write the layer: {one_line(error)}") from error
    # GDAL does not report every failed write.
    sizes = [[len(shape or b"") > 0 for shape in own] for own in (shapes, stored)]
    if sizes[0] != sizes[1] or len(cells) != len(columns) or not (about["crs"] and all(cells[0])):
        raise OutputError(f"cannot write the layer: {file.parent.parent} has too little room")


def _text(text: str, most_bytes: int | None) -> str:
    """The end of a path is what tells one scene from another."""
    data = utf8(text.replace("\0", "\ufffd"))
    if most_bytes is None or len(data) <= most_bytes:
        return data.decode()
    return "..." + data[3 - most_bytes :].decode(errors="ignore")


def _wkb(feature: Feature, several: bool) -> bytes | None:
    """Well-known binary, of a feature without holes."""
    polygons = [
        struct.pack("<BIII", 1, 3, 1, len(ring) + 1) + np.array([*ring, ring[0]], "<f8").tobytes()
        for (ring,) in feature.polygons
    ]
    if not polygons:
        return None
    return struct.pack("<BII", 1, 6, len(polygons)) + b"".join(polygons) if several else polygons[0]
