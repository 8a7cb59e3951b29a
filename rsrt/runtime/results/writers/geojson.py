"""GeoJSON, to RFC 7946."""

from typing import Any

from rsrt.runtime.results.writers.footprints import Ring, footprints
from rsrt.runtime.results.writers.report import Report, json_line


def feature_collection(report: Report) -> dict[str, Any]:
    features = [
        {"type": "Feature", "geometry": _geometry(rings), "properties": found}
        for found, rings in zip(report.detections, footprints(report), strict=True)
    ]
    about = {key: value for key, value in report.content.items() if key != "detections"}
    return {"type": "FeatureCollection", "features": features, "rsrt": about}


def to_geojson(report: Report) -> bytes:
    return json_line(feature_collection(report))


def to_joined_geojson(*reports: Report) -> bytes:
    """One collection, in which each feature names its scene."""
    parts = [feature_collection(report) for report in reports]
    features = [
        feature | {"properties": feature["properties"] | {"scene": part["rsrt"]["scene"]}}
        for part in parts
        for feature in part["features"]
    ]
    about = {"scenes": [part["rsrt"] for part in parts]}
    return json_line({"type": "FeatureCollection", "features": features, "rsrt": about})


def _geometry(rings: list[Ring]) -> dict[str, Any] | None:
    if len(rings) > 1:
        return {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
    return {"type": "Polygon", "coordinates": rings} if rings else None
