"""Placing a sensor's own pixels, which show a point farther aside the higher it lies."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.formats import open_image
from rsrt.runtime.io.files.image import Image, blaming
from rsrt.runtime.io.georeference import (
    METRES_A_DEGREE,
    WGS84,
    ControlPointReference,
    Georeference,
    RpcReference,
    earth_centred,
    mapped,
    reproject,
    wrap_longitude,
)
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError

HEIGHTS = (-500.0, 9000.0)  # metres above the ellipsoid, of all the ground on Earth
NEARBY = 25_000.0  # metres; more than the step of Sentinel-1's control points
LEAST_DOUBT = 20.0  # metres of height
_STEP = 1000.0  # metres of height, between two sets of control points


class Dem(NamedTuple):
    """An elevation model, in metres above the ellipsoid."""

    image: Image
    name: str

    @classmethod
    def of(cls, path: Path) -> "Dem":
        with blaming(f"--dem {path}"), open_image(Entry(path.absolute())) as (image, dataset):
            if not dataset.crs or dataset.transform.is_identity:
                raise SceneError("it has no georeferencing")
        return cls(image, str(path))

    def heights(self, lonlat: Array) -> Array:
        """[N], interpolated at `lonlat` [N, 2]; NaN where it has none."""
        with blaming(f"--dem {self.name}"), self.image.header() as dataset:
            places = np.nan_to_num(reproject(lonlat, WGS84, dataset.crs), nan=1e12)
            spots = mapped(places, ~dataset.transform) - 0.5
            heights = np.full(len(spots), np.nan)
            size = np.array(dataset.shape[::-1])
            for n in np.flatnonzero(((spots >= -0.5) & (spots <= size - 0.5)).all(axis=1)):
                x, y = np.minimum(spots[n], size - 1.001).clip(0)
                window = (int(y), int(y) + 2), (int(x), int(x) + 2)
                near = dataset.read(1, window=window, masked=True).astype(float).filled(np.nan)
                heights[n] = (1 - y % 1, y % 1) @ np.resize(near, (2, 2)) @ (1 - x % 1, x % 1)
            return heights * dataset.scales[0] + dataset.offsets[0]


class Terrain(NamedTuple):
    """What the user has said of the ground's height."""

    height: float | None = None  # with a DEM, of the ground that it lacks
    dem: Path | None = None


class RadarGrid(NamedTuple):
    """Control points in WGS 84, each at its own height."""

    pixels: Array  # [N, 2]: x and y
    lonlat: Array  # [N, 2]
    heights: Array  # [N]
    drifts: Array  # [N, 2]: the degrees that each moves for a metre more of height

    @classmethod
    def of(cls, points: list[GroundControlPoint], incidences: Array | None = None) -> "RadarGrid":
        """A point at one range lies farther from the track the higher it is.

        Without `incidences` [N] in degrees, how far is fitted to the points' own heights.
        """
        numbers = np.array([(p.col, p.row, p.x, p.y, p.z or 0) for p in points])
        pixels, lonlat, heights = numbers[:, :2], numbers[:, 2:4], numbers[:, 4]
        lonlat[:, 0] = lonlat[0, 0] + wrap_longitude(lonlat[:, 0] - lonlat[0, 0])
        x, y = ((pixels - pixels.mean(axis=0)) / np.ptp(pixels, axis=0).clip(1)).T
        if incidences is None:
            smooth = [x**i * y**j for i in range(5) for j in range(5 - i)]
            terms = np.column_stack([heights, heights * x, *smooth])
            usual, change = np.linalg.lstsq(terms, lonlat, rcond=None)[0][:2]
            return cls(pixels, lonlat, heights, usual + np.outer(x, change))
        terms = np.column_stack([x, x * y, y, np.ones_like(x)])
        usual, change = np.linalg.lstsq(terms, lonlat, rcond=None)[0][:2]
        outward = usual + np.outer(y, change)
        east = outward[:, 0] * np.cos(np.radians(lonlat[:, 1]))
        metres = np.hypot(east, outward[:, 1]) * METRES_A_DEGREE
        drifts = outward / (metres * np.tan(np.radians(incidences)))[:, None]
        return cls(pixels, lonlat, heights, drifts)

    def at(self, heights: Array | float) -> ControlPointReference:
        moved = self.lonlat + self.drifts * (heights - self.heights)[:, None]
        rows = zip(self.pixels.tolist(), moved.tolist(), strict=True)
        points = [GroundControlPoint(row, column, *place) for (column, row), place in rows]
        return ControlPointReference(points, CRS.from_string(WGS84))

    def lowest_nearby(self) -> tuple[Array, Array]:
        """The height [N] of the lowest point near each, and how far the next lowest are above it.

        Water lies lowest. So a point at sea gets the sea's level, though it states that of a hill.
        """
        space = earth_centred(self.lonlat)
        near = np.linalg.norm(space[:, None] - space, axis=2) <= NEARBY
        low, next_lowest = np.nanquantile(np.where(near, self.heights, np.nan), (0, 0.2), axis=1)
        return low, next_lowest - low


