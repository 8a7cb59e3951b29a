"""Where a scene's pixels lie on the Earth, and how large they are there."""

from typing import NamedTuple, Protocol

import numpy as np
import rasterio.warp
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rasterio.transform import GCPTransformer, RPCTransformer

from rsrt.runtime.io import gdal
from rsrt.utils.arrays import Array

WGS84 = "EPSG:4326"
METRES_A_DEGREE = 111_320.0  # of latitude, roughly
_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


class Georeference(Protocol):
    def lonlat(self, points: Array) -> Array:
        """WGS 84 degrees [N, 2] of pixel `points` [N, 2]; NaN for those off the Earth."""

    def pixels(self, lonlat: Array) -> Array:
        """The reverse, for places [N, 2] in or near the scene."""


class AffineReference(NamedTuple):
    transform: Affine
    crs: CRS

    def lonlat(self, points: Array) -> Array:
        return _unproject(self.crs, self.places(points))

    def places(self, points: Array) -> Array:
        """The coordinates [..., 2] in `crs` of pixel `points` [..., 2]."""
        return mapped(points, self.transform)

    def pixels(self, lonlat: Array) -> Array:
        return mapped(_project(self.crs, lonlat, self.transform.c), ~self.transform)


class ControlPointReference(NamedTuple):
    points: list[GroundControlPoint]
    crs: CRS

    def lonlat(self, points: Array) -> Array:
        with gdal.environment(), self._fitted() as fitted:
            places = fitted.xy(points[:, 1], points[:, 0], offset="ul")
        return _unproject(self.crs, np.column_stack(places))

    def pixels(self, lonlat: Array) -> Array:
        x, y = _project(self.crs, lonlat, self.points[0].x).T
        with gdal.environment(), self._fitted() as fitted:
            return np.column_stack(fitted.rowcol(x, y, op=np.positive)[::-1])

    def _fitted(self) -> GCPTransformer:
        control = self.points
        if self.crs.is_geographic:  # keep longitudes continuous over the antimeridian
            origin = control[0].x
            control = [
                GroundControlPoint(p.row, p.col, origin + wrap_longitude(p.x - origin), p.y)
                for p in control
            ]
        # A spline passes through every point, which terrain needs, but takes cubic time.
        return GCPTransformer(control, tps=len(control) <= 1000)


class RpcReference(NamedTuple):
    rpcs: RPC
    height: float = 0.0  # metres above the ellipsoid; with a `dem`, of the ground that it lacks
    dem: str | None = None  # GDAL's name for it

    def at(self, height: float) -> "RpcReference":
        return self._replace(height=height)

    def lonlat(self, points: Array) -> Array:
        with gdal.environment(), self._model() as model:
            places = model.xy(points[:, 1], points[:, 0], offset="ul")
        return _on_earth(np.column_stack(places))

    def pixels(self, lonlat: Array) -> Array:
        x = self.rpcs.long_off + wrap_longitude(lonlat[:, 0] - self.rpcs.long_off)
        with gdal.environment(), self._model() as model:
            return np.column_stack(model.rowcol(x, lonlat[:, 1], op=np.positive)[::-1])

    def _model(self) -> RPCTransformer:
        ground: dict[str, object] = {"RPC_HEIGHT": self.height}
        if self.dem:
            ground = {"RPC_DEM": self.dem, "RPC_DEM_MISSING_VALUE": self.height}
        return RPCTransformer(self.rpcs, RPC_PIXEL_ERROR_THRESHOLD=0.01, **ground)


def pixel_size(reference: Georeference, width: int, height: int) -> tuple[float, float] | None:
    """Ground metres across and down a pixel, at or near the centre; None if it is off the Earth."""
    for x, y in ((0.5, 0.5), (0.25, 0.25), (0.75, 0.25), (0.25, 0.75), (0.75, 0.75)):
        reach = max(min(width, height) / 100, 0.5)
        points = np.array([(-1, 0), (0, -1), (1, 0), (0, 1)]) * reach + (x * width, y * height)
        try:
            space = earth_centred(reference.lonlat(points))
        except (*gdal.GDAL_ERRORS, ValueError):  # control points in a line, say
            return None
        size = np.linalg.norm(space[2:] - space[:2], axis=1) / (2 * reach)
        if (size > 0).all():
            across, down = (float(f"{value:.4g}") for value in _nominal(reference, size))
            return across, down
    return None


def reproject(places: Array, source: CRS | str, target: CRS | str) -> Array:
    """`places` [N, 2], east before north, in another CRS; NaN for those that it cannot hold."""
    try:
        with gdal.environment():
            moved = np.column_stack(rasterio.warp.transform(source, target, *places.T))
    except gdal.GDAL_ERRORS:  # one point off the Earth fails them all
        if len(places) == 1:
            return np.full((1, 2), np.nan)
        return np.vstack([reproject(half, source, target) for half in np.array_split(places, 2)])
    return np.where(np.isfinite(moved), moved, np.nan)


def wrap_longitude(degrees: Array) -> Array:
    return (degrees + 180) % 360 - 180


def _nominal(reference: Georeference, measured: Array) -> Array:
    """The size that the file states, where its projection is as good as true to scale."""
    if isinstance(reference, AffineReference) and reference.crs.is_projected:
        a, b, _, d, e, _ = reference.transform[:6]
        stated = np.hypot((a, b), (d, e)) * reference.crs.linear_units_factor[1]
        if np.allclose(stated, measured, rtol=0.005, atol=0):
            return stated
    return measured


def mapped(points: Array, transform: Affine) -> Array:
    matrix = np.array(transform[:6]).reshape(2, 3)
    return points @ matrix[:, :2].T + matrix[:, 2]


def _project(crs: CRS, lonlat: Array, near: float) -> Array:
    """Where `crs` is in degrees, longitudes are those within half a turn of `near`."""
    places = reproject(lonlat, WGS84, crs)
    if crs.is_geographic:
        places[:, 0] = near + wrap_longitude(places[:, 0] - near)
    return places


def _unproject(crs: CRS, places: Array) -> Array:
    return _on_earth(reproject(places, crs, WGS84))


def _on_earth(lonlat: Array) -> Array:
    real = (np.abs(lonlat) <= (720, 90.5)).all(axis=1, keepdims=True)
    longitude, latitude = np.where(real, lonlat, np.nan).T
    return np.column_stack([wrap_longitude(longitude), latitude.clip(-90, 90)])


def earth_centred(lonlat: Array) -> Array:
    longitude, latitude = np.radians(lonlat).T
    radius = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring, rise = radius * np.cos(latitude), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), rise])
