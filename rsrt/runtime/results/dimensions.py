"""How long oriented objects are on the ground, and which way they lie."""

import numpy as np

from rsrt.runtime.io.georeference import Georeference, wrap_longitude
from rsrt.utils.arrays import Array

_ECCENTRICITY_SQUARED = 6.69437999014e-3  # of WGS 84


def dimensions(
    corners: Array, pixel: tuple[float, float] | None, reference: Georeference | None
) -> dict[str, Array]:
    """Those of `length_m`, `breadth_m` and `heading` [N] that the scene lets one know."""
    if pixel is None or not len(corners):
        return {}
    sides = corners[:, [1, 3]] - corners[:, :1]
    metres = np.linalg.norm(sides * pixel, axis=2)
    known = {"length_m": metres.max(axis=1).round(2), "breadth_m": metres.min(axis=1).round(2)}
    if reference is not None:
        middles, axes = corners.mean(axis=1), sides[np.arange(len(sides)), metres.argmax(axis=1)]
        ends = reference.lonlat(np.vstack([middles - axes / 2, middles + axes / 2]))
        known["heading"] = _bearings(*np.split(ends, 2)).round(1) % 180
    return known


def _bearings(starts: Array, ends: Array) -> Array:
    """Degrees from true north, 0 to 180, of short lines between longitudes and latitudes [N, 2]."""
    latitude = np.radians(starts[:, 1] + ends[:, 1]) / 2
    # The Earth curves less across a meridian than along it.
    radii = (1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2) / (1 - _ECCENTRICITY_SQUARED)
    east = wrap_longitude(ends[:, 0] - starts[:, 0]) * np.cos(latitude) * radii
    return np.degrees(np.arctan2(east, ends[:, 1] - starts[:, 1])) % 180
