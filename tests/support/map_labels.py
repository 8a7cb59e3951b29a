"""Vector labels for tests, placed by rasterio alone."""

import json

import numpy as np
import rasterio
import rasterio.warp
from helpers import utm

from rsrt.runtime.ops.boxes import corners


def ring(shape, crs="EPSG:4326", place=None):
    """A box or points in the pixels of a scene at `place`, as a closed ring in `crs`."""
    place, shape = place or utm(1), np.array(shape, float)
    points = corners(shape) if shape.ndim == 1 else shape
    xs, ys = rasterio.transform.xy(
        place["transform"], *points[[*range(len(points)), 0], ::-1].T, offset="ul"
    )
    return np.column_stack(rasterio.warp.transform(place["crs"], crs, xs, ys)).tolist()


def feature(*rings, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": list(rings)}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_layer(path, features, crs=None):
    """GeoJSON, which names any `crs` as QGIS does."""
    content = {"type": "FeatureCollection", "features": features}
    if crs:
        name = f"urn:ogc:def:crs:{crs.replace(':', '::')}"
        content["crs"] = {"type": "name", "properties": {"name": name}}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, ensure_ascii=False), "utf-8")
    return path


def shifted(across, down=0):
    """The place of `utm(1)`, so many pixels on."""
    return utm(1) | {"transform": rasterio.Affine(1, 0, 5e5 + across, 0, -1, 5.3e6 - down)}
