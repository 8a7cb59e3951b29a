"""Detections as polygons on the globe."""

from typing import TypeAlias

import numpy as np

from rsrt.runtime.io.georeference import wrap_longitude
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.arrays import Array

Ring: TypeAlias = list[list[float]]  # closed, anticlockwise, (longitude, latitude)


def footprints(report: Report) -> list[list[Ring]]:
    """Each detection's rings: one; two if the antimeridian cuts it; none if it is off the Earth."""
    quads = report.lonlat(report.corners[:, [0, 3, 2, 1]])
    first = quads[:, :1, 0]
    quads[..., 0] = first + wrap_longitude(quads[..., 0] - first)
    quads[quads[..., 0].min(axis=1) < -180, :, 0] += 360
    return [_rings(quad) for quad in anticlockwise(quads)]


def anticlockwise(quads: Array) -> Array:
    """`quads` [N, 4, 2] of east and north, reversed where they run the other way."""
    x, y = (quads - quads[:, :1]).transpose(2, 0, 1)
    clockwise = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) < 0
    return np.where(clockwise[:, None, None], quads[:, ::-1], quads)


def _rings(quad: Array) -> list[Ring]:
    if np.isnan(quad).any():
        return []
    parts = [quad]
    if quad[:, 0].max() > 180:
        parts = [_beside_antimeridian(quad, -1), _beside_antimeridian(quad, 1) - (360, 0)]
    rings = [part.round(8).tolist() for part in parts if len(part) >= 3]
    return [[*ring, ring[0]] for ring in rings]


def _beside_antimeridian(polygon: Array, side: int) -> Array:
    """The part of `polygon` below (`side` -1) or above (1) longitude 180."""
    kept = []
    for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        before, after = side * (start[0] - 180), side * (end[0] - 180)
        if before >= 0:
            kept.append(start)
        if before * after < 0:
            kept.append((180, start[1] + (end[1] - start[1]) * before / (before - after)))
    return np.array(kept).reshape(-1, 2)