class DemReference(NamedTuple):
    """A radar scene over an elevation model."""

    grid: RadarGrid
    dem: Dem
    elsewhere: Array | float  # the height of the control points, where the model has none

    def lonlat(self, points: Array) -> Array:
        """Each point rises along its line of equal range, until it comes out of the ground."""
        base, top, flat = (self.grid.at(own).lonlat(points) for own in (0, _STEP, self.elsewhere))
        drifts = wrap_longitude(top - base) / _STEP
        start = (wrap_longitude(flat - base) * drifts).sum(axis=1) / (drifts**2).sum(axis=1)
        low, high = (np.full(len(points), end) for end in HEIGHTS)
        for _ in range(14):
            middle = (low + high) / 2
            ground = self.dem.heights(wrap_longitude(base + drifts * middle[:, None]))
            buried = np.where(np.isnan(ground), start, ground) > middle
            low, high = np.where(buried, middle, low), np.where(buried, high, middle)
        return wrap_longitude(base + drifts * (low + high)[:, None] / 2)

    def pixels(self, lonlat: Array) -> Array:
        base, top, flat = (self.grid.at(own).pixels(lonlat) for own in (0, _STEP, self.elsewhere))
        shares = self.dem.heights(lonlat)[:, None] / _STEP
        return np.where(np.isnan(shares), flat, base + (top - base) * shares)


def on_terrain(
    sensor: RadarGrid | RpcReference, terrain: Terrain, size: tuple[int, int]
) -> tuple[Georeference, float | None]:
    """The georeferencing; and, if the height is a guess, the likely error in metres."""
    if isinstance(sensor, RpcReference):
        guess, doubt = sensor.rpcs.height_off, sensor.rpcs.height_scale / 2
    else:
        guess, doubts = sensor.lowest_nearby()
        doubt = float(np.quantile(doubts, 0.8))
    height = guess if terrain.height is None else terrain.height
    flat = sensor.at(height)
    if terrain.dem:
        if not _covers(dem := Dem.of(terrain.dem), flat, size):
            raise SceneError(f"--dem {terrain.dem} does not cover it")
        if isinstance(sensor, RadarGrid):
            return DemReference(sensor, dem, height), None
        return sensor._replace(height=height, dem=dem.image.gdal_name), None
    if terrain.height is not None:
        return flat, None
    middle, raised = np.array([size]) / 2, sensor.at(height + max(doubt, LEAST_DOUBT))
    error = np.linalg.norm(
        np.subtract(*(earth_centred(own.lonlat(middle)) for own in (raised, flat)))
    )
    return flat, round(float(error)) if error >= 0.5 else None


def _covers(dem: Dem, reference: Georeference, size: tuple[int, int]) -> bool:
    """Any of the scene: it may be of a harbour alone."""
    with dem.image.header() as dataset:
        middle = reproject(np.array([dataset.xy(*np.divide(dataset.shape, 2))]), dataset.crs, WGS84)
    spots = np.mgrid[:17, :17].reshape(2, -1).T / 16 * size
    if np.isfinite(dem.heights(reference.lonlat(spots))).any():
        return True
    return bool((np.abs(reference.pixels(middle) / size - 0.5) <= 0.5).all())
