"""GeoJSON, to RFC 7946."""

import io
from typing import Any

from rsrt.runtime.io.georeference import WGS84
from rsrt.runtime.io.vectors import Feature, Layer
from rsrt.runtime.results.writers.footprints import Ring, footprints
from rsrt.runtime.results.writers.layer import about_scene
from rsrt.runtime.results.writers.report import Report, json_line


def feature_collection(report: Report) -> dict[str, Any]:
    features = [
        {"type": "Feature", "geometry": _geometry(rings), "properties": found}
        for found, rings in zip(report.detections, footprints(report), strict=True)
    ]
    return {"type": "FeatureCollection", "features": features, "rsrt": about_scene(report)}


def to_geojson(report: Report) -> bytes:
    return json_line(feature_collection(report))


def layer_to_geojson(layer: Layer) -> bytes:
    """One feature at a time, since the objects of many would take several times their text."""
    text = io.BytesIO()
    text.write(b'{"type": "FeatureCollection", "features": [')
    for n, feature in enumerate(layer.to_crs(WGS84).features):
        text.write(b"," * bool(n) + json_line(as_feature(feature))[:-1])
    text.write(b'], "rsrt": %b}\n' % json_line(layer.about)[:-1])
    return text.getvalue()


def as_feature(feature: Feature) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": _geometry(rings_of(feature)),
        "properties": feature.properties,
    }


def rings_of(feature: Feature) -> list[Ring]:
    outlines = (polygon[0].round(8).tolist() for polygon in feature.polygons)
    return [[*ring, ring[0]] for ring in outlines]


def _geometry(rings: list[Ring]) -> dict[str, Any] | None:
    if len(rings) > 1:
        return {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
    return {"type": "Polygon", "coordinates": rings} if rings else None
