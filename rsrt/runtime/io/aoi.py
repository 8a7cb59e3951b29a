"""An area of interest: what a user gives, and where it falls in a scene."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from rsrt.runtime.io.aoi_mask import AoiMask
from rsrt.runtime.io.georeference import WGS84, Georeference, reproject
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.vectors import Layer, Polygon, from_geojson, read_layer
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import areas, corners, intersect
from rsrt.utils.arrays import Array
from rsrt.utils.errors import AreaMissed, SceneError, UsageError

PIECES = 256  # that an edge across the whole scene is cut into, since it bends on the way to pixels
_NAME_FIELDS = ("name", "zone", "title", "label", "id")
_FORMS = "--aoi is a file of polygons, or west,south,east,north in degrees"


@dataclass(frozen=True)
class Area:
    """Polygons on the Earth. Their edges are straight in `crs`."""

    polygons: list[Polygon]
    crs: CRS
    names: Sequence[str] = ()  # of the zone that each is, or is part of

    @classmethod
    def of(cls, given: Any) -> "Area":
        """From a file, from four numbers or their text, or from GeoJSON in memory."""
        given = getattr(given, "__geo_interface__", given)
        if isinstance(given, str):
            with suppress(ValueError):
                west, south, east, north = map(float, given.split(","))
                given = west, south, east, north
        if isinstance(given, dict):
            layer = from_geojson(given, Path("aoi"))
        elif not isinstance(given, str | os.PathLike):
            return cls([[corners(_bounds(given))]], CRS.from_string(WGS84), ["aoi"])
        elif os.path.lexists(given) or Path(given).suffix[1:2].isalpha():
            layer = read_layer(Path(given))
        else:
            raise UsageError(f"{_FORMS}, not {os.fspath(given)!r}")
        if not layer.polygons:
            raise UsageError(f"{layer.path} holds no polygons, which an area needs")
        crs, polygons = layer.known_crs(), layer.polygons
        if crs.is_geographic:
            polygons = [[_short_way(ring) for ring in polygon] for polygon in polygons]
        named = zip(layer.features, _names(layer), strict=True)
        return cls(polygons, crs, [name for own, name in named for _ in own.polygons])

    def on(self, scene: Scene) -> AoiMask:
        """The part of it in `scene`. AreaMissed if there is none."""
        reference = scene.georeference
        if reference is None:
            cause = "it has no georeferencing, which --aoi needs; add a world file and a .prj"
            raise SceneError("; ".join([*scene.warnings, cause]))
        grid = np.meshgrid(*(np.linspace(0, side, 17) for side in scene.size))
        lonlat = _real(reference.lonlat(np.stack(grid, axis=-1).reshape(-1, 2)))
        places = _real(reproject(lonlat, WGS84, self.crs))
        zones = list(self._in_pixels(reference, self._window(places))) if len(places) else []
        names, polygons = ([own[n] for own in zones] for n in (0, 1))
        if not (aoi_mask := AoiMask(polygons, scene.size, names)):
            (west, east), (south, north) = (own[[0, -1]] for own in _ordered(lonlat))
            raise AreaMissed(
                "the area of interest misses it; as west,south,east,north it lies within "
                f"{west:.4f},{south:.4f},{east:.4f},{north:.4f}"
            )
        return aoi_mask

    @cached_property
    def _boxes(self) -> Array:
        return np.reshape([oriented_boxes.bounds(polygon[0]) for polygon in self.polygons], (-1, 4))

    def _window(self, places: Array) -> Array:
        """A box that amply holds `places` [N, 2]. Longitudes may run past 180."""
        if self.crs.is_geographic:
            longitudes, latitudes = _ordered(places)
            places = np.column_stack([np.unwrap(longitudes, period=360), latitudes])
        low, high = places.min(axis=0), places.max(axis=0)
        return np.concatenate([low - (high - low) / 8, high + (high - low) / 8])

    def _in_pixels(self, reference: Georeference, window: Array) -> Iterator[Any]:
        """Each name and polygon. Only what is in `window` is moved, since a scene's projection
        fails far from it."""
        step, near = (window[2:] - window[:2]) / PIECES, []
        for turn in (-360, 0, 360) if self.crs.is_geographic else (0,):
            for n in np.flatnonzero(
                areas(intersect(self._boxes + np.tile((turn, 0), 2), window))
            ).tolist():
                rings = [ring + np.array([turn, 0]) for ring in self.polygons[n]]
                near.append((n, [_divided(_clipped(ring, window), step) for ring in rings]))
        rings = [ring for _, polygon in near for ring in polygon]
        if not any(map(len, rings)):
            return
        points = reference.pixels(reproject(np.vstack(rings), self.crs, WGS84))
        moved = map(_real, np.split(points, np.cumsum([len(ring) for ring in rings])))
        for n, polygon in near:
            outline, *holes = (next(moved) for _ in polygon)
            if len(outline) >= 3:
                yield (
                    self.names[n] if self.names else "",
                    [outline, *(hole for hole in holes if len(hole) >= 3)],
                )


def _names(layer: Layer) -> list[str]:
    """Of its features: the first of `_NAME_FIELDS` that each has, or else its number."""
    names = []
    for number, feature in enumerate(layer.features, 1):
        cells = {
            key.lower(): str(own).strip()
            for key, own in feature.properties.items()
            if own is not None
        }
        stated = filter(None, map(cells.get, _NAME_FIELDS))
        names.append(next(stated, str(number) if layer.features[1:] else layer.name))
    return names


def _bounds(given: Any) -> Array:
    """A west beyond the east means that the box crosses the antimeridian."""
    try:
        west, south, east, north = map(float, given)
    except (TypeError, ValueError):
        raise UsageError(f"{_FORMS}, not {given!r}") from None
    if not (np.abs([west, south, east, north]) <= (360, 90, 360, 90)).all():
        raise UsageError(f"{_FORMS}, with longitudes first; for another CRS, give a file")
    east += 360 * (west - east > 180)
    if not (west < east and south < north):
        raise UsageError(f"{_FORMS}; its west must be west of its east, and its south of its north")
    return np.array([west, south, east, north])


def _short_way(ring: Array) -> Array:
    """A ring that steps from 179 to -179 degrees and back crosses the antimeridian."""
    steps = np.diff(ring[:, 0], append=ring[0, 0])
    turns = np.cumsum(-np.sign(steps) * ((np.abs(steps) > 270) & (np.abs(steps) < 360)))
    return ring if turns[-1] else ring + np.outer(np.roll(turns, 1), (360, 0))


def _ordered(lonlat: Array) -> tuple[Array, Array]:
    """The longitudes from west to east, which start after their widest gap, and the latitudes."""
    longitudes, latitudes = np.sort(lonlat, axis=0).T
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    return np.roll(longitudes, -gaps.argmax()), latitudes


def _clipped(ring: Array, window: Array) -> Array:
    """Without the many vertices that clipping leaves along the window's sides."""
    ring = oriented_boxes.clip(ring, window)
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    between = (ring == np.roll(ring, 1, axis=0)) & (ring == np.roll(ring, -1, axis=0))
    return ring[~between.any(axis=1)]


def _divided(ring: Array, step: Array) -> Array:
    """With further vertices, so that no edge spans more than `step` [2]."""
    edges = np.roll(ring, -1, axis=0) - ring
    counts = np.ceil(np.abs(edges / step).max(axis=1)).clip(1).astype(int)
    edge = np.repeat(np.arange(len(ring)), counts)
    shares = (np.arange(len(edge)) - (counts.cumsum() - counts)[edge]) / counts[edge]
    return ring[edge] + shares[:, None] * edges[edge]


def _real(points: Array) -> Array:
    return points[np.isfinite(points).all(axis=1)]
